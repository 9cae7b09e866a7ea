"""The search for the highest likelihood: many starts on a little data, then a few on more, then finer steps."""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.climbing import Climbers, Terrain
from pmsossm.refine.likelihood import Likelihood
from pmsossm.refine.outcome import Floats
from pmsossm.refine.pieces import Piece
from pmsossm.refine.steps import LEAST_DAMPING, bounded_step

_FIRST_DAMPING = 1e3
# A start rests once its iterations gain less log-likelihood than this: on part of the data, and on all.
_ROUGH, _EXACT = 0.3, 0.02
_ROUGH_ITERATIONS = 30
_FINALISTS = 4
_HOPE = 12  # a start is dropped if this many iterations like its last would leave it behind
_SAME_HEIGHT, _SAME_PLACE = 2.0, 0.05
# The error is of second order in the step, so a halving that moves the optimum by d leaves an error of d / 3.
# A gain of 0.2 is a move of 0.6 standard deviations in the worst direction.
_SETTLED_GAIN = 0.2
_MOST_HALVINGS = 5


class Status(enum.IntEnum):
    CLIMBING = 0
    RESTING = 1
    DROPPED = 2


class Search:
    """`levels` are ever larger parts of the data; the last is all of it. All calls are collective."""

    def __init__(
        self,
        likelihood: Likelihood,
        levels: list[list[Piece]],
        starts: Floats,
        dt: float,
        iterations: int,
        ranks: Ranks,
    ) -> None:
        self._likelihood, self._levels, self._first_dt, self._ranks = likelihood, levels, dt, ranks
        self._iterations, self._anchor, count = iterations, starts[0].copy(), len(starts)
        unknown = np.full(count, np.inf)
        self.climbers = Climbers(
            starts.copy(), starts.copy(), -unknown, unknown, np.full(count, _FIRST_DAMPING)
        )
        self.status = np.full(count, Status.CLIMBING)
        self.leader = np.arange(count)  # the start that each has joined, or itself
        self._waiting = np.ones(count, bool)  # for their turn in this iteration
        self.level = self.halvings = self.iteration = 0
        self.done = self.converged = self.step_settled = False

    @property
    def dt(self) -> float:
        return self._first_dt / 2**self.halvings

    @property
    def terrain(self) -> Terrain:
        return Terrain(self._likelihood, self._levels[self.level], self.dt, self._ranks)

    @property
    def best(self) -> int:
        return int(np.where(self.status == Status.DROPPED, -np.inf, self.climbers.heights).argmax())

    @property
    def progress(self) -> float:
        within = 1 - 0.92**self.iteration
        stages = (
            self.level + 1 - 0.5 ** (self.halvings + within - 1) + 1 if self.halvings else self.level + within
        )
        return 1.0 if self.done else stages / (len(self._levels) + 1)

    @property
    def _on_all_data(self) -> bool:
        return self.level == len(self._levels) - 1

    def advance(self) -> None:
        """One iteration for as many starts as there are ranks. How they are grouped changes no number."""
        turn = np.flatnonzero(self._waiting)[: self._ranks.size]
        self.terrain.climb(self.climbers, turn)
        self._waiting[turn] = False
        if self._waiting.any():
            return
        self.iteration += 1
        self._thin_out()
        limit = self._iterations if self._on_all_data else min(self._iterations, _ROUGH_ITERATIONS)
        if self.iteration >= limit or not (self.status == Status.CLIMBING).any():
            self.converged = self.status[self.best] == Status.RESTING
            if not np.isfinite(self.climbers.heights[self.best]) and self._on_all_data:
                self.done = True
            elif self._on_all_data:
                self._halve_step()
            else:
                self._widen()
        self._waiting[:] = self.status == Status.CLIMBING

    def _thin_out(self) -> None:
        points, heights, gains = self.climbers.points, self.climbers.heights, self.climbers.gains
        status, wanted = self.status, 2 if self._on_all_data else _FINALISTS
        kept: list[int] = []
        for start in np.argsort(-heights, kind="stable"):
            if status[start] == Status.DROPPED:
                continue
            if not gains[start] >= (_EXACT if self._on_all_data else _ROUGH):
                status[start] = Status.RESTING
            twins = [
                other
                for other in kept
                if heights[start] > heights[other] - _SAME_HEIGHT
                and np.abs(points[start] - points[other]).max() < _SAME_PLACE
            ]
            if twins:
                self.leader[self.leader == start] = twins[0]
            behind = len(kept) >= wanted and heights[start] + _HOPE * gains[start] < heights[kept[wanted - 1]]
            if twins or (behind and self.iteration > 2):
                status[start] = Status.DROPPED
            else:
                kept.append(start)

    def _widen(self) -> None:
        """Go on to more data with the starts that do best on it."""
        self.level += 1
        climbers, own = self.climbers, np.flatnonzero(self.leader == np.arange(len(self.leader)))
        *heights, anchor = self.terrain.heights(np.vstack([climbers.points[own], self._anchor]))
        climbers.heights[own] = heights
        finalists = own[np.argsort(-climbers.heights[own], kind="stable")][: max(_FINALISTS // self.level, 2)]
        if anchor > climbers.heights[finalists[-1]]:  # a part of the data can mislead every start
            climbers.points[finalists[-1]], climbers.heights[finalists[-1]] = self._anchor, anchor
        self._restart(finalists)
        climbers.damping[finalists] = _FIRST_DAMPING

    def _halve_step(self) -> None:
        """Finish if half the step leaves the optimum where it is."""
        best = self.best
        if self.step_settled or self.halvings == _MOST_HALVINGS:
            self.done = True
            return
        point = self.climbers.points[best]
        coarse = self.terrain.slopes(point)
        self.halvings += 1
        fine = self.terrain.slopes(point)
        pull = np.nan_to_num(fine.gradient - coarse.gradient)
        step = bounded_step(point, pull, np.nan_to_num(fine.information), 12 + LEAST_DAMPING)
        self.step_settled = bool(0.5 * pull @ step < _SETTLED_GAIN)
        self._restart(np.array([best]))

    def _restart(self, starts: NDArray[np.intp]) -> None:
        self.status[:], self.iteration = Status.DROPPED, 0
        self.status[starts], self.climbers.gains[starts] = Status.CLIMBING, np.inf

    def snapshot(self) -> dict[str, NDArray[Any]]:
        counters = [self.level, self.halvings, self.iteration, self.done, self.converged, self.step_settled]
        own = {"status": self.status, "leader": self.leader, "waiting": self._waiting}
        return vars(self.climbers) | own | {"counters": np.array(counters, np.int64)}

    def restore(self, saved: dict[str, NDArray[Any]]) -> None:
        for name, array in self.snapshot().items():
            array[...] = saved[name]
        self.level, self.halvings, self.iteration, *flags = saved["counters"].tolist()
        self.done, self.converged, self.step_settled = map(bool, flags)
