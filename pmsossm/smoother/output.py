"""What the smoother gives out. Every rank holds the same values, except in `Effort`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats

PHASES = ("move", "dynamics", "weights", "moments", "resampling", "lag", "waiting")


@dataclass(frozen=True)
class FilterRows:
    """One row to an observation, from `start` on."""

    start: int
    parameter_mean: Floats  # rows x free parameters, in natural units
    parameter_sd: Floats
    ess: Floats
    log_likelihood: Floats
    resampled: NDArray[np.bool_]
    scale: Floats


@dataclass(frozen=True)
class StateRows:
    """Smoothed states from observation `start` on. They trail the filter by up to twice the lag."""

    start: int
    mean: Floats  # rows x recordings x states; NaN past a recording's end
    sd: Floats
    first_recording: int = 0


@dataclass(frozen=True)
class Outcome:
    """A finished pass. Parameters are in natural units."""

    estimate: Floats  # free parameters
    spread: Floats  # the particles' own, which is no interval
    log_likelihood: float
    candidates: Floats  # points x free parameters, from the path and the population: starts for refinement


@dataclass(frozen=True)
class Effort:
    """What one rank spent on a pass."""

    seconds: dict[str, float]  # for each of PHASES
    bytes_sent: int
    messages_sent: int
    particles_sent: int
    collectives: int

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(
            {phase: seconds + other.seconds[phase] for phase, seconds in self.seconds.items()},
            self.bytes_sent + other.bytes_sent,
            self.messages_sent + other.messages_sent,
            self.particles_sent + other.particles_sent,
            self.collectives + other.collectives,
        )
