"""The kinds of plot that the paper's figures are made of. True values are black."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from benchmarks.paper.measures import late_path
from pmsossm.neuro.gating import gating_curves
from pmsossm.results.result import Result

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MOST_POINTS = 2000
_VOLTAGES = np.linspace(-100, 50, 151)

Seeds = Sequence[Result]


def _label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def states(
    axes: Axes,
    results: Mapping[str, Result],
    name: str,
    span: float = 50,
    data: bool = False,
    recording: int = 0,
) -> None:
    """A smoothed state of fits to the same data, for `span` ms about the highest voltage late in the run."""
    first = next(iter(results.values()))
    voltage = first.true_state(next(iter(first.model.states)))[recording]
    late = len(voltage) * 3 // 4
    peak = first.time[late + voltage[late:].argmax()]
    part = slice(*np.searchsorted(first.time, [peak - span / 2, peak + span / 2]))
    time = first.time[part]
    if data:
        axes.plot(time, first.recordings[recording].observations[name][part], ".", color="0.75", markersize=2)
    axes.plot(time, first.true_state(name, part)[recording], "k", label="true")
    for colour, (label, result) in zip(COLOURS, results.items(), strict=False):
        axes.plot(time, result.state(name, part).mean[recording], color=colour, label=label)
    axes.set(xlabel="time (ms)", ylabel=_label(name, first.model.states[name].unit))
    axes.locator_params(axis="x", nbins=4)


def paths(axes: Axes, groups: Mapping[str, Seeds], name: str) -> None:
    """A parameter's mean, or that of s, as each run went: a colour to a group, and a line to a seed."""
    for colour, (label, results) in zip(COLOURS, groups.items(), strict=False):
        for index, result in enumerate(results):
            part = slice(None, None, max(result.observations // _MOST_POINTS, 1))
            values = (
                result.diagnostic("scale", part) if name == "s" else result.parameter_path(name, part).mean
            )
            axes.plot(result.time[part], values, color=colour, linewidth=0.6, label=None if index else label)
    if name == "s":
        axes.set(xlabel="time (ms)", ylabel="s", yscale="log")
        return
    parameter = result.parameters[name]
    axes.axhline(parameter.true, color="k", linestyle="--")
    axes.set(xlabel="time (ms)", ylabel=_label(name, parameter.unit))


def gates(steady: Axes, tau: Axes, result: Result, names: Sequence[str]) -> None:
    """The steady states and time constants that the estimates give, and the true ones dashed."""
    truth = result.values | {name: each.true for name, each in result.parameters.items()}
    fitted, true = (
        {gate.name: gate for gate in gating_curves(result.model, values, _VOLTAGES)}
        for values in (result.values, truth)
    )
    for colour, name in zip(COLOURS, names, strict=False):
        for gate, style, label in ((fitted[name], "-", name), (true[name], "--", None)):
            steady.plot(_VOLTAGES, gate.steady, style, color=colour, label=label)
            if gate.tau is not None:
                tau.plot(_VOLTAGES, gate.tau, style, color=colour)
    steady.set(xlabel="V (mV)", ylabel="steady state")
    tau.set(xlabel="V (mV)", ylabel="time constant (ms)")
    steady.legend(loc="center right")


def histogram(axes: Axes, result: Result, name: str) -> None:
    """Of a parameter's mean over the second half of one run, across its bounds."""
    parameter = result.parameters[name]
    axes.hist(late_path(result, name), bins=60, range=parameter.bounds, color=COLOURS[0])
    axes.axvline(parameter.true, color="k", linestyle="--")
    axes.set(xlabel=_label(name, parameter.unit), yticks=[])


def boxes(axes: Axes, result: Result) -> None:
    """Every parameter's mean over the second half of one run, as its distance from the true value."""
    distances = [100 * (late_path(result, name) / each.true - 1) for name, each in result.parameters.items()]
    axes.boxplot(
        distances, positions=range(len(distances)), showfliers=False, medianprops={"color": COLOURS[1]}
    )
    _by_parameter(axes, list(result.parameters))


def estimates(axes: Axes, groups: Mapping[str, Seeds]) -> None:
    """Every estimate's distance from the true value: a colour to a group, and a dot to a seed."""
    for index, (label, results) in enumerate(groups.items()):
        distances = [[100 * (p.estimate / p.true - 1) for p in each.parameters.values()] for each in results]
        places = np.arange(len(distances[0])) + 0.25 * (index - (len(groups) - 1) / 2)
        axes.plot(np.tile(places, len(results)), np.ravel(distances), ".", color=COLOURS[index], label=label)
    _by_parameter(axes, list(results[0].parameters))


def _by_parameter(axes: Axes, names: Sequence[str]) -> None:
    axes.axhline(0, color="k", linestyle="--")
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xticks(
        range(len(names)), names, rotation=60, horizontalalignment="right", rotation_mode="anchor"
    )
    axes.set_ylabel("error (%)")
