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


def time_to_cool(result: Result, scale: float) -> float:
    """When the mean of s first falls below `scale`, in ms; infinite if it never does."""
    below = np.flatnonzero(result.diagnostic("scale") < scale)
    return float(result.time[below[0]]) if len(below) else np.inf
