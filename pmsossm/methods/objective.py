"""The Kalman filter's log-likelihood as a function on the unit cube, worked out by all ranks."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Flags, Floats
from pmsossm.filters.kalman import ERROR, LOG_DENSITY, LOG_VARIANCE, KalmanFilter
from pmsossm.filters.pieces import Piece
from pmsossm.methods.climbing import climb, slopes_of_priors
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.differences import Differences
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.optimise.steps import TRIALS, Slopes
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share, summed


@dataclass(frozen=True, eq=False)
class Objective:
    """All public calls are collective. Pieces are added in order, so sums are the same on any ranks."""

    filter: KalmanFilter
    pieces: list[Piece]
    dt: float
    ranks: Ranks

    @functools.cached_property
    def cube(self) -> Coordinates:
        return Coordinates(self.filter.problem.space)

    def values(self, points: Floats, anchors: Floats | None = None) -> Floats:
        """Where the filter shares its gain, each of `anchors` gives it to an equal share of the points."""
        natural, kalman = self.cube.to_natural(points), self.filter
        blocks: list[tuple[Floats, Floats | None]]
        if kalman.shares_gain and anchors is not None:
            blocks = list(zip(np.split(natural, len(anchors)), self.cube.to_natural(anchors), strict=True))
        else:
            size = 1 if kalman.shares_gain else kalman.lanes
            blocks = [(natural[at : at + size], None) for at in range(0, len(points), size)]
        found = np.concatenate(
            summed(
                self.ranks,
                lambda b, p, _: kalman.log_likelihoods(b[0], p, self.dt, b[1]),
                blocks,
                self.pieces,
            )
        )
        return found + kalman.problem.space.log_prior(natural)

    def innovations(self, point: Floats) -> list[Floats]:
        value = self.cube.to_natural(point)
        return share(self.ranks, lambda piece: self.filter.innovations(value, piece, self.dt), self.pieces)

    def forecasts(self, point: Floats) -> Floats:
        """The standardised errors and the log variances of all samples that count; 0 in gaps."""
        pairs = zip(self.pieces, self.innovations(point), strict=True)
        counted = [each[[ERROR, LOG_VARIANCE], piece.skipped :] for piece, each in pairs]
        return np.nan_to_num(np.concatenate(counted, axis=1), posinf=1e100, neginf=-1e100)

    def slopes(self, point: Floats, with_scatter: bool = False) -> Slopes:
        return self._all_slopes([(point, point)], with_scatter)[0]

    def climb(self, scoring: FisherScoring, rules: Rules) -> None:
        slopes = functools.partial(self._all_slopes, with_scatter=False)
        climb(scoring, rules, self.ranks, self.filter.lanes, slopes, self._of_trials)

    def _of_trials(self, trials: list[Floats], points: Floats) -> Floats:
        if self.filter.shares_gain:  # each set of noise levels costs a filter of its own, so try only three
            for own, point in zip(trials, points, strict=True):
                _share_levels(own, point, self.filter.sizes_noise)
        return self.values(np.vstack(trials), points)

    def _all_slopes(self, places: list[tuple[Floats, Floats]], with_scatter: bool) -> list[Slopes]:
        blocks = self.filter.blocks(self.filter.colouring.lanes + 2)
        task = functools.partial(self._slopes, with_scatter=with_scatter)
        found = summed(self.ranks, task, places, self.pieces, len(blocks))
        priors = (slopes_of_priors(self.filter.problem.space, self.cube, point) for point, _ in places)
        return [each + prior for each, prior in zip(found, priors, strict=True)]

    @np.errstate(all="ignore")
    def _slopes(self, place: tuple[Floats, Floats], piece: Piece, team: Ranks, with_scatter: bool) -> Slopes:
        """The bend is that from a point towards an earlier one. Only the team's root gets the sums."""
        (point, earlier), nudges = place, self.nudges(place[0])
        others = np.vstack([point + self.filter.colouring.moves(nudges), earlier])
        lanes = self.filter.colouring.and_own_lanes(1)
        total, gradient = 0.0, np.zeros(lanes.owners.shape)
        products, scatter = np.zeros((2, *lanes.owners.shape, lanes.lanes))
        for each in self.for_colours(self.differences(point, others, piece, team), piece):
            total += each.density.cumsum()[-1:].sum()
            gradient += each.gradient
            products += each.products(each)
            if with_scatter:
                scatter += each.scatter
        gradient, products, scatter = (
            lanes.total(gradient),
            *(lanes.total(x, lanes) for x in (products, scatter)),
        )
        square = np.outer(nudges, nudges)
        information = products[:-1, :-1] / square
        bend = products[:-1, -1] / nudges - information @ (earlier - point)
        value = total if math.isfinite(total) else -math.inf
        return Slopes(value, gradient[:-1] / nudges, information, bend, scatter[:-1, :-1] / square)

    def sensitivities(self, point: Floats, piece: Piece) -> Iterator[Differences]:
        """A column for each parameter, per unit moved. What is not finite is 0."""
        nudges, colouring, at = self.nudges(point), self.filter.colouring, 0
        observations = self.filter.counted_places(piece)[:, 1]
        for each in self.differences(point, point + colouring.moves(nudges), piece):
            if len(colouring.owners) > 1:
                owners = colouring.owners[observations[at : (at := at + len(each.standard))]]
                each = each.by_parameter(owners, len(point))
            yield each.per(nudges)

    def for_colours(self, chunks: Iterator[Differences], piece: Piece) -> Iterator[Differences]:
        """With each observation apart, if a lane stands for other parameters in each."""
        if (count := len(self.filter.colouring.owners)) == 1:
            yield from chunks
            return
        places, at = self.filter.counted_places(piece), 0
        for each in chunks:
            yield each.by_observation(places[at : (at := at + len(each.standard))], count)

    def nudges(self, point: Floats) -> Floats:
        return np.where(point < 0.5, 1, -1) * constants.NUDGES[self.filter.precision]

    def differences(
        self, point: Floats, others: Floats, piece: Piece, team: Ranks | None = None, own_gains: bool = False
    ) -> Iterator[Differences]:
        """Of the measurements that count, a chunk at a time. Collective in the team; its root gets them."""
        values, kinds = self.cube.to_natural(np.vstack([point, others])), [ERROR, LOG_VARIANCE, LOG_DENSITY]
        for chunk in self.filter.counted(
            values, piece, self.dt, kinds, None if own_gains else values[0], team
        ):
            if team is None or team.is_root:
                yield Differences.of(chunk, self.filter.outlier)


def _share_levels(trials: Floats, point: Floats, which: Flags) -> None:
    """Give each trial the nearest of: the usual step's levels, the boldest step's, and the present ones."""
    levels = np.vstack([trials[0], trials[TRIALS[:, 0].argmin()], point])[:, which]
    trials[:, which] = levels[((trials[:, None, which] - levels) ** 2).sum(axis=2).argmin(axis=1)]
