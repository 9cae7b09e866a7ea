"""The Kalman filter's log-likelihood as a function on the unit cube, worked out by all ranks."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import ERROR, LOG_DENSITY, LOG_VARIANCE, KalmanFilter
from pmsossm.filters.pieces import Piece, samples_in
from pmsossm.methods.coordinates import Coordinates
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.optimise.steps import TRIALS, Slopes
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share


@dataclass(frozen=True, eq=False)
class Objective:
    """All public calls are collective. Pieces are added in order, so sums are the same on any ranks."""

    filter: KalmanFilter
    pieces: list[Piece]
    dt: float
    ranks: Ranks
    prior_mean: Floats | None = None  # of a normal prior, whose weight grows with the data

    @functools.cached_property
    def cube(self) -> Coordinates:
        return Coordinates(self.filter.problem.space)

    @property
    def prior_information(self) -> float:
        return 0.0 if self.prior_mean is None else constants.PRIOR_PER_SAMPLE * samples_in(self.pieces)

    def _away(self, points: Floats) -> Floats:
        return points - (points if self.prior_mean is None else self.prior_mean)

    def _sums(self, task: Callable[[Any, Piece], Any], items: Sequence[Any]) -> list[Any]:
        parts = share(self.ranks, lambda each: task(*each), [(i, p) for i in items for p in self.pieces])
        count = len(self.pieces)
        return [functools.reduce(operator.add, parts[at : at + count]) for at in range(0, len(parts), count)]

    def values(self, points: Floats) -> Floats:
        lanes, natural = self.filter.lanes, self.cube.to_natural(points)
        blocks = [natural[at : at + lanes] for at in range(0, len(points), lanes)]
        found = np.concatenate(self._sums(lambda b, p: self.filter.log_likelihoods(b, p, self.dt), blocks))
        found += self.filter.problem.space.log_prior(natural)
        return found - 0.5 * self.prior_information * (self._away(points) ** 2).sum(axis=1)

    def innovations(self, point: Floats) -> list[Floats]:
        value = self.cube.to_natural(point)
        return share(self.ranks, lambda piece: self.filter.innovations(value, piece, self.dt), self.pieces)

    def slopes(self, point: Floats, with_scatter: bool = False) -> Slopes:
        return self._all_slopes([(point, point)], with_scatter)[0]

    def climb(self, scoring: FisherScoring, rules: Rules) -> None:
        """One iteration, for enough starts to fill every rank's lanes with trials."""
        starts = scoring.ask(self.ranks.size * self.filter.lanes // len(TRIALS)).tolist()
        slopes = self._all_slopes(
            [(scoring.points[start], scoring.earlier[start]) for start in starts], False
        )
        trials = share(
            self.ranks, lambda each: scoring.propose(*each), list(zip(starts, slopes, strict=True))
        )
        values = self.values(np.vstack(trials)).reshape(len(starts), -1)
        for start, here, points, found in zip(starts, slopes, trials, values, strict=True):
            scoring.tell(start, here.value, points, found, rules)

    def _all_slopes(self, places: list[tuple[Floats, Floats]], with_scatter: bool) -> list[Slopes]:
        found = self._sums(lambda place, piece: self._slopes(place[0], place[1], piece, with_scatter), places)
        for index, (point, _) in enumerate(places):
            away, weight = self._away(point), self.prior_information
            information = weight * np.eye(len(point))
            found[index] += Slopes(
                -0.5 * weight * (away**2).sum(), -weight * away, information, 0 * away, information
            )
            found[index] += self._of_priors(point)
        return found

    def _of_priors(self, point: Floats) -> Slopes:
        """Each of the user's priors counts as one more measurement."""
        space, value = self.filter.problem.space, self.cube.to_natural(point)
        errors, slopes = space.prior_errors(value), space.prior_slopes(value) * self.cube.slope(point)
        information = np.diag(slopes**2)
        return Slopes(-0.5 * (errors**2).sum(), -errors * slopes, information, 0 * errors, information)

    @np.errstate(all="ignore")
    def _slopes(self, point: Floats, earlier: Floats, piece: Piece, with_scatter: bool) -> Slopes:
        """By finite differences of the predicted means and variances. The bend is that towards `earlier`."""
        size, nudges = len(point) + 1, np.where(point < 0.5, 1, -1) * constants.NUDGES[self.filter.precision]
        total, gradient, (products, scatter) = 0.0, np.zeros(size), np.zeros((2, size, size))
        values = self.cube.to_natural(np.vstack([point, point + np.diag(nudges), earlier]))
        for chunk in self.filter.counted(values, piece, self.dt, [ERROR, LOG_VARIANCE, LOG_DENSITY]):
            error, log_variance, density = chunk[:, :, 0].T.astype(np.float64)
            total += density.cumsum()[-1:].sum()
            # An outlier counts as if its variance were just large enough to bring it within the limit.
            scale = np.minimum(np.exp(-0.5 * log_variance), self.filter.outlier / np.abs(error))
            standard = error * scale
            excess = 0.5 * (standard**2 - 1)
            of_mean = (chunk[:, ERROR, :1] - chunk[:, ERROR, 1:]) * scale[:, None]
            of_variance = (chunk[:, LOG_VARIANCE, 1:] - chunk[:, LOG_VARIANCE, :1]).astype(np.float64)
            gradient += standard @ of_mean + excess @ of_variance
            products += of_mean.T @ of_mean + 0.5 * (of_variance.T @ of_variance)
            if with_scatter:
                own = standard[:, None] * of_mean + excess[:, None] * of_variance
                scatter += own.T @ own
        square = np.outer(nudges, nudges)
        information = products[:-1, :-1] / square
        bend = products[:-1, -1] / nudges - information @ (earlier - point)
        value = total if math.isfinite(total) else -math.inf
        return Slopes(value, gradient[:-1] / nudges, information, bend, scatter[:-1, :-1] / square)
