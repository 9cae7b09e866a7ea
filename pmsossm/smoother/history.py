"""Collects what the smoother finds at each observation, and hands it out in users' units."""

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.parallel.snapshot import Saved
from pmsossm.smoother.output import FilterRows, Outcome, StateRows
from pmsossm.smoother.problem import SmootherProblem

# The parameters' mean is kept at these shares of the run, as starts for refinement.
_MILESTONES = np.geomspace(1 / 200, 1, 25)[:-1]


class History:
    def __init__(self, problem: SmootherProblem, stretch: int) -> None:
        self._problem, self._free = problem, len(problem.space.free)
        self._summaries = np.empty((stretch, 2, problem.rows))
        self._diagnostics: list[tuple[float, float, bool]] = []
        self._filtered = self._smoothed = 0  # rows handed out
        self._log_likelihood = 0.0
        self._milestones = (_MILESTONES * (problem.steps - 1)).astype(np.int64)
        self._path = np.zeros((len(_MILESTONES), self._free))
        # A kernel that keeps moving makes the last mean noisy, so the second half is averaged.
        moving = problem.settings.method != "paper" and problem.settings.scale_bounds[0] > 0
        self._averaged = (problem.steps + 1) // 2 if moving else 1
        if problem.repeated:
            self._averaged = problem.steps
        self._late_sum = np.zeros(self._free)

    @property
    def room(self) -> int:
        return len(self._summaries) - len(self._diagnostics)

    def add(self, summary: Floats, ess: float, log_likelihood: float, resampled: bool) -> None:
        self._summaries[len(self._diagnostics)] = summary
        self._diagnostics.append((ess, log_likelihood, resampled))
        self._log_likelihood += log_likelihood

    def drain(self, smoothed: list[Floats]) -> tuple[FilterRows, StateRows]:
        """Also empties `smoothed`."""
        problem, start, count = self._problem, self._filtered, len(self._diagnostics)
        summaries = self._summaries[:count]
        mean, sd = self._natural(summaries)
        ess, log_likelihood, resampled = np.array(self._diagnostics, float).reshape(count, 3).T
        passed = (start <= self._milestones) & (self._milestones < start + count)
        self._path[passed] = mean[self._milestones[passed] - start]
        late = summaries[max(problem.steps - self._averaged - start, 0) :, 0, 1 : 1 + self._free]
        self._late_sum = np.vstack([self._late_sum, late]).cumsum(axis=0)[-1]  # in order, for the same bits
        filtered = FilterRows(start, mean, sd, ess, log_likelihood, resampled > 0, summaries[:, 0, 0].copy())

        shape = (-1, 2, len(problem.recordings), len(problem.model.states))
        states = np.concatenate([np.empty(0), *(part.reshape(-1) for part in smoothed)]).reshape(shape)
        for index, recording in enumerate(problem.recordings):
            states[max(len(recording.time) - self._smoothed, 0) :, :, index] = np.nan
        rows = StateRows(self._smoothed, states[:, 0], states[:, 1])
        self._filtered, self._smoothed = start + count, self._smoothed + len(states)
        self._diagnostics.clear()
        smoothed.clear()
        return filtered, rows

    def _natural(self, summaries: Floats) -> tuple[Floats, Floats]:
        """On a log scale: the geometric mean, and the spread carried over by the slope there."""
        space = self._problem.space
        mean = np.clip(space.from_search(summaries[..., 0, 1 : 1 + self._free]), space.lower, space.upper)
        return mean, summaries[..., 1, 1 : 1 + self._free] * np.where(space.log, mean, 1.0)

    def outcome(self, summary: Floats, sample: Floats) -> Outcome:
        """`sample` holds the parameters of a few particles, on the scale of the search."""
        (last, spread), space = self._natural(summary), self._problem.space
        estimate = np.clip(space.from_search(self._late_sum / self._averaged), space.lower, space.upper)
        candidates = np.vstack([last, self._path[::-1], space.from_search(sample)])
        candidates = np.clip(candidates, space.lower, space.upper)  # rounding can step over a bound
        return Outcome(estimate, spread, self._log_likelihood, candidates)

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        return {
            "smoothed": np.array(self._smoothed),
            "log_likelihood": np.array(self._log_likelihood),
            "path": self._path,
            "late_sum": self._late_sum,
        }

    def restore(self, saved: Saved, step: int) -> None:
        self._filtered, self._smoothed = step, int(saved.shared("smoothed"))
        self._log_likelihood = float(saved.shared("log_likelihood"))
        self._path[:] = saved.shared("path")
        self._late_sum[:] = saved.shared("late_sum")
