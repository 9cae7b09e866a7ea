"""Fisher scoring from several starts at once."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.likelihood import LANES, Likelihood, Slopes
from pmsossm.refine.pieces import Piece
from pmsossm.refine.sharing import Sharing
from pmsossm.refine.steps import LEAST_DAMPING, TRIALS, trial_points

_MEMORY = 0.15  # the share of a gain that still counts an iteration later
_MOST_DAMPING = 1e15


@dataclass
class Climbers:
    """One row to a start."""

    points: Floats
    earlier: Floats  # where each was before its last step
    heights: Floats  # log-likelihoods
    gains: Floats  # in recent iterations; infinite before the first
    damping: Floats

    @classmethod
    def at(cls, points: Floats, damping: float) -> "Climbers":
        unknown = np.full(len(points), np.inf)
        return cls(points.copy(), points.copy(), -unknown, unknown, np.full(len(points), damping))

    def joined(self, others: "Climbers") -> "Climbers":
        return Climbers(*map(np.concatenate, zip(vars(self).values(), vars(others).values(), strict=True)))


class Terrain:
    """The likelihood of some pieces, at some integration step. All calls are collective."""

    def __init__(self, likelihood: Likelihood, pieces: Sequence[Piece], dt: float, ranks: Ranks) -> None:
        self._likelihood, self._dt, self._share = likelihood, dt, Sharing(pieces, ranks)

    def heights(self, points: Floats) -> Floats:
        blocks = [points[at : at + LANES] for at in range(0, len(points), LANES)]
        values = self._likelihood.values
        return np.concatenate(self._share.sums(len(blocks), lambda i, p: values(blocks[i], p, self._dt)))

    def slopes(self, point: Floats, with_scatter: bool = False) -> Slopes:
        slopes = self._likelihood.slopes
        return self._share.sums(1, lambda _, piece: slopes(point, point, piece, self._dt, with_scatter))[0]

    def terms(self, point: Floats) -> list[Floats]:
        """For each piece, as `Likelihood.terms` gives them."""
        return self._share.results(1, lambda _, piece: self._likelihood.terms(point, piece, self._dt))[0]

    def climb(self, climbers: Climbers, starts: NDArray[np.intp]) -> None:
        """One iteration for each of `starts`."""
        points, earlier, damping = climbers.points[starts], climbers.earlier[starts], climbers.damping[starts]
        likelihood, dt, share = self._likelihood, self._dt, self._share
        slopes = share.sums(len(starts), lambda i, p: likelihood.slopes(points[i], earlier[i], p, dt, False))
        trials = functools.cache(lambda i: trial_points(points[i], earlier[i], slopes[i], float(damping[i])))
        # The trials travel with their heights, so that only the ranks that try them have to work them out.
        tried = share.results(len(starts), lambda i, p: (likelihood.values(trials(i), p, dt), trials(i)))
        for start, here, parts in zip(starts, slopes, tried, strict=True):
            heights = np.sum([part[0] for part in parts], axis=0)
            best = int(heights.argmax())
            if not heights[best] > here.log_likelihood:
                climbers.heights[start], climbers.gains[start] = here.log_likelihood, 0.0
                continue
            gain, recent = heights[best] - here.log_likelihood, climbers.gains[start]
            climbers.earlier[start] = climbers.points[start]
            climbers.points[start], climbers.heights[start] = parts[0][1][best], heights[best]
            climbers.gains[start] = max(gain, _MEMORY * recent) if recent < np.inf else gain
            factor = TRIALS[best, 0]
            climbers.damping[start] = np.clip(climbers.damping[start] * factor, LEAST_DAMPING, _MOST_DAMPING)
