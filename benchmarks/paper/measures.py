"""What is measured on one fit to simulated data, whose truth is known."""

from collections.abc import Iterable

import numpy as np

from pmsossm.results.result import Result


def second_half(result: Result) -> slice:
    return slice(result.observations // 2, None)


def errors(result: Result, names: Iterable[str] | None = None) -> np.ndarray:
    """The estimates' distances from the true values, in percent of those."""
    found = [result.parameters[name] for name in names or result.parameters]
    return np.array([100 * abs(each.estimate / each.true - 1) for each in found])


def late_path(result: Result, name: str) -> np.ndarray:
    """A parameter's mean over the second half of the run, from which the paper draws its histograms."""
    return result.parameter_path(name, second_half(result)).mean


def late_errors(result: Result, names: Iterable[str] | None = None) -> np.ndarray:
    """As `errors`, for the averages of `late_path`: the estimate where the population keeps moving."""
    ratios = [
        late_path(result, name).mean() / result.parameters[name].true for name in names or result.parameters
    ]
    return 100 * np.abs(np.array(ratios) - 1)


def state_error(result: Result, name: str) -> float:
    """The root mean square error of a smoothed state, over the second half of the run."""
    part = second_half(result)
    return float(np.sqrt(np.mean((result.state(name, part).mean - result.true_state(name, part)) ** 2)))


def time_to_settle(result: Result, names: Iterable[str], within: float = 0.1, span: float = 50) -> float:
    """The start of the first `span` ms throughout which all `names` are near their true values, or inf."""
    off = [np.abs(result.parameter_path(n).mean / result.parameters[n].true - 1) > within for n in names]
    edges = np.concatenate([result.time[:1], result.time[np.any(off, axis=0)], result.time[-1:]])
    calm = np.flatnonzero(np.diff(edges) >= span)
    return float(edges[calm[0]]) if len(calm) else np.inf


def time_to_freeze(result: Result, within: float = 0.01) -> float:
    """The last time at which any parameter was further from its final value than `within` of its bounds."""
    paths = {name: result.parameter_path(name).mean for name in result.parameters}
    off = [
        np.abs(path - path[-1]) > within * np.ptp(result.parameters[n].bounds) for n, path in paths.items()
    ]
    return float(result.time[np.any(off, axis=0)].max(initial=0))
