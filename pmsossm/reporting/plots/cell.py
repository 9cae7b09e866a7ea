"""Figures of the fitted cell: its gating curves, its spike, and its responses to current steps."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pmsossm.model.groups import GROUP, groups_of
from pmsossm.neuro.gating import Gate, gating_curves
from pmsossm.reporting.plots.canvas import (
    DATA,
    FREE,
    MODEL,
    PALETTE,
    Plot,
    drawable,
    labelled,
    legend,
    log_axis,
    panels,
)
from pmsossm.reporting.tables import printable
from pmsossm.results.result import Result

_VOLTAGES = np.linspace(-120, 60, 361)
_MOST_ROWS = 15
_MOST_SITES = 6


def gating_plots(result: Result) -> Iterator[Plot]:
    if not np.isfinite(list(result.values.values())).all():
        return
    groups = groups_of(result.model)
    for number, label in enumerate(groups.names[:_MOST_SITES] if groups else [""]):
        for plot in _gating(result, {GROUP: number} if groups else {}):
            yield (
                Plot(f"gating_{label}", f"{plot.title} of {label}", plot.caption, plot.figure)
                if label
                else plot
            )


def _gating(result: Result, inputs: Mapping[str, float]) -> Iterator[Plot]:
    values = {**result.values, **inputs}
    gates = gating_curves(result.model, values, _VOLTAGES)
    if not gates:
        return
    truth = {name: each.true for name, each in result.parameters.items() if each.true is not None}
    true_gates = gating_curves(result.model, values | truth, _VOLTAGES) if truth else []
    fitted = {gate.name: gate for gate in gates}
    true_gates = [true for true in true_gates if true.name in fitted and _differ(true, fitted[true.name])]
    by_unit = [[gate for gate in gates if gate.unit == unit] for unit in dict.fromkeys(g.unit for g in gates)]
    groups = [same[i : i + len(PALETTE)] for same in by_unit for i in range(0, len(same), len(PALETTE))]
    shown = groups[:_MOST_ROWS]
    height = 2.2 if len(shown) == 1 else 1.5
    figure, axes = panels(len(shown), 2, height, gaps=(0.75, 0.7), margins=(0.8, 2.2, 0.3, 0.5))
    for (steady, tau), group in zip(axes, shown, strict=True):
        handles = []
        for gate, colour in zip(group, PALETTE, strict=False):
            handles.append(_draw_gate(steady, tau, gate, color=colour, linewidth=1.4))
            for true in (true for true in true_gates if true.name == gate.name):
                _draw_gate(steady, tau, true, color=colour, linestyle="--")
        steady.set(title=labelled("Steady state", group[0].unit), xlabel="Voltage (mV)")
        tau.set(title="Time constant (ms)", xlabel="Voltage (mV)", xlim=_VOLTAGES[[0, -1]])
        taus = [gate.tau for gate in group if gate.tau is not None and np.isfinite(gate.tau).any()]
        if taus:
            low, high = np.nanmin(taus), np.nanmax(taus)
            tau.set_ylim(max(low, 1e-3 * min(map(np.nanmax, taus))) / 1.5, min(high, 1e100) * 1.5)
            log_axis(tau)
        names = [printable(gate.name, 22) + " (instant)" * (gate.tau is None) for gate in group]
        tau.legend(
            handles, [f" {name}" for name in names], loc="upper left", bbox_to_anchor=(1.02, 1.08), fontsize=8
        )
    caption = "At the estimates." + " Dashed: at the true values." * bool(true_gates)
    caption += f" Of {len(gates)} gates, {sum(map(len, shown))} are shown." * (len(shown) < len(groups))
    yield Plot("gating", "Gating curves", caption, figure)


def _differ(a: Gate, b: Gate) -> bool:
    return not (np.array_equal(a.steady, b.steady) and np.array_equal(np.asarray(a.tau), np.asarray(b.tau)))


def _draw_gate(steady: Axes, tau: Axes, gate: Gate, **style: Any) -> Any:
    if gate.tau is not None:
        tau.plot(_VOLTAGES, drawable(gate.tau), **style)
    return steady.plot(_VOLTAGES, drawable(gate.steady), **style)[0]


def cell_plots(described: Mapping[str, Any]) -> Iterator[Plot]:
    for index, (name, found) in enumerate(list(described.items())[:_MOST_SITES]):
        spiking, stepped = any(found["spikes"].values()), bool(found["curves"] or found["steps"])
        if not spiking and not stepped:
            continue
        figure, (axes,) = panels(1, spiking + 2 * stepped, 2.3, gaps=(0, 0.7))
        entries, caption = {}, ""
        for whose, label, colour in (("cell", "cell", DATA), ("model", "model", FREE)):
            if spikes := found["spikes"][whose]:
                width = 2.6 if whose == "cell" else 1.2  # both show where they agree
                axes[0].plot(*spikes["waveform"].values(), color=colour, linewidth=width)
                axes[0].set(title="Median spike (mV)", xlabel="Time from crossing -20 mV (ms)")
                entries[label] = colour
            if steps := found["steps"]:
                _draw_curves(axes[-2:], steps["current"], steps[whose], "o", colour)
                entries[label] = colour
        if found["steps"]:
            caption += "Rings are the cell's responses to the recorded steps, and large dots the model's. "
        if curves := found["curves"]:
            _draw_curves(axes[-2:], curves["current"], curves, ".-", MODEL)
            entries[f"model, steps of {curves['step_ms']:g} ms"] = MODEL
        if stepped:
            for panel, title in zip(
                axes[-2:], ("I-V: steady voltage (mV)", "f-I: firing rate (Hz)"), strict=True
            ):
                panel.set(title=title, xlabel=labelled(found["input"], found["input_unit"]))
                panel.margins(x=0.04)
            axes[-1].set_ylim(-0.04 * (top := max(axes[-1].get_ylim()[1], 1)), top)
            caption += "The I-V curve leaves out steps that evoke sustained firing."
        legend(figure, entries)
        yield Plot(f"cell_{index}", f"Spike and current steps of {printable(name)}", caption, figure)


def _draw_curves(
    axes: Any, current: list[float], responses: Mapping[str, Any], form: str, colour: str
) -> None:
    for panel, key in zip(axes, ("voltage_mV", "rate_Hz"), strict=True):
        # The cell's are rings, so that the model's dots show inside them.
        marks = {"markersize": 8, "fillstyle": "none"} if colour == DATA else {"markersize": 4.5}
        panel.plot(current, drawable(responses[key]), form, color=colour, **marks)
