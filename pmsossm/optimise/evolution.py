"""An evolution strategy, for a cost that has no useful slope, near the optimum of a smooth function.

Its mean follows the better half of a cloud of trials, whose shape adapts as in CMA-ES. The cloud's size
shrinks on a fixed schedule and stays wide, so the mean ends in a broad valley and not on a lucky edge.
"""

from dataclasses import dataclass

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats


@dataclass
class EvolutionStrategy:
    origin: Floats
    information: Floats  # the smooth function's curvature; trials pay for what they lose of it
    mean: Floats
    shape: Floats
    generations: int
    seed: int
    generation: int = 0

    @classmethod
    def about(cls, origin: Floats, information: Floats, generations: int, seed: int) -> "EvolutionStrategy":
        information = np.nan_to_num(information, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(information * len(origin) / constants.CLOUD_LOSS)
        shape = vectors / np.sqrt(np.maximum(values, 0) + constants.CLOUD_WIDTH**-2)
        return cls(origin.copy(), information, origin.copy(), np.ascontiguousarray(shape), generations, seed)

    @property
    def progress(self) -> float:
        return self.generation / self.generations if self.generations else 1.0

    @property
    def point(self) -> Floats:
        return np.clip(self.mean, 0, 1)

    def _cloud(self) -> tuple[Floats, Floats]:
        size = constants.FIRST_SIZE * (constants.LAST_SIZE / constants.FIRST_SIZE) ** self.progress
        rng = np.random.default_rng([self.seed, self.generation])
        half = rng.standard_normal((constants.TRIALS // 2, len(self.mean)))
        deviates = np.vstack([half, -half])
        return deviates, self.mean + size * deviates @ self.shape.T

    def ask(self) -> Floats:
        return np.clip(self._cloud()[1], 0, 1)

    def tell(self, costs: Floats) -> "EvolutionStrategy":
        """Returns itself, as it is for the next generation."""
        (deviates, trials), size = self._cloud(), len(self.mean)
        away = np.clip(trials, 0, 1) - self.origin
        costs = costs + constants.LIKELIHOOD_PRICE * 0.5 * ((away @ self.information) * away).sum(axis=1)
        better = np.argsort(costs, kind="stable")[: len(costs) // 2]
        weights = np.log(len(better) + 0.5) - np.log(np.arange(1, len(better) + 1))
        weights /= weights.sum()
        effective = 1 / (weights @ weights)
        rate = min(0.3, 4 * effective / (size**2 + effective))
        spread = (1 - rate) * np.eye(size) + rate * (deviates[better].T * weights) @ deviates[better]
        self.mean, self.shape = weights @ trials[better], self.shape @ np.linalg.cholesky(spread)
        self.generation += 1
        return self
