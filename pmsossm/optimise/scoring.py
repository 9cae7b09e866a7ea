"""Fisher scoring from several starts, which race: those that meet or fall behind are dropped."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Flags, Floats, Indices
from pmsossm.optimise.steps import TRIALS, Slopes, trial_points

CLIMBING, RESTING, DROPPED = range(3)


class Rules(NamedTuple):
    tolerance: float  # a start rests once it gains less
    iterations: int
    wanted: int  # starts that are never dropped for being behind
    slack: float = 0.0


@dataclass
class FisherScoring:
    """One row to a start. Only `propose` does linear algebra, so copies told the same agree."""

    points: Floats
    earlier: Floats  # where each was before its last step
    values: Floats
    gains: Floats  # in its last iteration; infinite before the first
    damping: Floats
    status: Indices
    leader: Indices  # the start that each has joined, or itself
    waiting: Flags  # for their turn in this iteration
    iteration: int = 0

    @classmethod
    def at(cls, points: Floats) -> "FisherScoring":
        unknown, every = np.full(len(points), np.inf), np.arange(len(points))
        damping = np.full(len(points), constants.FIRST_DAMPING)
        return cls(points.copy(), points.copy(), -unknown, unknown, damping, 0 * every, every, every >= 0)

    @property
    def best(self) -> int:
        return int(np.where(self.status == DROPPED, -np.inf, self.values).argmax())

    @property
    def point(self) -> Floats:
        return self.points[self.best]

    @property
    def converged(self) -> bool:
        return bool(self.status[self.best] == RESTING)

    def ask(self, most: int) -> Indices:
        """The starts whose slopes are wanted next; none at the end. How many go at once changes no number."""
        return np.flatnonzero(self.waiting)[:most]

    def propose(self, start: int, slopes: Slopes) -> Floats:
        """The points whose values are wanted."""
        return trial_points(self.points[start], self.earlier[start], slopes, float(self.damping[start]))

    def tell(self, start: int, here: float, trials: Floats, values: Floats, rules: Rules) -> None:
        best, self.waiting[start] = int(values.argmax()), False
        if values[best] > here:
            self.gains[start], self.earlier[start] = values[best] - here, self.points[start]
            self.points[start], self.values[start] = trials[best], values[best]
            self.damping[start] = np.clip(
                self.damping[start] * TRIALS[best, 0], constants.LEAST_DAMPING, 1e15
            )
        else:
            self.values[start], self.gains[start] = here, 0.0
        if not self.waiting.any():
            self.iteration += 1
            self._thin_out(rules)
            self.waiting = (self.status == CLIMBING) & (self.iteration < rules.iterations)

    def add(self, points: Floats, damping: float) -> Indices:
        """Further starts, for `restart` to take up."""
        more = FisherScoring.at(points)
        more.leader, more.damping[:] = more.leader + len(self.points), damping
        for name in vars(more).keys() - {"iteration"}:
            setattr(self, name, np.concatenate([getattr(self, name), getattr(more, name)]))
        return more.leader

    def restart(self, starts: Indices) -> None:
        """Go on with these alone, on a function that has changed."""
        self.status[:], self.iteration = DROPPED, 0
        self.status[starts], self.gains[starts] = CLIMBING, np.inf
        self.waiting = self.status == CLIMBING

    def _thin_out(self, rules: Rules) -> None:
        points, values, status = self.points, self.values, self.status
        status[(status == CLIMBING) & ~(self.gains >= rules.tolerance)] = RESTING
        kept: list[int] = []
        for start in np.argsort(-values, kind="stable"):
            if status[start] == DROPPED:
                continue
            near = np.abs(points[start] - points[kept]).max(axis=1) < constants.SAME_PLACE
            twins = np.flatnonzero(near & (values[start] > values[kept] - constants.SAME_VALUE))
            if len(twins):
                self.leader[self.leader == start] = kept[twins[0]]
            hope = float(values[start]) + constants.HOPE * float(self.gains[start]) + rules.slack
            behind = len(kept) >= rules.wanted and hope < values[kept[rules.wanted - 1]]
            if len(twins) or (behind and self.iteration > 2):
                status[start] = DROPPED
            else:
                kept.append(start)
