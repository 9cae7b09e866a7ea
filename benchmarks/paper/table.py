"""The measures of each experiment, as Markdown: the median over seeds, then the least and the greatest."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.paper.experiments import Trial
from benchmarks.paper.measures import (
    errors,
    late_errors,
    late_path,
    state_error,
    time_to_freeze,
    time_to_settle,
)
from pmsossm.results.result import Result, load_result

Measures = dict[str, Callable[[Result], float]]


def _named(result: Result, *starts: str) -> list[str]:
    return [name for name in result.parameters if name.startswith(starts)]


def _states(*names: str) -> Measures:
    return {f"{name}: rms error": lambda r, name=name: state_error(r, name) for name in names}


def _estimates(*names: str) -> Measures:
    return {name: lambda r, name=name: r.values[name] for name in names}


def _late_means(*names: str) -> Measures:
    return {f"{name}: late mean": lambda r, name=name: late_path(r, name).mean() for name in names}


def _late_spreads(*names: str) -> Measures:
    return {f"{name}: late sd": lambda r, name=name: late_path(r, name).std() for name in names}


def _errors(error: Callable[..., np.ndarray], *names: str) -> Measures:
    return {f"{name}: error, %": lambda r, name=name: error(r, [name])[0] for name in names}


def _medians(error: Callable[..., np.ndarray]) -> Measures:
    return {
        "median error of all, %": lambda r: np.median(error(r)),
        "median error of the conductances, %": lambda r: np.median(error(r, _named(r, "G_"))),
    }


def _distance_from_middle(result: Result) -> float:
    bounds = {name: each.bounds for name, each in result.parameters.items()}
    return 100 * np.median(
        [abs(late_path(result, n).mean() - np.mean(b)) / np.ptp(b) for n, b in bounds.items()]
    )


def _error_of_middle(result: Result) -> float:
    """What guessing the middle of the bounds would score, without any data."""
    return 100 * np.median([abs(np.mean(each.bounds) / each.true - 1) for each in result.parameters.values()])


_ADAPTATION: Measures = {
    "worse error of G_Na and G_K, %": lambda r: errors(r, ["G_Na", "G_K"]).max(),
    "the same of their late means, %": lambda r: late_errors(r, ["G_Na", "G_K"]).max(),
    **_late_spreads("G_Na"),
    "G_Na: particles' final sd": lambda r: r.parameters["G_Na"].smoother_spread,
    "final s": lambda r: r.diagnostic("scale")[-1],
    "ms until G_Na and G_K settle": lambda r: time_to_settle(r, ["G_Na", "G_K"]),
    **_states("V"),
}
_MIDDLE: Measures = {"median error of the bounds' middles, %": _error_of_middle}
_POINT = _medians(errors) | _MIDDLE | {"ms until the parameters freeze": time_to_freeze}
_HH = _POINT | _states("V", "m_Na", "h_Na", "m_K")
_MOTONEURON = _POINT | _states("V_soma", "V_dend", "Ca_soma", "Ca_dend", "h_Na", "m_CaL")
_B4 = _medians(late_errors) | _MIDDLE | _states("V") | _late_spreads("G_Na")
_B4["median distance from the bounds' middles, % of their width"] = _distance_from_middle
_B4["coincidence of a free run"] = lambda r: r.scores["free_run"]["mean"]["V"]["coincidence"] or 0
_NOISES = ("sigma_y", "sigma_Na", "sigma_K")

MEASURES: dict[str, Measures] = {
    "fig01": _states("V", "m_Na", "h_Na", "m_K") | _late_means("sigma_V", "sigma_y"),
    "fig02": _ADAPTATION,
    "fig03-04": _ADAPTATION,
    "fig05": _errors(late_errors, "G_Na", "G_K", "E_Na", "E_K")
    | _late_means("G_Na", "G_K")
    | _late_spreads("G_Na")
    | _states("V"),
    "fig06": _HH
    | _medians(late_errors)
    | _errors(late_errors, "sigma_y", "E_K", "E_Na", "V_half_m_Na", "tau_max_m_Na", "tau_max_m_K")
    | _late_spreads("tau_max_m_Na", "tau_max_m_K"),
    "fig07-broad": _HH,
    "fig07-narrow": _HH,
    "fig08-09": _MOTONEURON | _errors(errors, "sigma_V_dend", "G_KCa_dend", "G_CaN_dend", "G_CaL"),
    "fig10-11-broad": _MOTONEURON | _estimates("sigma_V_soma", "G_CaN_soma"),
    "fig11-narrow": _MOTONEURON | _estimates("sigma_V_soma", "G_CaN_soma"),
    "fig12": _B4,
    "figS7": _B4,
    "figS1": _estimates(*_NOISES) | _states("V", "m_Na", "h_Na", "m_K"),
    "figS2": _estimates(*_NOISES, "lambda_E", "lambda_I") | _states("V", "m_Na", "h_Na", "m_K"),
}


def table(trials: Sequence[Trial]) -> str:
    sections = []
    for stem, of_config in itertools.groupby(trials, lambda trial: trial.experiment.config.stem):
        columns = {
            name: _column(list(seeds), MEASURES[stem])
            for name, seeds in itertools.groupby(of_config, lambda trial: trial.experiment.name)
        }
        rows = [["", *columns], ["---"] * (1 + len(columns))]
        rows += [
            [label, *(each[label] for each in columns.values())] for label in next(iter(columns.values()))
        ]
        sections.append(f"## {stem}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows))
    return "\n".join(sections)


def _column(trials: Sequence[Trial], measures: Measures) -> dict[str, str]:
    results = [load_result(trial.output) for trial in trials]
    values = {label: [measure(result) for result in results] for label, measure in measures.items()}
    values["wall seconds"] = [result.timing["total_seconds"] for result in results]
    values["CPU seconds"] = [trial.cpu_seconds for trial in trials]
    return {"seeds": str(len(trials))} | {label: _spread(each) for label, each in values.items()}


def _spread(values: Sequence[float]) -> str:
    middle, low, high = (f"{each(values):.3g}" for each in (np.median, np.min, np.max))
    return f"{middle} ({low} to {high})" if len(values) > 1 else middle
