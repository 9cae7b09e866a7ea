"""An evolution strategy, for a cost that has no useful slope, near the optimum of a smooth function.

Its mean follows the better half of a cloud of trials, whose shape adapts as in CMA-ES. The cloud's size
shrinks on a fixed schedule and stays wide, so the mean ends in a broad valley and not on a lucky edge.
Lengths are in the unit cube.
"""

from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Floats

TRIALS = 64
WIDEST = 0.06  # the first cloud's standard deviation along what the smooth function ignores
LAST_SIZE = 0.6  # of the first cloud's
ADAPTATION = 4.0  # times the usual rate for the shape, since there are few generations
AVERAGED = 0.3  # the last share of the generations: their average is steadier than any one mean


@dataclass
class EvolutionStrategy:
    origin: Floats
    price: Floats  # a trial at d from the origin costs a further d' price d / 2
    mean: Floats
    shape: Floats
    point: Floats  # the answer so far
    generations: int
    seed: int
    generation: int = 0

    @classmethod
    def about(
        cls, origin: Floats, curvature: Floats, price: float, generations: int, seed: int
    ) -> "EvolutionStrategy":
        """A usual trial of the first cloud loses at most 1 of the smooth function, which costs `price`."""
        curvature = np.nan_to_num(curvature, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(curvature * len(origin) / 2)
        shape = np.ascontiguousarray(vectors / np.sqrt(np.maximum(values, 0) + WIDEST**-2))
        return cls(origin.copy(), price * curvature, origin.copy(), shape, origin.copy(), generations, seed)

    @property
    def progress(self) -> float:
        return self.generation / self.generations if self.generations else 1.0

    def _cloud(self) -> tuple[Floats, Floats]:
        rng = np.random.default_rng([self.seed, self.generation])
        half = rng.standard_normal((TRIALS // 2, len(self.mean)))
        deviates = np.vstack([half, -half])
        return deviates, self.mean + LAST_SIZE**self.progress * deviates @ self.shape.T

    def ask(self) -> Floats:
        return np.clip(self._cloud()[1], 0, 1)

    def tell(self, costs: Floats) -> "EvolutionStrategy":
        """Returns itself, as it is for the next generation."""
        (deviates, trials), size = self._cloud(), len(self.mean)
        away = trials - self.origin
        costs = costs + 0.5 * ((away @ self.price) * away).sum(axis=1)
        better = np.argsort(costs, kind="stable")[: len(costs) // 2]
        weights = np.log(len(better) + 0.5) - np.log(np.arange(1, len(better) + 1))
        weights /= weights.sum()
        effective = 1 / (weights @ weights)
        rate = min(0.3, ADAPTATION * effective / (size**2 + effective))
        spread = (1 - rate) * np.eye(size) + rate * (deviates[better].T * weights) @ deviates[better]
        self.mean, self.shape = weights @ trials[better], self.shape @ np.linalg.cholesky(spread)
        self.generation += 1
        averaged = max(self.generation - int((1 - AVERAGED) * self.generations), 1)
        self.point = self.point + (np.clip(self.mean, 0, 1) - self.point) / averaged
        return self
