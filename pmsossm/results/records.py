"""The plain records that a result is made of."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pmsossm.arrays import Floats

Json = dict[str, Any]


class Band(NamedTuple):
    """A weighted mean over the particles, and their standard deviation about it."""

    mean: Floats
    sd: Floats


@dataclass(frozen=True)
class Estimate:
    """One free parameter. The numbers are NaN until the run has taken its first observation."""

    estimate: float  # the refined one where refinement was accepted, else the smoother's
    interval: tuple[float, float] | None  # at 95%; None where no calibrated one exists
    unit: str
    smoother_estimate: float
    smoother_spread: float  # the particles' own, which is no interval
    bounds: tuple[float, float]
    log: bool  # searched on a log scale
    true: float | None  # known for simulated data
    undetermined: bool
    on_bound: bool


@dataclass(frozen=True)
class Trace:
    """A free run of the model, noise off: the mean of each observation at each time."""

    time: Floats
    observed: dict[str, Floats]


@dataclass(frozen=True)
class Progress:
    """How far the rows of an incomplete result reach."""

    observations: int = 0
    smoothed: int = 0
    stage: int = 0  # a position in STAGES
    compile_seconds: float = 0.0
    smoother_seconds: float = 0.0
    total_seconds: float = 0.0


STAGES = ("smoothing", "refining", "smoothing again", "predicting")


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
