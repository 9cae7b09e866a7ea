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
    earlier: Floats  # where each was before its last step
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

    def slopes(self, point: Floats, with_scatter: bool = False) -> Slopes:
        return self._sums(1, lambda _, p: self._likelihood.slopes(point, point, p, self._dt, with_scatter))[0]

    def terms(self, point: Floats) -> list[Floats]:
        """For each piece, as `Likelihood.terms` gives them."""
        return self._share(1, lambda _, piece: self._likelihood.terms(point, piece, self._dt))[0]

    def climb(self, climbers: Climbers, starts: NDArray[np.intp]) -> None:
        """One iteration for each of `starts`."""
        points, earlier, damping = climbers.points[starts], climbers.earlier[starts], climbers.damping[starts]
        likelihood, dt = self._likelihood, self._dt
        slopes = self._sums(len(starts), lambda i, p: likelihood.slopes(points[i], earlier[i], p, dt, False))
        trials = functools.cache(lambda i: trial_points(points[i], earlier[i], slopes[i], damping[i]))
        # A trial travels with its heights, so that only the ranks that try it have to work it out.
        tried = self._share(len(starts), lambda i, p: (likelihood.values(trials(i), p, dt), trials(i)))
        for start, here, parts in zip(starts, slopes, tried, strict=True):
            heights = functools.reduce(operator.add, (part[0] for part in parts))
            best = int(heights.argmax())
            if heights[best] > here.log_likelihood:
                gain, recent = heights[best] - here.log_likelihood, climbers.gains[start]
                climbers.earlier[start], climbers.points[start] = climbers.points[start], parts[0][1][best]
                climbers.heights[start] = heights[best]
                climbers.gains[start] = max(gain, 0.3 * recent) if recent < np.inf else gain
                climbers.damping[start] = np.clip(
                    climbers.damping[start] * TRIALS[best, 0], LEAST_DAMPING, 1e15
                )
            else:
                climbers.heights[start], climbers.gains[start] = here.log_likelihood, 0.0
