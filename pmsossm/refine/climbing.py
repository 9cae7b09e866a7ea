"""Fisher scoring from several starts at once. Each (start, piece) is a task, and the ranks share the tasks."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.likelihood import LANES, Likelihood, Slopes
from pmsossm.refine.outcome import Floats
from pmsossm.refine.pieces import Piece
from pmsossm.refine.steps import LEAST_DAMPING, TRIALS, trial_points

T = TypeVar("T")


@dataclass
class Climbers:
    """One row to a start."""

    points: Floats
    heights: Floats  # log-likelihoods
    gains: Floats  # in recent iterations, the older ones counting less
    damping: Floats


class Terrain:
    """The likelihood of some pieces, at some integration step. All calls are collective."""

    def __init__(self, likelihood: Likelihood, pieces: Sequence[Piece], dt: float, ranks: Ranks) -> None:
        self._likelihood, self._pieces, self._dt, self._ranks = likelihood, pieces, dt, ranks

    def _share(self, count: int, task: Callable[[int, Piece], T]) -> list[list[T]]:
        tasks, ranks = [(index, piece) for index in range(count) for piece in self._pieces], self._ranks
        shares = ranks.allgather([task(*each) for each in tasks[ranks.rank :: ranks.size]])
        results = [shares[at % ranks.size][at // ranks.size] for at in range(len(tasks))]
        return [results[at : at + len(self._pieces)] for at in range(0, len(tasks), len(self._pieces))]

    def _sums(self, count: int, task: Callable[[int, Piece], Any]) -> list[Any]:
        """Added in the pieces' order, so that the sum is the same on any number of ranks."""
        return [functools.reduce(operator.add, parts) for parts in self._share(count, task)]

    def heights(self, points: Floats) -> Floats:
        blocks = [points[at : at + LANES] for at in range(0, len(points), LANES)]
        return np.concatenate(
            self._sums(len(blocks), lambda i, p: self._likelihood.values(blocks[i], p, self._dt))
        )

    def slopes(self, points: Floats, with_scatter: bool = False) -> list[Slopes]:
        return self._sums(
            len(points), lambda i, p: self._likelihood.slopes(points[i], p, self._dt, with_scatter)
        )

    def terms(self, point: Floats) -> list[Floats]:
        """For each piece, as `Likelihood.terms` gives them."""
        return self._share(1, lambda _, piece: self._likelihood.terms(point, piece, self._dt))[0]

    def climb(self, climbers: Climbers, starts: NDArray[np.intp]) -> None:
        """One iteration for each of `starts`."""
        slopes = self.slopes(climbers.points[starts])

        @functools.cache
        def trials(index: int) -> Floats:
            return trial_points(
                climbers.points[starts[index]], slopes[index], climbers.damping[starts[index]]
            )

        def attempt(index: int, piece: Piece) -> tuple[Floats, Floats | None]:
            points = trials(index)
            return self._likelihood.values(points, piece, self._dt), points if piece is self._pieces[
                0
            ] else None

        for start, here, parts in zip(starts, slopes, self._share(len(starts), attempt), strict=True):
            heights, points = functools.reduce(operator.add, (part[0] for part in parts)), parts[0][1]
            best = int(heights.argmax())
            improved = points is not None and heights[best] > here.log_likelihood
            gain = heights[best] - here.log_likelihood if improved else 0.0
            if improved:
                climbers.points[start] = points[best]  # type: ignore[index]
            factor = TRIALS[best, 0] if improved else 4.0**8
            climbers.damping[start] = np.clip(climbers.damping[start] * factor, LEAST_DAMPING, 1e18)
            climbers.heights[start] = max(heights[best], here.log_likelihood)
            recent = climbers.gains[start]
            climbers.gains[start] = max(gain, 0.3 * recent) if improved and recent < np.inf else gain
