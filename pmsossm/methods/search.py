"""The search for the optimum's neighbourhood: many starts on a little data, then a few on more."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import ERROR, KalmanFilter
from pmsossm.filters.pieces import Piece
from pmsossm.methods.objective import Objective
from pmsossm.methods.saving import fields_of, restored
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.parallel.snapshot import Saved


def quickest(objective: Objective, point: Floats) -> KalmanFilter:
    """Collective. The filter in single precision, with twice the lanes, if that will do at `point`."""
    if objective.filter.linear:  # the search is short
        return objective.filter
    single = KalmanFilter(objective.filter.problem, objective.ranks, "single")
    single.localise(objective.filter.reach)
    pairs = zip(
        *(dataclasses.replace(objective, filter=f).innovations(point) for f in (single, objective.filter)),
        strict=True,
    )
    with np.errstate(invalid="ignore"):
        errors = np.concatenate(
            [np.nan_to_num(abs(a - b)[ERROR], nan=np.inf)[np.isfinite(b[ERROR])] for a, b in pairs]
        )
    return single if np.sum(errors < constants.ROUNDING) > 0.9 * len(errors) else objective.filter


class Search:
    """All calls are collective. `objectives` are on ever larger parts of the data, and last on all."""

    def __init__(
        self, objectives: list[Objective], starts: Floats, rules: Callable[[list[Piece]], Rules]
    ) -> None:
        self._objectives, self._first, self._rules = objectives, starts[0], rules
        self.scoring, self.level = FisherScoring.at(starts), 0

    @property
    def objective(self) -> Objective:
        return self._objectives[self.level]

    @property
    def done(self) -> bool:
        return self.level == len(self._objectives) - 1 and not self.scoring.waiting.any()

    @property
    def progress(self) -> float:
        return 1.0 if self.done else (self.level + 1 - 0.92**self.scoring.iteration) / len(self._objectives)

    def advance(self) -> None:
        if self.scoring.waiting.any():
            self.objective.climb(self.scoring, self._rules(self.objective.pieces))
            return
        # Go on to more data with the starts that do best on it.
        scoring, wanted = self.scoring, self._rules(self.objective.pieces).wanted
        self.level += 1
        own = np.flatnonzero(scoring.leader == np.arange(len(scoring.leader)))
        values = self.objective.values(np.vstack([scoring.points[own], self._first]))
        scoring.values[own], of_first = values[:-1], values[-1]
        finalists = own[np.argsort(-scoring.values[own], kind="stable")][: wanted if self.level == 1 else 2]
        if of_first > scoring.values[last := finalists[-1]]:  # a part of the data can mislead every start
            followers = np.flatnonzero(scoring.leader == last)
            scoring.leader[followers], scoring.points[last], scoring.values[last] = (
                followers,
                self._first,
                of_first,
            )
        scoring.restart(finalists)
        scoring.damping[finalists] = constants.FIRST_DAMPING

    def snapshot(self) -> dict[str, Any]:
        return fields_of(self.scoring, "scoring") | {"search/level": np.array(self.level)}

    def restore(self, saved: Saved) -> None:
        self.scoring, self.level = (
            restored(FisherScoring, "scoring", saved),
            int(saved.shared("search/level")),
        )
