"""Maximum likelihood for a channel without state noise, under voltage clamp: nonlinear least squares."""

import dataclasses

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import Piece
from pmsossm.filters.thinning import thinned
from pmsossm.kernels.samples import usual_step
from pmsossm.methods import diagnosis
from pmsossm.methods.comparison import Comparison
from pmsossm.methods.maximum_likelihood import MaximumLikelihood
from pmsossm.methods.method import Fit
from pmsossm.methods.objective import Objective
from pmsossm.methods.search import Search
from pmsossm.problem import Problem

_SEARCH_SAMPLES = 2000  # in all, besides those after the steps
_DRAWS_PER_START = 64
_WIDE_NOISE = 0.8  # in the cube; the same for all draws, so that their errors alone rank them


class ClampLeastSquares(MaximumLikelihood):
    """The likelihood is exact, but nothing pulls a wrong state back. So each recording is run whole.

    The smoother cannot track such a model, and its estimate is only one of the starts.
    """

    name = "least squares"

    @staticmethod
    def applies(fit: Fit) -> bool:
        return fit.goal == "parameters" and fit.problem.is_noiseless_clamp

    def _plan(self) -> tuple[list[Objective], Floats]:
        problem, ranks = self._fit.problem, self._fit.ranks
        # Between two samples the command is constant, and one step is exact for a gate. Halving checks it.
        if "dt" not in self._fit.settings.smoother.model_fields_set:
            self._dt = usual_step(problem.time, float(np.ptp(problem.time)) or self._dt)
        stride = max(sum(len(each.time) for each in problem.recordings) // _SEARCH_SAMPLES, 1)
        few = dataclasses.replace(problem, recordings=tuple(thinned(r, stride) for r in problem.recordings))
        first = Objective(KalmanFilter(few, ranks), whole_recordings(few), stride * self._dt, ranks)
        own = ranks.on_root(lambda: first.cube.to_cube(self._smoothed.estimate))
        return [first, Objective(self._filter, whole_recordings(problem), self._dt, ranks)], self._starts(
            first, own, 0
        )

    def _starts(self, objective: Objective, own: Floats, attempt: int) -> Floats:
        """`own`, and the best of many points from all over the bounds."""
        problem, count = self._fit.problem, self._fit.settings.refine.starts
        drawn = np.random.default_rng([problem.seed, attempt]).random((_DRAWS_PER_START * count, len(own)))
        drawn[:, np.isin(problem.space.free, list(diagnosis.noise_levels(problem.model)))] = _WIDE_NOISE
        return np.vstack([own, drawn[np.argsort(-objective.values(drawn), kind="stable")]])[:count]

    def _retry(self) -> bool:
        """Draw anew, unless a second start confirms the best. A real cell's errors are always correlated."""
        scoring = self._search.scoring
        close = scoring.values[scoring.leader] > scoring.values[scoring.best] - self._agreement
        scoring.leader[close] = scoring.best
        if close.sum() > 1 or len(close) == 1 or self._retries == constants.RETRIES:
            return False
        self._retries += 1
        self._reference = scoring.point.copy()
        starts = self._starts(self._objectives[0], self._reference, self._retries)
        self._search = Search(self._objectives, starts, self._rules)
        return True

    def _compare(self) -> Comparison:
        return Comparison()

    def finish(self) -> None:
        findings = self._fit.findings
        super().finish()
        if findings.refinement and findings.refinement.accepted:  # the first pass's doubts are then moot
            findings.warnings[:] = findings.refinement.warnings


def whole_recordings(problem: Problem) -> list[Piece]:
    return [Piece(index, 0, len(each.time), 0) for index, each in enumerate(problem.recordings)]
