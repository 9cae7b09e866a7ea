"""Global weights and weighted moments, by two reductions that are exact, and so the same on any ranks."""

import math
from typing import Any

import numpy as np

from pmsossm.kernels.layout import GRAM_BYTES, GRAM_TILE
from pmsossm.kernels.library import aligned
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.population import Population


def sum_entries(rows: int, free: int) -> int:
    """The length of `sums` in the kernel `sum_moments`."""
    tiles = free // GRAM_TILE + 1
    return 8 * tiles * (tiles + 1) + 2 * (rows - free) + 2


class Moments:
    def __init__(self, population: Population, ranks: Ranks, beside: "Moments | None" = None) -> None:
        """Made `beside` another, it only normalises the weights, and shares that one's `totals`."""
        rows, free = (1, 0) if beside else (population.rows, population.free)
        tiles, entries = free // GRAM_TILE + 1, sum_entries(rows, free)
        self.summary = np.zeros((2, rows))  # each row's mean, and its spread
        self.mean = self.summary[0]
        self.covariance = np.zeros((free, free))  # the upper triangle
        # Small things ride along: a flag with the maxima, and each rank's total weight with the sums.
        self._extremes = np.zeros(rows + 2)
        length = entries + ranks.size
        self._sums: Any = beside._sums[-length:] if beside else np.zeros(length, np.int64)
        self.totals = self._sums[entries:]
        self._unit = 0.5**population.bits
        self._extreme_view: Any = self._extremes.data  # quicker than numpy for single numbers
        self._sum_view = self._sums.data
        self._total, self._own_total = entries - 1, entries + ranks.rank
        known: dict[str, Any] = {
            "rows": rows,
            "free": free,
            "centre": self.mean,
            "rounded_centre": np.zeros(rows, population.dtype),
            "spread": self.summary[1],
            "covariance": self.covariance,
            "extremes": self._extremes,
            "sums": self._sums,
            "inverse_scale": np.zeros(rows),
            "terms": aligned((tiles * GRAM_TILE, GRAM_BYTES), np.uint8).view(population.dtype),
            "gram": aligned(128 * (entries + rows), np.uint8).view(population.dtype),
            "work": aligned(32 * (rows + 1), np.float64),
        }
        if beside:
            known["particles"] = aligned(len(population.log_weight), population.dtype)
        self.find_extremes = population.bind("find_extremes", **known)
        self._sum_moments = population.bind("sum_moments", **known)
        self.finish = population.bind("finish_moments", **known)  # returns the effective size
        self._reduce_extremes = ranks.reducer(self._extremes, "max")
        self.reduce_sums = ranks.reducer(self._sums, "sum")

    def reduce_extremes(self, flag: float) -> tuple[float, float]:
        """The largest log weight and the largest flag, over all ranks."""
        view = self._extreme_view
        view[-1] = flag
        self._reduce_extremes()
        return view[-2], view[-1]

    def sum_locally(self) -> None:
        self.totals.fill(0)
        self._sum_view[self._own_total] = self._sum_moments()

    def log_total_weight(self) -> float:
        """With the largest weight counted as 1."""
        return math.log(self._sum_view[self._total] * self._unit)
