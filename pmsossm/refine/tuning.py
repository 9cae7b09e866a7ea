"""An evolution strategy that lowers the free run's misfit, near the likelihood's optimum.

A spike comes or goes with the smallest change, so the misfit has no useful slope. The strategy's mean follows
the better half of a cloud of trials, whose shape adapts as in CMA-ES. The cloud's size shrinks on a fixed
schedule and stays wide, so the mean ends in a broad valley and not on a lucky edge.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.parallel.snapshot import Saved

_TRIALS = 64
_FIRST_SIZE, _LAST_SIZE = 5.0, 2.5
# A cloud of size 1 loses half this log-likelihood per sample, and is at most this wide in the unit cube.
_CLOUD_LOSS, _CLOUD_WIDTH = 0.04, 0.01
# The misfit that a trial is charged for a unit of log-likelihood per sample, and of squared distance.
_LIKELIHOOD_PRICE, _DISTANCE_PRICE, _OUTSIDE_PRICE = 0.3, 0.05, 10.0
_WEIGHTS = np.log(_TRIALS / 2 + 0.5) - np.log(np.arange(1, _TRIALS // 2 + 1))
_WEIGHTS /= _WEIGHTS.sum()


class Tuning:
    """Points are in the unit cube. `begin` or `restore` comes first."""

    def __init__(self, size: int, generations: int, seed: int) -> None:
        self._generations, self._seed, self.generation = generations, seed, 0
        self._origin, self._mean = np.zeros((2, size))
        self._information, self._shape = np.zeros((2, size, size))
        effective = 1 / (_WEIGHTS @ _WEIGHTS)
        self._rate = min(0.3, 4 * effective / (size**2 + effective))

    @property
    def progress(self) -> float:
        return self.generation / self._generations

    @property
    def point(self) -> Floats:
        return np.clip(self._mean, 0, 1)

    def begin(self, optimum: Floats, information: Floats) -> None:
        """`information` is the likelihood's at its optimum, per sample."""
        self._origin[:] = self._mean[:] = optimum
        self._information[:] = np.nan_to_num(information, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(self._information * len(optimum) / _CLOUD_LOSS)
        self._shape[:] = vectors / np.sqrt(np.maximum(values, 0) + _CLOUD_WIDTH**-2)

    def advance(self, misfits: Callable[[Floats], Floats]) -> None:
        size = _FIRST_SIZE * (_LAST_SIZE / _FIRST_SIZE) ** self.progress
        rng = np.random.default_rng([self._seed, self.generation])
        half = rng.standard_normal((_TRIALS // 2, len(self._mean)))
        deviates = np.vstack([half, -half])
        trials = self._mean + size * deviates @ self._shape.T
        inside = np.clip(trials, 0, 1)
        away = inside - self._origin
        costs = (
            misfits(inside)
            + _LIKELIHOOD_PRICE * 0.5 * ((away @ self._information) * away).sum(axis=1)
            + _DISTANCE_PRICE * (away**2).sum(axis=1)
            + _OUTSIDE_PRICE * ((trials - inside) ** 2).sum(axis=1)
        )
        better = deviates[np.argsort(costs, kind="stable")[: len(_WEIGHTS)]]
        self._mean += size * self._shape @ (_WEIGHTS @ better)
        spread = (1 - self._rate) * np.eye(len(self._mean)) + self._rate * (better.T * _WEIGHTS) @ better
        self._shape[:] = self._shape @ np.linalg.cholesky(spread)
        self.generation += 1

    def snapshot(self) -> dict[str, NDArray[Any]]:
        arrays = {
            "origin": self._origin,
            "mean": self._mean,
            "information": self._information,
            "shape": self._shape,
        }
        return arrays | {"generation": np.array(self.generation)}

    def restore(self, saved: Saved) -> None:
        for name, array in self.snapshot().items():
            array[...] = saved.shared(name)
        self.generation = int(saved.shared("generation"))
