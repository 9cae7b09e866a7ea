"""Figures of the free parameters: estimates with intervals, paths, and correlations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.reporting.plots.canvas import (
    FAINT,
    FREE,
    MODEL,
    TRUE,
    WIDTH,
    Plot,
    band,
    labelled,
    legend,
    line,
    log_axis,
    panels,
    span,
    tiles,
    time_unit,
)
from pmsossm.reporting.tables import printable
from pmsossm.results.records import Estimate
from pmsossm.results.result import Result

_MOST_SHOWN = 120
_STRONG = 0.9


def estimate_plots(result: Result) -> Iterator[Plot]:
    shown = dict(list(result.parameters.items())[:_MOST_SHOWN])
    if not shown or not result.observations_done:
        return
    calibrated = any(each.interval for each in shown.values())
    margins = (1.8, 0.25, 0.4, 0.5)
    figure, axes = panels(1, 1 + calibrated, 0.17 * len(shown) + 0.2, gaps=(0, 0.4), margins=margins)
    bounded, relative = axes[0, 0], axes[0, -1]
    entries = {"estimate" + ", with 95% interval" * calibrated: MODEL}
    for row, each in enumerate(shown.values()):
        marks = [(each.smoother_estimate, "o", FAINT, "first pass")] * (
            each.smoother_estimate != each.estimate
        )
        marks += [(each.true, "D", TRUE, "true")] if each.true is not None else []
        for value, marker, colour, label in marks:
            bounded.plot(_within_bounds(each, value), row, marker, color=colour, markersize=5)
            entries[label] = colour
        bounded.plot(_within_bounds(each, each.estimate), row, "o", color=MODEL, markersize=3.5)
        if each.interval:
            bounded.plot(_within_bounds(each, each.interval), [row, row], color=MODEL, linewidth=1.6)
        if each.interval and each.estimate:
            relative.plot(_percent(each, each.interval), [row, row], color=MODEL, linewidth=3)
            if each.true is not None:
                relative.plot(_percent(each, each.true), row, "D", color=TRUE, markersize=4)
    for panel in axes.flat:
        names = [printable(name, 26) if panel is bounded else "" for name in shown]
        panel.set_yticks(range(len(shown)), names)
        panel.set_ylim(len(shown) - 0.4, -0.6)
        panel.set_axisbelow(True)
        panel.grid(axis="y", color="#DDDDDD")
    bounded.set_xticks([0, 0.5, 1], ["lower bound", "", "upper bound"])
    bounded.set(xlim=(-0.03, 1.03), xlabel="Place within the bounds, on the scale of the search")
    if calibrated:
        relative.set_xscale("symlog", linthresh=1, linscale=0.6)
        ticks = [-100, -10, -1, 0, 1, 10, 100]
        relative.set_xticks(ticks, list(map(str, ticks)))
        relative.set(xlim=(-300, 300), xlabel="Interval, in percent of the estimate")
        relative.minorticks_off()
        relative.grid(axis="x", color="#DDDDDD")
    legend(figure, entries)
    caption = (
        "An estimate at a bound suggests that the bound is too tight, or that the model lacks something."
    )
    yield Plot("estimates", "Estimates within their bounds", caption + _left_out(result), figure)


def _within_bounds(each: Estimate, values: Any) -> Floats:
    scale = np.log if each.log else np.asarray
    low, high = scale(each.bounds)
    return np.clip((scale(np.clip(values, *each.bounds)) - low) / (high - low), 0, 1)


def _percent(each: Estimate, values: Any) -> Floats:
    return np.clip(100 * (np.asarray(values) - each.estimate) / abs(each.estimate), -290, 290)


def _left_out(result: Result) -> str:
    return f" The first {_MOST_SHOWN} parameters are shown." * (len(result.parameters) > _MOST_SHOWN)


def path_plots(result: Result) -> Iterator[Plot]:
    shown = list(result.parameters.items())[:_MOST_SHOWN]
    if not shown or not result.observations_done:
        return
    unit, x_label = time_unit(np.ptp(result.time))
    x = result.time / unit
    columns = 2 if len(shown) <= 4 else 4 if len(shown) <= 24 else 5
    figure, axes = tiles(len(shown), columns, 1.4 if columns == 2 else 0.8, x_label)
    entries = {"particles' mean, with 2 standard deviations": MODEL}
    for panel, (name, each) in zip(axes, shown, strict=True):
        mean, sd = result.parameter_path(name)
        band(panel, x, np.clip(mean - 2 * sd, *each.bounds), np.clip(mean + 2 * sd, *each.bounds), MODEL)
        line(panel, x, mean, MODEL)
        if result.refinement and result.refinement["accepted"]:
            panel.axhline(each.estimate, color=FREE)
            entries["refined"] = FREE
        if each.true is not None:
            panel.axhline(each.true, color=TRUE, linestyle="--")
            entries["true"] = TRUE
        low, high = np.log(each.bounds) if each.log else each.bounds
        padded = np.array([low, high]) + 0.03 * (high - low) * np.array([-1, 1])
        panel.set_ylim(*(np.exp(padded) if each.log else padded))
        if each.log:
            log_axis(panel)
        for bound in each.bounds:
            panel.axhline(bound, color=FAINT, linestyle=":")
        panel.set_title(labelled(name, each.unit, 130 // columns))
        span(panel, x)
    legend(figure, entries)
    caption = (
        "The first pass, between the dotted bounds. A path should settle well before the end. "
        "The particles' spread is not an interval."
    )
    yield Plot("paths", "Parameter paths", caption + _left_out(result), figure)


def correlation_plots(result: Result) -> Iterator[Plot]:
    if result.correlation is None:
        return
    kept = np.flatnonzero(np.isfinite(np.diag(result.correlation)))[:_MOST_SHOWN]
    if len(kept) < 2:
        return
    names = [printable(name, 24) for name in np.array(list(result.parameters))[kept].tolist()]
    matrix = result.correlation[np.ix_(kept, kept)]
    side = float(np.clip(0.2 * len(kept), 2.2, 8.0))
    left, bottom = (WIDTH - side) / 2 + 0.3, 0.3 + 0.065 * max(map(len, names))
    figure, ((panel,),) = panels(1, 1, side, margins=(left, WIDTH - left - side, 0.15, bottom))
    image = panel.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    size = min(8.0, 60 * side / len(kept))
    panel.set_xticks(range(len(kept)), names, rotation=90, fontsize=size)
    panel.set_yticks(range(len(kept)), names, fontsize=size)
    figure.colorbar(image, panel.inset_axes((1 + 0.15 / side, 0, 0.14 / side, min(1, 3 / side))))
    pairs = sorted(
        zip(*np.nonzero(np.triu(np.abs(matrix) >= _STRONG, 1)), strict=True), key=lambda ij: -abs(matrix[ij])
    )
    strongest = "; ".join(f"{names[i]} and {names[j]} ({matrix[i, j]:+.3f})" for i, j in pairs[:5])
    caption = "Of the estimates' errors. Near +1 or -1, the data fix a combination of two better than either."
    yield Plot("correlations", "Correlations", caption + f" Strongest: {strongest}." * bool(pairs), figure)
