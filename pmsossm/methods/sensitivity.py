"""Each measurement's own share of the likelihood's slopes, for what needs more than their sums."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import ERROR, LOG_VARIANCE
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
    kalman = objective.filter
    nudges = np.where(point < 0.5, 1, -1) * constants.NUDGES[kalman.precision]
    values = objective.cube.to_natural(np.vstack([point, point + np.diag(nudges)]))
    for chunk in kalman.counted(values, piece, objective.dt, [ERROR, LOG_VARIANCE]):
        errors, variances = chunk[:, 0].astype(np.float64), chunk[:, 1].astype(np.float64)
        with np.errstate(all="ignore"):
            scale = np.minimum(np.exp(-0.5 * variances[:, 0]), kalman.outlier / np.abs(errors[:, 0]))
            of_mean = (errors[:, :1] - errors[:, 1:]) * scale[:, None] / nudges
            parts = errors[:, 0] * scale, scale, of_mean, (variances[:, 1:] - variances[:, :1]) / nudges
        yield Sensitivity(*(np.nan_to_num(each, nan=0.0, posinf=0.0, neginf=0.0) for each in parts))
