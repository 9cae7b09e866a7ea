"""The distributions of observations, as graphs."""

import math

from pmsossm.model.definition import Observation
from pmsossm.model.functions import log1p
from pmsossm.model.graph import Node, less, log, where

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def log_gamma(x: Node) -> Node:
    """For positive x, to about 1e-10: Stirling's series, six steps further out."""
    far = x + 6
    square = 1 / (far * far)
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680)))) / far
    steps = log(x * (x + 1) * (x + 2)) + log((x + 3) * (x + 4) * (x + 5))
    return (far - 0.5) * log(far) - far + _HALF_LOG_TWO_PI + series - steps


def log_density(observation: Observation, value: Node) -> Node:
    """With all constants. NaN where the distribution's own parameters are invalid."""
    mean, sd, dof = observation.mean, observation.sd, observation.dof
    if sd is None:
        counted = where(value, value * log(mean), where(less(mean, 0), math.nan, 0))
        return counted - mean - log_gamma(value + 1)
    error = (value - mean) / sd
    if dof is None:
        return -0.5 * error * error - (log(sd) + _HALF_LOG_TWO_PI)
    scale = log_gamma(0.5 * (dof + 1)) - log_gamma(0.5 * dof) - 0.5 * log(math.pi * dof) - log(sd)
    return scale - 0.5 * (dof + 1) * log1p(error * error / dof)
