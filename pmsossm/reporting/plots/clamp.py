"""Figures of voltage clamp: the current against the command."""

from collections.abc import Iterator, Sequence

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.data.signals import clamp_of
from pmsossm.model.definition import Model
from pmsossm.model.groups import GROUP, groups_of
from pmsossm.neuro.clamp_steps import peak_and_end, step_families
from pmsossm.reporting.plots.canvas import DATA, FREE, Plot, drawable, labelled, legend, line, panels
from pmsossm.results.records import Trace

_MOST_FAMILIES, _MOST_GROUPS, _MOST_POINTS = 3, 6, 20_000


def clamp_plots(
    kind: str, model: Model, recordings: Sequence[Recording], traces: Sequence[Trace]
) -> Iterator[Plot]:
    mode, members = clamp_of(model)
    commands, currents = ([n for n in names if n in members] for names in (model.inputs, model.observations))
    if mode != "voltage" or not currents:
        return
    groups = groups_of(model)
    for number, label in enumerate(groups.names[:_MOST_GROUPS] if groups else [""]):
        chosen = [i for i, each in enumerate(recordings) if not groups or each.inputs[GROUP][0] == number]
        if chosen:
            sweeps = [_Sweep(recordings[i], traces[i], commands[0], currents[0]) for i in chosen]
            axes = (
                labelled(commands[0], model.inputs[commands[0]].unit),
                labelled(currents[0], model.observations[currents[0]].unit),
            )
            yield _relation(f"{kind}_iv_{number}", f" in the group {label}" * bool(label), sweeps, *axes)


class _Sweep:
    def __init__(self, recording: Recording, trace: Trace, command: str, current: str) -> None:
        self.time, self.command = recording.time, recording.inputs[command]
        recorded, predicted = recording.observations[current], trace.observed[current]
        blanked = np.isnan(recorded) & np.isfinite(recorded).any()
        self.currents = {DATA: recorded, FREE: np.where(blanked, np.nan, predicted)}


def _relation(name: str, where: str, sweeps: list[_Sweep], command: str, current: str) -> Plot:
    families = step_families([(each.time, each.command) for each in sweeps])[:_MOST_FAMILIES]
    figure, axes = panels(max(len(families), 1), 3 if families else 1, 2.2, gaps=(0.8, 0.6))
    legend(figure, {"recorded": DATA, "free run": FREE})
    for (traces, peaks, ends), family in zip(axes if families else (), families, strict=True):
        members = [sweeps[index] for index in family.sweeps]
        for colour, marks in ((DATA, {"markersize": 8, "fillstyle": "none"}), (FREE, {"markersize": 4.5})):
            for each in members:
                since = each.time - each.time[0]
                shown = (since >= family.start) & (since < family.end)
                line(traces, since[shown], each.currents[colour][shown], colour, linewidth=0.7)
            found = np.array([peak_and_end(each.time, each.currents[colour], family) for each in members])
            for panel, values in zip((peaks, ends), found.T, strict=True):
                panel.plot(family.levels, drawable(values), "o", color=colour, **marks)
                panel.margins(x=0.05)
        traces.set(title=current, xlabel="Time (ms)")
        peaks.set(title=f"Peak {current}", xlabel=command)
        ends.set(title=f"Final {current}", xlabel=command)
    if families:
        caption = (
            "Each row is a step whose level differs between sweeps. Blanked samples are left out of both."
        )
        return Plot(name, f"Voltage steps and I-V curves{where}", caption, figure)
    stride = max(sum(len(each.time) for each in sweeps) // _MOST_POINTS, 1)
    for colour in (DATA, FREE):
        for each in sweeps:
            values = drawable(each.currents[colour][::stride])
            axes[0, 0].plot(each.command[::stride], values, ".", color=colour, markersize=1, rasterized=True)
    axes[0, 0].set(title=current, xlabel=command)
    return Plot(
        name, f"Current against voltage{where}", "Every part of the protocol, without its time.", figure
    )
