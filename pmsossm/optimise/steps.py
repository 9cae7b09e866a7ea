"""The steps that one iteration of Fisher scoring tries: as many at once as a vector has lanes."""

import functools
from dataclasses import dataclass

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats

# Each trial: its Levenberg-Marquardt damping, relative to the last that won; a factor on its length; and
# whether it follows the bend of the valley that the last step came along (geodesic acceleration).
TRIALS = np.array(
    [(4.0**power, 1.0, 0) for power in (0, -1, -3, 1, 2, 4, 7)]
    + [(1.0, 1.8, 0), (1 / 16, 0.5, 0), (1.0, 0.4, 0)]
    + [(1.0, 1.0, 1), (1 / 2, 1.0, 1), (1 / 4, 1.0, 1), (1 / 16, 1.0, 1), (1 / 64, 0.5, 1), (1.0, 2.0, 1)]
)


@dataclass(frozen=True)
class Slopes:
    value: float
    gradient: Floats
    information: Floats
    bend: Floats  # what the predictions' departure from a straight line takes from the gradient
    scatter: Floats  # the sum of each observation's own gradient times itself; zero unless asked for

    def __add__(self, other: "Slopes") -> "Slopes":
        return Slopes(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def trial_points(point: Floats, earlier: Floats, slopes: Slopes, damping: float) -> Floats:
    # A parameter whose nudge breaks the filter stays where it is.
    usable = np.isfinite(slopes.gradient) & np.isfinite(np.diag(slopes.information))
    gradient, bend = (np.where(usable & np.isfinite(v), v, 0.0) for v in (slopes.gradient, slopes.bend))
    information = np.where(np.outer(usable, usable), slopes.information, 0.0)
    back = earlier - point

    @functools.cache
    def solve(factor: float, bends: float) -> Floats:
        return bounded_step(
            point, gradient - bends * bend, information, max(damping * factor, constants.LEAST_DAMPING)
        )

    def step(factor: float, length: float, curved: float) -> Floats:
        along = float(solve(factor, 0.0) @ back) / max(float(back @ back), 1e-300)
        return length * solve(factor, constants.GEODESIC * curved * length * min(abs(along), 100) ** 2)

    return np.clip(point + np.array([step(*trial) for trial in TRIALS]), 0, 1)


def bounded_step(point: Floats, gradient: Floats, information: Floats, damping: float) -> Floats:
    """Maximise the damped quadratic within the cube, by an active set."""
    matrix = information + np.diag(damping + 1e-12 * np.diag(information))
    step = np.zeros(len(point))
    held = ((point <= 0) & (gradient < 0)) | ((point >= 1) & (gradient > 0))
    for _ in range(2 * len(point) + 2):
        change = np.zeros(len(point))
        try:
            change[~held] = np.linalg.solve(matrix[~held][:, ~held], (gradient - matrix @ step)[~held])
        except np.linalg.LinAlgError:
            break
        with np.errstate(all="ignore"):
            room = np.where(change == 0, np.inf, ((change > 0) - point - step) / change)
        if not np.isfinite(change).all():
            break
        if room.min() < 1:
            blocked = room.argmin()
            step += max(room[blocked], 0) * change
            step[blocked], held[blocked] = (change[blocked] > 0) - point[blocked], True
            continue
        step += change
        inward = np.where(held, (gradient - matrix @ step) * np.where(point + step < 0.5, 1, -1), 0)
        if inward.max() <= 0:
            break
        held[inward.argmax()] = False
    return step
