"""An evolution strategy, for a cost that has no useful slope, near the optimum of a smooth function.

Its mean follows the better half of a cloud of trials. The smooth function's curvature shapes the cloud,
which shrinks on a fixed schedule. Lengths are in the unit cube.
"""

from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Floats

TRIALS = 64
WIDEST = 0.06  # the first cloud's standard deviation along what the smooth function ignores
LAST_SIZE = 0.1  # of the first cloud's
AVERAGED = 0.3  # the last share of the generations: their average is steadier than any one mean


@dataclass
class EvolutionStrategy:
    mean: Floats
    shape: Floats
    point: Floats  # the answer so far
    generations: int
    seed: int
    generation: int = 0

    @classmethod
    def about(cls, origin: Floats, curvature: Floats, generations: int, seed: int) -> "EvolutionStrategy":
        """A usual trial of the first cloud loses at most 1 of the smooth function."""
        curvature = np.nan_to_num(curvature, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(curvature * len(origin) / 2)
        shape = np.ascontiguousarray(vectors / np.sqrt(np.maximum(values, 0) + WIDEST**-2))
        return cls(origin.copy(), shape, origin.copy(), generations, seed)

    @property
    def progress(self) -> float:
        return self.generation / self.generations if self.generations else 1.0

    def _cloud(self, widened: float = 1.0) -> Floats:
        rng = np.random.default_rng([self.seed, self.generation])
        half = rng.standard_normal((TRIALS // 2, len(self.mean)))
        return self.mean + widened * LAST_SIZE**self.progress * np.vstack([half, -half]) @ self.shape.T

    def ask(self, widened: float = 1.0) -> Floats:
        """`tell` takes the costs of a cloud that is not widened."""
        return np.clip(self._cloud(widened), 0, 1)

    def tell(self, costs: Floats) -> "EvolutionStrategy":
        """Returns itself, as it is for the next generation."""
        better = np.argsort(costs, kind="stable")[: len(costs) // 2]
        weights = np.log(len(better) + 0.5) - np.log(np.arange(1, len(better) + 1))
        self.mean = weights @ self._cloud()[better] / weights.sum()
        self.generation += 1
        averaged = max(self.generation - int((1 - AVERAGED) * self.generations), 1)
        self.point = self.point + (np.clip(self.mean, 0, 1) - self.point) / averaged
        return self
