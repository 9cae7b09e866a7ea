"""Figures against time: the data with smoothed and hidden states, and the free runs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model
from pmsossm.model.groups import GROUP, groups_of
from pmsossm.neuro.signals import voltages
from pmsossm.neuro.spikes import spike_times
from pmsossm.reporting.plots.canvas import (
    DATA,
    FAINT,
    FREE,
    MODEL,
    TRUE,
    Plot,
    band,
    labelled,
    legend,
    line,
    panels,
    span,
    tiles,
    time_unit,
)
from pmsossm.reporting.plots.clamp import clamp_plots
from pmsossm.reporting.tables import labels, number, printable
from pmsossm.results.records import Trace
from pmsossm.results.result import Result

_DETAILED = 2  # recordings that get a figure of their own
_MOST_TILES = 60
_MOST_STACKED = 12  # hidden states under the data; more get a figure of their own
_MOST_SIGNALS = 6
_DETAIL_MS = 200.0


def smoothed_signals(result: Result) -> dict[str, Floats]:
    """Each observation's mean at the smoothed states, as recordings x times."""
    model, shape = result.model, (len(result.recordings), len(result.time))

    def padded(rows: Iterator[Floats]) -> Floats:
        return np.array([np.pad(row, (0, shape[1] - len(row)), constant_values=np.nan) for row in rows])

    values: dict[str, Any] = dict(result.values)
    for name in graph.symbols(*(item.mean for item in model.observations.values())):
        if name in model.states:
            values[name] = result.state(name).mean
        elif name in model.inputs:
            values[name] = padded(recording.inputs[name] for recording in result.recordings)
        elif name == TIME:
            values[name] = padded(recording.time for recording in result.recordings)
    return {
        name: np.broadcast_to(graph.evaluate(item.mean, values), shape)
        for name, item in model.observations.items()
    }


def state_plots(result: Result, smoothed: Mapping[str, Floats]) -> Iterator[Plot]:
    model, recordings = result.model, result.recordings
    if len(recordings) > _DETAILED:
        traces = [
            Trace(recording.time, {name: rows[i, : len(recording.time)] for name, rows in smoothed.items()})
            for i, recording in enumerate(recordings)
        ]
        yield _overview("smoothed", "All recordings, smoothed", model, recordings, traces, "smoothed", MODEL)
    for index in _chosen(model, recordings):
        yield from _states(result, index, smoothed)


def prediction_plots(
    kind: str,
    model: Model,
    recordings: Sequence[Recording],
    traces: Sequence[Trace],
    scores: Mapping[str, Any],
) -> Iterator[Plot]:
    yield from clamp_plots(kind, model, recordings, traces)
    if len(recordings) > _DETAILED:
        yield _overview(
            kind, "All recordings, run freely", model, recordings, traces, "free run", FREE, scores
        )
    for index in _chosen(model, recordings):
        recording, predicted = recordings[index], traces[index].observed
        names = _observed(model, [recording])
        sheet = _Sheet(model, recording, len(names), 1.7)
        for row, name in enumerate(names):
            for panel, x, part in sheet.row(row, labelled(name, model.observations[name].unit)):
                line(panel, x, recording.observations[name][part], DATA)
                line(panel, x, predicted[name][part], FREE, alpha=0.85)
                if factor := voltages(model).get(name):
                    both = (recording.observations[name][part] * factor, predicted[name][part] * factor)
                    _mark_spikes(panel, x, both)
        legend(sheet.figure, {"recorded": DATA, "free run": FREE})
        caption = "The model under the recorded input, with its noise off."
        caption += " Ticks above a voltage mark spikes." * bool(voltages(model))
        yield Plot(f"{kind}_{index}", _name(recordings, index), caption + sheet.caption, sheet.figure)


def _states(result: Result, index: int, smoothed: Mapping[str, Floats]) -> Iterator[Plot]:
    model, recordings = result.model, result.recordings
    recording = recordings[index]
    names, length = _observed(model, [recording]), len(recording.time)
    direct = {
        name: item.mean.name for name in names if (item := model.observations[name]).mean.name in model.states
    }
    hidden = [name for name in model.states if name not in direct.values()]
    stacked = hidden if len(hidden) <= _MOST_STACKED else []
    entries = {"recorded": FAINT, "smoothed, with 2 standard deviations": MODEL}

    def draw(state: str, places: Sequence[tuple[Axes, Floats, slice]]) -> None:
        mean, sd = (rows[index] for rows in result.state(state, slice(length)))
        true = result.true_state(state, slice(length))
        low, high = model.states[state].limits or (-np.inf, np.inf)
        for panel, x, part in places:
            band(panel, x, np.maximum(mean - 2 * sd, low)[part], np.minimum(mean + 2 * sd, high)[part], MODEL)
            if true is not None:
                line(panel, x, true[index][part], TRUE)
                entries["true"] = TRUE
            line(panel, x, mean[part], MODEL)

    reached = int(np.isfinite(smoothed[names[0]][index]).sum())
    sheet = _Sheet(model, recording, len(names) + len(stacked), 0.95 if stacked else 1.7, reached)
    for row, name in enumerate(names):
        places = sheet.row(row, labelled(name, model.observations[name].unit))
        for panel, x, part in places:
            line(panel, x, recording.observations[name][part], FAINT, linewidth=1.4)
            if name not in direct:
                line(panel, x, smoothed[name][index, :length][part], MODEL)
        if name in direct:
            draw(direct[name], places)
    for row, name in enumerate(stacked, len(names)):
        draw(name, sheet.row(row, labelled(name, model.states[name].unit)))
    legend(sheet.figure, entries)
    caption = (
        "The smoother follows the data closely even with a poor model, so judge the fit by its free runs."
    )
    yield Plot(f"states_{index}", _name(recordings, index), caption + sheet.caption, sheet.figure)

    if hidden and not stacked and index == _chosen(model, result.recordings)[0]:
        shown = hidden[: 2 * _MOST_TILES]
        figure, axes = tiles(len(shown), 5, 0.6, "Time (ms)")
        for panel, name in zip(axes, shown, strict=True):
            draw(name, [(panel, recording.time[sheet.detail], sheet.detail)])
            panel.set_title(labelled(name, model.states[name].unit, 26))
            span(panel, recording.time[sheet.detail])
        caption = (
            f"The smoothed hidden states, over the stretch shown in detail above.{_left_out(shown, hidden)}"
        )
        yield Plot(f"hidden_{index}", f"Hidden states of {_name(recordings, index)}", caption, figure)


class _Sheet:
    """Rows of signals above the inputs: the whole recording, and beside it a short stretch if it is long."""

    def __init__(
        self, model: Model, recording: Recording, rows: int, height: float, reached: int = 0
    ) -> None:
        self.time = time = recording.time
        self.detail = _liveliest(model, recording, min(reached or len(time), len(time)))
        self.parts = [slice(None)] if len(time[self.detail]) == len(time) else [slice(None), self.detail]
        self.caption = " The right side enlarges the shaded stretch." * (len(self.parts) > 1)
        labelling = [GROUP] if groups_of(model) else []
        inputs = [name for name, values in recording.inputs.items() if values.any() and name not in labelling]
        inputs = inputs[:_MOST_SIGNALS]
        widths = (2, 1)[: len(self.parts)]
        self.figure, self.axes = panels(
            rows + len(inputs), len(widths), height, gaps=(0.3, 0.55), widths=widths
        )
        self.axes[0, 0].get_gridspec().set_height_ratios([1.0] * rows + [0.7 / height] * len(inputs))
        for panel in self.axes.flat:
            panel.set_position(panel.get_subplotspec().get_position(self.figure))
        self.units = [time_unit(time[-1] - time[0]), (1.0, "Time (ms)")]
        for row, name in enumerate(inputs, rows):
            for panel, x, part in self.row(row, labelled(name, model.inputs[name].unit)):
                line(panel, x, recording.inputs[name][part], DATA, drawstyle="steps-post")
                panel.locator_params(axis="y", nbins=3)

    def row(self, row: int, title: str) -> list[tuple[Axes, Floats, slice]]:
        """Each panel of a row, with its times and the samples that it shows."""
        places = []
        for panel, part, (unit, label) in zip(self.axes[row], self.parts, self.units, strict=False):
            places.append((panel, self.time[part] / unit, part))
            span(panel, self.time[part] / unit)
            if row == len(self.axes) - 1:
                panel.set_xlabel(label)
            else:
                panel.tick_params(labelbottom=False)
        self.axes[row, 0].set_title(title)
        if len(self.parts) > 1:
            ends = self.time[self.detail][[0, -1]] / self.units[0][0]
            self.axes[row, 0].axvspan(*ends, fc="#FDF3D0", ec="#F0D060", linewidth=0.8, zorder=0)
        return places


def _liveliest(model: Model, recording: Recording, reached: int) -> slice:
    """The short stretch in which the first observed signal varies most, among the samples `reached`."""
    time, signal = recording.time, recording.observations[_observed(model, [recording])[0]]
    size = max(int(np.searchsorted(time, time[0] + _DETAIL_MS)), 200)
    if len(time) < 2 * size:
        return slice(None)
    if reached <= size:
        return slice(max(reached, 2))
    starts = range(0, reached - size + 1, size // 2)
    start = max(starts, key=lambda start: _activity(signal[start : start + size]))
    changes = np.nan_to_num(np.diff(signal[start : start + size])) ** 2
    if 0 < changes.sum() < np.inf:
        middle = start + int(np.average(np.arange(size - 1), weights=changes))
        start = min(max(middle - size // 2, 0), reached - size)
    return slice(start, start + size)


def _activity(signal: Floats) -> float:
    """Large for many spikes, and small for the edge of a step."""
    present = signal[np.isfinite(signal)]
    return float(np.sum(np.diff(present[:: max(len(signal) // 400, 1)]) ** 2))


def _observed(model: Model, recordings: Sequence[Recording]) -> list[str]:
    names = [
        name
        for name in model.observations
        if any(np.isfinite(recording.observations[name]).any() for recording in recordings)
    ]
    return (names or list(model.observations))[:_MOST_SIGNALS]


def _chosen(model: Model, recordings: Sequence[Recording]) -> list[int]:
    """The recordings to show in detail: all of a few, else the liveliest and a middling one."""
    if len(recordings) <= _DETAILED:
        return list(range(len(recordings)))
    name = _observed(model, recordings)[0]
    ranked = np.argsort([np.nansum(np.diff(each.observations[name]) ** 2) for each in recordings])
    return sorted({int(ranked[-1]), int(ranked[len(ranked) // 2])})


def _name(recordings: Sequence[Recording], index: int) -> str:
    return printable(labels([each.source for each in recordings])[index], 100)


def _left_out(shown: Sequence[Any], every: Sequence[Any]) -> str:
    return f" Of {len(every)}, {len(shown)} are shown." * (len(shown) < len(every))


def _mark_spikes(panel: Axes, x: Floats, recorded_and_predicted: tuple[Floats, Floats]) -> None:
    trains = [spike_times(x, voltage) for voltage in recorded_and_predicted]
    if 0 < max(map(len, trains)) <= 2000:
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + 0.14 * (high - low))
        for train, colour, height in zip(trains, (DATA, FREE), (0.97, 0.91), strict=True):
            where = panel.get_xaxis_transform()
            panel.plot(train, np.full(len(train), height), "|", color=colour, markersize=6, transform=where)


def _overview(
    kind: str,
    title: str,
    model: Model,
    recordings: Sequence[Recording],
    traces: Sequence[Trace],
    label: str,
    colour: str,
    scores: Mapping[str, Any] | None = None,
) -> Plot:
    """One small panel to a recording."""
    name = _observed(model, recordings)[0]
    shown = np.linspace(0, len(recordings) - 1, min(len(recordings), _MOST_TILES)).astype(int).tolist()
    unit, x_label = time_unit(max(np.ptp(recording.time) for recording in recordings))
    columns = 2 if len(shown) <= 10 else 4
    figure, axes = tiles(len(shown), columns, 0.8, x_label)
    for panel, index in zip(axes, shown, strict=True):
        recording, x = recordings[index], recordings[index].time / unit
        line(panel, x, recording.observations[name], DATA if scores else FAINT, linewidth=0.7)
        line(panel, x, traces[index].observed[name], colour, linewidth=0.7, alpha=0.85)
        span(panel, x)
        score = scores["recordings"][index]["signals"].get(name) if scores else None
        note = f", r = {number(score['correlation'], '.2f')}" if score else ""
        panel.set_title(printable(_name(recordings, index), 130 // columns - len(note)) + note, fontsize=8)
    legend(figure, {"recorded": DATA if scores else FAINT, label: colour})
    caption = (
        f"{labelled(name, model.observations[name].unit)} in each recording.{_left_out(shown, recordings)}"
    )
    return Plot(f"{kind}_all", title, caption, figure)
