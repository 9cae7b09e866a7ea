"""The log-likelihood of an observer's errors, taken as Cauchy, as a function on the unit cube."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Flags, Floats, Indices
from pmsossm.kernels.layout import BLOCK
from pmsossm.kernels.observer import Observer, band_of, column_of
from pmsossm.kernels.samples import seen
from pmsossm.methods.climbing import climb, slopes_of_priors
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.starts import around_the_middle
from pmsossm.neuro import prediction_constants as constants
from pmsossm.neuro.size import grow_with_size
from pmsossm.neuro.spikes import SPIKE_LEVEL
from pmsossm.neuro.thinned import Stretch, distance_to, scales_of
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.optimise.steps import Slopes
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import summed
from pmsossm.problem import Problem


@dataclass(frozen=True, eq=False)
class _Part:
    """A stretch at one horizon. But for the gains, its arrays are counted samples x observations."""

    table: Floats
    gains: Floats
    counted: Indices
    values: NDArray[np.float32]
    usual: NDArray[np.float32]  # error
    weights: NDArray[np.float32]


def _in_spikes(stretch: Stretch) -> Flags:
    found = np.zeros(stretch.values.shape, bool)
    for index, spikes in enumerate(stretch.spikes):
        if spikes is not None:
            above = np.union1d(spikes, stretch.time[stretch.values[:, index] > SPIKE_LEVEL])
            since, until = distance_to(above, stretch.time)
            found[:, index] = (until < constants.BEFORE_SPIKE) | (since < constants.AFTER_SPIKE)
    return found


def _activity(stretch: Stretch) -> Floats:
    """How far each signal moves about each sample; NaN where a spike or a gap hides that."""
    time, values = stretch.time, np.where(_in_spikes(stretch), np.nan, stretch.values)
    early, late = (np.searchsorted(time, time + sign * constants.ACTIVE_WITHIN) for sign in (-1, 1))
    return np.abs(values[np.minimum(late, len(time) - 1)] - values[early])


def _parts(stretches: list[Stretch], horizons: int) -> list[_Part]:
    activities, parts = list(map(_activity, stretches)), []
    durations, moves = np.concatenate([each.durations for each in stretches]), np.concatenate(activities)
    mean = np.nansum(moves * durations) / (durations[np.isfinite(moves)].sum() or 1.0)
    for stretch, activity in zip(stretches, activities, strict=True):
        time, spiking, known = stretch.time, _in_spikes(stretch), np.isfinite(stretch.values)
        ticks = np.floor((time - time[0]) / constants.COUNTED_EVERY + 1e-6)
        counted = np.flatnonzero((np.diff(ticks, prepend=-1) > 0) | spiking.any(axis=1))
        relative = np.nan_to_num(activity / mean, nan=1.0) if mean else 1.0
        emphasis = np.where(spiking, constants.SPIKE_WEIGHT, 1 + constants.ACTIVE_SHARE * (relative - 1))
        weights = np.add.reduceat(stretch.durations, counted) * (emphasis * known)[counted]
        weights *= constants.ERRORS / (durations.sum() or 1.0)
        for horizon in constants.HORIZONS[:horizons]:
            memory, usual = np.where(spiking[..., None], constants.IN_SPIKES, horizon).transpose(2, 0, 1)
            gains = -np.expm1(-np.diff(time, prepend=time[0])[:, None] / memory) * known
            own = (np.nan_to_num(stretch.values[counted]), usual[counted], weights)
            parts.append(_Part(stretch.table, gains, counted, *(each.astype(np.float32) for each in own)))
    return parts


def _middle_and_growth(problem: Problem) -> tuple[Floats, Floats]:
    """The first start, and the move in the cube that makes the cell e times as large."""
    middle, cube = around_the_middle(problem, 1, 0)[0], Coordinates(problem.space)
    return middle, np.where(grow_with_size(problem), cube.to_natural(middle) / cube.slope(middle), 0.0)


class ObserverObjective:
    """With so many `horizons`, the user's priors, and a pull to the middle. Calls are collective."""

    def __init__(
        self, problem: Problem, observer: Observer, stretches: list[Stretch], horizons: int, ranks: Ranks
    ) -> None:
        self._problem, self._observer, self._ranks = problem, observer, ranks
        self._parts, self._scales = _parts(stretches, horizons), scales_of(problem).astype(np.float32)
        self._cube = Coordinates(problem.space)
        self._middle, self._growth = ranks.on_root(lambda: _middle_and_growth(problem))
        # The inverse of a covariance in which the size has a spread of its own.
        loose = constants.PRIOR * constants.SIZE_SPREAD**2
        shared = np.outer(self._growth, self._growth) * loose / (1 + loose * (self._growth**2).sum())
        self._pull = constants.PRIOR * (np.eye(len(shared)) - shared)

    def resized(self, points: Floats) -> Floats:
        """All are scaled alike, to the size of cell at which the first does best."""
        if not self._growth.any() or not constants.SIZE_SPREAD:
            return points
        moves = np.outer(np.linspace(-1, 1, BLOCK["single"]) * 0.45 / self._growth.max(), self._growth)
        return np.clip(points + moves[self.values(np.clip(points[0] + moves, 0, 1)).argmax()], 0, 1)

    def values(self, points: Floats) -> Floats:
        blocks = np.split(points, range(BLOCK["single"], len(points), BLOCK["single"]))
        found = summed(self._ranks, lambda block, part, _: self._values(block, part), blocks, self._parts)
        priors = self._problem.space.log_prior(self._cube.to_natural(points))
        return np.concatenate(found) + priors + [self._of_pull(point).value for point in points]

    def slopes(self, places: list[tuple[Floats, Floats]]) -> list[Slopes]:
        """The bend is that from each point towards an earlier one."""
        found = summed(self._ranks, lambda place, part, _: self._slopes(*place, part), places, self._parts)
        return [
            each + slopes_of_priors(self._problem.space, self._cube, point) + self._of_pull(point)
            for each, (point, _) in zip(found, places, strict=True)
        ]

    def climb(self, scoring: FisherScoring, rules: Rules) -> None:
        lanes = BLOCK["single"]
        climb(scoring, rules, self._ranks, lanes, self.slopes, lambda each, _: self.values(np.vstack(each)))

    def _of_pull(self, point: Floats) -> Slopes:
        away, information = point - self._middle, self._pull
        gradient = -(information * away).sum(axis=1)
        return Slopes(0.5 * float((gradient * away).sum()), gradient, information, 0 * away, information)

    def _errors(self, points: Floats, part: _Part) -> Floats:
        """Counted values x points, each in its usual size."""
        model, table, means = self._problem.model, part.table.copy(), []
        rows = self._problem.columns(self._cube.to_natural(points))
        for name, gains, scale in zip(model.observations, part.gains.T, self._scales, strict=True):
            table[:, column_of(model, seen(name).name)], rows[band_of(name)] = gains, constants.BAND / scale
        for samples, chunk in self._observer.chunks(rows, table, len(points)):
            first, last = np.searchsorted(part.counted, [samples.start, samples.stop])
            means.append(chunk[part.counted[first:last] - samples.start])
        errors = np.concatenate(means) * self._scales[:, None] - part.values[..., None]
        return (errors / part.usual[..., None]).reshape(-1, len(points))

    @staticmethod
    def _total(errors: Floats, part: _Part) -> Floats:
        """Summed in order, so that a point's value does not depend on the others in its block."""
        terms = np.log1p(errors * errors) * part.weights.reshape(-1, 1)
        total = -0.5 * terms.cumsum(axis=0, dtype=np.float64)[-1]
        return np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def _values(self, points: Floats, part: _Part) -> Floats:
        return self._total(self._errors(points, part), part)

    @np.errstate(all="ignore")
    def _slopes(self, point: Floats, earlier: Floats, part: _Part) -> Slopes:
        """Gauss-Newton's, with less weight for a large error, and for one that hangs on the parameters."""
        nudges = np.where(point < 0.5, constants.NUDGE, -constants.NUDGE)
        errors = self._errors(np.vstack([point, point + np.diag(nudges), earlier]), part)
        here = errors[:, :1]
        changes = errors[:, 1:] - here
        leverage = np.linalg.norm(changes[:, :-1], axis=1, keepdims=True) / (
            constants.LEVERAGE * constants.NUDGE
        )
        roots = np.sqrt(part.weights.reshape(-1, 1) / ((1 + here * here) * np.hypot(1, leverage)))
        changes = (changes * roots).astype(np.float64)
        products, gradient = changes.T @ changes, -(here * roots)[:, 0] @ changes[:, :-1] / nudges
        information = products[:-1, :-1] / np.outer(nudges, nudges)
        bend = products[:-1, -1] / nudges - information @ (earlier - point)
        return Slopes(float(self._total(here, part)[0]), gradient, information, bend, information)
