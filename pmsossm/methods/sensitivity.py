"""Each measurement's own share of the likelihood's slopes, for what needs more than their sums."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.pieces import Piece
from pmsossm.methods.objective import Objective


class Sensitivity(NamedTuple):
    """One row to a measurement. Slopes are by the coordinates of the unit cube."""

    standard: Floats  # the error, in standard deviations
    scale: Floats  # what took it there
    of_mean: Floats  # in standard deviations
    of_variance: Floats  # of its logarithm

    def rows(self, which: np.ndarray) -> "Sensitivity":
        return Sensitivity(*(each[which] for each in self))

    @property
    def gradient(self) -> Floats:
        return self.standard @ self.of_mean + 0.5 * (self.standard**2 - 1) @ self.of_variance

    @property
    def information(self) -> Floats:
        return self.of_mean.T @ self.of_mean + 0.5 * (self.of_variance.T @ self.of_variance)


def sensitivities(objective: Objective, point: Floats, piece: Piece) -> Iterator[Sensitivity]:
    """Of the measurements that count, in order, a chunk at a time. What is not finite is 0."""
    nudges = objective.nudges(point)
    with np.errstate(all="ignore"):
        for each in objective.differences(point, point + np.diag(nudges), piece):
            parts = each.standard, each.scale, each.of_mean / nudges, each.of_variance / nudges
            yield Sensitivity(*(np.nan_to_num(part, nan=0.0, posinf=0.0, neginf=0.0) for part in parts))
