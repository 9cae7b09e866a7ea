"""The search for the highest likelihood: many starts on a little data, a few on more, then finer steps."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved
from pmsossm.refine.climbing import Climbers, Terrain
from pmsossm.refine.intervals import PRIOR_INFORMATION
from pmsossm.refine.likelihood import Likelihood
from pmsossm.refine.pieces import Piece, samples_in
from pmsossm.refine.starts import along_ridges, scattered
from pmsossm.refine.steps import bounded_step
from pmsossm.refine.whiteness import whiteness

CLIMBING, RESTING, DROPPED = range(3)
# Starts that end this close in log-likelihood, and this much more for each value, share an optimum.
_AGREEMENT, _AGREEMENT_PER_VALUE = 10.0, 1e-3
_FIRST_DAMPING, _PROBE_DAMPING = 1e3, 1e2
_RIVAL = 6.0  # an optimum that falls short by less is still followed at the next halving
# A start rests once its iterations gain less log-likelihood than this: on part of the data, and on all.
_ROUGH, _EXACT = 0.3, 0.03
_ROUGH_PER_SAMPLE = 5e-4  # the same where the model is only approximate
_ROUGH_ITERATIONS = 30
_FINALISTS = 4
_HOPE = 12  # a start is dropped if this many iterations like its last would leave it behind
_SAME_HEIGHT, _SAME_PLACE = 2.0, 0.05
# The error is of second order in the step, so a halving that moves the optimum by d leaves an error of d / 3.
# This gain is a move of one standard deviation in the worst direction.
_SETTLED_GAIN = 0.5
_MOST_HALVINGS = 5
_MOST_RETRIES = 2


class Aim(enum.Enum):
    EXACT = enum.auto()  # the optimum to well within its uncertainty, at a step that does not bias it
    ROUGH = enum.auto()


@dataclass(frozen=True)
class Plan:
    levels: list[list[Piece]]  # ever larger parts of the data; the last is all of it
    starts: Floats
    dt: float
    iterations: int
    aim: Aim
    seed: int


class Search:
    """All calls are collective."""

    def __init__(self, likelihood: Likelihood, plan: Plan, ranks: Ranks) -> None:
        self._likelihood, self._plan, self._ranks = likelihood, plan, ranks
        starts, count = plan.starts, len(plan.starts)
        self.climbers = Climbers.at(starts, _FIRST_DAMPING)
        self.status = np.full(count, CLIMBING)
        self.leader = np.arange(count)  # the start that each has joined, or itself
        self._waiting = np.ones(count, bool)  # for their turn in this iteration
        self._reference = starts[0].copy()  # the best point before the last retry or halving
        self.retries = self.level = self.halvings = self.iteration = 0
        self.done = self.converged = self.step_settled = False

    @property
    def dt(self) -> float:
        return self._plan.dt / 2**self.halvings

    @property
    def terrain(self) -> Terrain:
        return Terrain(self._likelihood, self._plan.levels[self.level], self.dt, self._ranks)

    @property
    def best(self) -> int:
        return int(np.where(self.status == DROPPED, -np.inf, self.climbers.heights).argmax())

    @property
    def point(self) -> Floats:
        return self.climbers.points[self.best]

    @property
    def progress(self) -> float:
        within, levels = 1 - 0.92**self.iteration, len(self._plan.levels)
        passed = levels + 1 - 0.5 ** (self.halvings - 1 + within) if self.halvings else self.level + within
        return 1.0 if self.done else passed / (levels + (self._plan.aim is Aim.EXACT))

    @property
    def agreement(self) -> float:
        """The filter's own errors roughen the summit, the more so the more data there are."""
        values = samples_in(self._plan.levels[-1]) * self._likelihood.observations
        return _AGREEMENT + _AGREEMENT_PER_VALUE * values

    @property
    def _on_all_data(self) -> bool:
        return self.level == len(self._plan.levels) - 1

    def end_heights(self) -> Floats:
        """Where each start ended, on the present terrain."""
        return self.terrain.heights(self.climbers.points[self.leader])

    def advance(self) -> None:
        """One iteration for as many starts as there are ranks. How they are grouped changes no number."""
        turn = np.flatnonzero(self._waiting)[: self._ranks.size]
        self.terrain.climb(self.climbers, turn)
        self._waiting[turn] = False
        if self._waiting.any():
            return
        self.iteration += 1
        self._thin_out()
        exact = self._on_all_data and self._plan.aim is Aim.EXACT
        limit = self._plan.iterations if exact else min(self._plan.iterations, _ROUGH_ITERATIONS)
        if self.iteration >= limit or not (self.status == CLIMBING).any():
            self.converged = self.status[self.best] == RESTING
            if not self._on_all_data:
                self._widen()
            elif not exact or not np.isfinite(self.climbers.heights[self.best]):
                self.done = True
            elif self.halvings or not self._try_again():
                self._halve_step()
        self._waiting = self.status == CLIMBING

    def _tolerance(self) -> float:
        if self._plan.aim is Aim.ROUGH:
            return _ROUGH_PER_SAMPLE * samples_in(self._plan.levels[self.level])
        return _EXACT if self._on_all_data else _ROUGH

    def _thin_out(self) -> None:
        points, heights, gains = self.climbers.points, self.climbers.heights, self.climbers.gains
        status, wanted = self.status, 1 if self.halvings else 2 if self._on_all_data else _FINALISTS
        slack = _RIVAL if self.halvings else 0.0
        status[(status == CLIMBING) & ~(gains >= self._tolerance())] = RESTING
        kept: list[int] = []
        for start in np.argsort(-heights, kind="stable"):
            if status[start] == DROPPED:
                continue
            twins = [
                other
                for other in kept
                if heights[start] > heights[other] - _SAME_HEIGHT
                and np.abs(points[start] - points[other]).max() < _SAME_PLACE
            ]
            if twins:
                self.leader[self.leader == start] = twins[0]
            behind = (
                len(kept) >= wanted
                and heights[start] + _HOPE * gains[start] + slack < heights[kept[wanted - 1]]
            )
            if twins or (behind and self.iteration > 2):
                status[start] = DROPPED
            else:
                kept.append(start)

    def _widen(self) -> None:
        """Go on to more data with the starts that do best on it."""
        self.level += 1
        climbers, first = self.climbers, self._reference
        own = np.flatnonzero(self.leader == np.arange(len(self.leader)))
        heights = self.terrain.heights(np.vstack([climbers.points[own], first]))
        climbers.heights[own] = heights[:-1]
        count = _FINALISTS if self.level == 1 and self._plan.aim is Aim.EXACT else 2
        finalists = own[np.argsort(-heights[:-1], kind="stable")][:count]
        if heights[-1] > climbers.heights[finalists[-1]]:  # a part of the data can mislead every start
            followers = np.flatnonzero(self.leader == finalists[-1])
            self.leader[followers] = followers
            climbers.points[finalists[-1]], climbers.heights[finalists[-1]] = first, heights[-1]
        self._restart(finalists)
        climbers.damping[finalists] = _FIRST_DAMPING

    def _try_again(self) -> bool:
        """Begin anew about the best point, if no other start confirms it or it leaves correlated errors."""
        climbers, count = self.climbers, len(self.leader)
        self.leader[climbers.heights[self.leader] > climbers.heights[self.best] - self.agreement] = self.best
        if count == 1 or self.retries == _MOST_RETRIES:
            return False
        pieces = zip(self._plan.levels[-1], self.terrain.terms(self.point), strict=True)
        correlated = whiteness([terms[0, piece.skipped :] for piece, terms in pieces]).correlated
        if (self.leader == self.best).sum() > 1 and not correlated:
            return False
        self.retries, self.level, self._reference[:] = self.retries + 1, 0, self.point
        climbers.points[:] = scattered(self._reference[None], count, [self._plan.seed, self.retries])
        if self._on_all_data:  # no wider level will bring it back
            climbers.points[0] = self._reference
        climbers.damping[:], self.leader[:] = _FIRST_DAMPING, np.arange(count)
        self._restart(self.leader)
        return True

    def _halve_step(self) -> None:
        """Climb again at half the step, unless the last halving left the optimum where it was."""
        if self.step_settled or self.halvings == _MOST_HALVINGS:
            self.done = True
            return
        self._reference[:] = point = self.point
        self._likelihood.leave_out_surges(point, self.dt / 2)
        coarse = self.terrain.slopes(point)
        self.halvings += 1
        fine = self.terrain.slopes(point)
        pull = np.nan_to_num(fine.gradient - coarse.gradient)
        step = bounded_step(point, pull, np.nan_to_num(fine.information), PRIOR_INFORMATION)
        self.step_settled = bool(0.5 * pull @ step < _SETTLED_GAIN)
        if self.halvings > 1:
            self._restart(np.flatnonzero(self._shortfalls() < _RIVAL))
        elif len(self.leader) > 1 and np.isfinite(fine.information).all():
            self._restart(np.append(self.best, self._add(along_ridges(point, fine.information))))
        else:
            self._restart(np.array([self.best]))

    def _add(self, points: Floats) -> NDArray[np.intp]:
        new = np.arange(len(points)) + len(self.leader)
        self.climbers = self.climbers.joined(Climbers.at(points, _PROBE_DAMPING))
        self.leader = np.append(self.leader, new)
        self.status = np.append(self.status, np.full(len(new), DROPPED))
        return new

    def _shortfalls(self) -> Floats:
        return np.where(
            self.status == DROPPED, np.inf, self.climbers.heights[self.best] - self.climbers.heights
        )

    def rivals(self) -> list[tuple[Floats, float]]:
        """The other optima that are still in the running, each with its shortfall."""
        shortfalls = self._shortfalls()
        others = [index for index in np.flatnonzero(shortfalls < _RIVAL) if index != self.best]
        return [(self.climbers.points[index], float(shortfalls[index])) for index in others]

    def _restart(self, starts: NDArray[np.intp]) -> None:
        self.status[:], self.iteration = DROPPED, 0
        self.status[starts], self.climbers.gains[starts] = CLIMBING, np.inf

    def snapshot(self) -> dict[str, NDArray[Any]]:
        counters = [self.retries, self.level, self.halvings, self.iteration]
        counters += [self.done, self.converged, self.step_settled]
        own = {
            "status": self.status,
            "leader": self.leader,
            "waiting": self._waiting,
            "reference": self._reference,
        }
        return vars(self.climbers) | own | {"counters": np.array(counters, np.int64)}

    def restore(self, saved: Saved) -> None:
        self.climbers = Climbers(*(saved.shared(name).copy() for name in vars(self.climbers)))
        own = (saved.shared(name).copy() for name in ("status", "leader", "waiting", "reference"))
        self.status, self.leader, self._waiting, self._reference = own
        self.retries, self.level, self.halvings, self.iteration, *flags = saved.shared("counters").tolist()
        self.done, self.converged, self.step_settled = map(bool, flags)
        if self.halvings:
            self._likelihood.leave_out_surges(self._reference, self.dt)
