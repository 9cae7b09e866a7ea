"""Iterated filtering (IF2; Ionides et al., 2015): each pass goes on from the last one's population."""

import dataclasses
from collections.abc import Callable

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.smoother.cooling import pass_of
from pmsossm.smoother.memory import check_memory
from pmsossm.smoother.output import Effort, FilterRows, Outcome, StateRows
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother

_AVERAGED_SHARE = 0.25  # of the passes
_LEAST_SPREAD = 1e-3  # of a parameter's range, added to Q once: the first pass may have collapsed


class IteratedSmoother:
    """A `Smoother` of any number of passes. The first is the same whatever follows it."""

    def __init__(self, problem: SmootherProblem, ranks: Ranks, saved: Saved | None = None) -> None:
        check_memory(problem, ranks)  # of the last pass, which needs the most
        self._problem, self._ranks, self.passes = problem, ranks, problem.settings.passes
        self.index = 0
        self._loss = 0.0  # of the pass before this one
        self._estimates = np.empty((0, len(problem.space.free)))  # of earlier passes, on the search's scale
        self._spent: Effort | None = None
        if saved and self.passes > 1:
            self._loss, self._estimates = float(saved.shared("passes/loss")), saved.shared("passes/estimates")
            self.index = len(self._estimates)
        self._smoother = Smoother(pass_of(problem, self.index, self._loss), ranks)
        if saved:
            self._smoother.restore(saved)

    @property
    def step(self) -> int:
        """Counted through all the passes."""
        return self.index * self._problem.steps + self._smoother.step

    @property
    def reporting(self) -> bool:
        """Whether this is the last pass, the only one whose rows are whole."""
        return self.index == self.passes - 1

    @property
    def done(self) -> bool:
        return self.reporting and self._smoother.done

    def run(self, interrupt: Callable[[], int] = lambda: 0) -> int:
        """A stretch of one pass. Drain it before the next call, and before a snapshot."""
        if self._smoother.done and not self.reporting:
            self._begin_next()
        return self._smoother.run(interrupt)

    def _begin_next(self) -> None:
        space, legacy = self._problem.space, self._smoother.legacy()
        self._estimates, self._spent = self._with_this_pass(self._smoother.outcome()), self.effort()
        self._loss, self.index = self._smoother.loss, self.index + 1
        if self.index == 1:
            spans = space.to_search(space.upper) - space.to_search(space.lower)
            legacy.kernel[np.diag_indices(len(spans))] += (_LEAST_SPREAD * spans) ** 2
        del self._smoother  # its buffers make room for the next one's
        self._smoother = Smoother(pass_of(self._problem, self.index, self._loss), self._ranks, legacy)

    def _with_this_pass(self, outcome: Outcome) -> Floats:
        return np.vstack([self._estimates, self._problem.space.to_search(outcome.estimate)])

    def drain(self) -> tuple[FilterRows, StateRows]:
        return self._smoother.drain()

    def outcome(self) -> Outcome:
        outcome, space = self._smoother.outcome(), self._problem.space
        if self.passes == 1:
            return outcome
        late = self._with_this_pass(outcome)[-max(int(_AVERAGED_SHARE * self.passes), 1) :]
        estimate = np.clip(space.from_search(late.mean(axis=0)), space.lower, space.upper)
        return dataclasses.replace(outcome, estimate=estimate)

    def estimates(self) -> Floats:
        """Of each pass, in natural units."""
        return self._problem.space.from_search(self._with_this_pass(self._smoother.outcome()))

    def effort(self) -> Effort:
        return self._smoother.effort() + self._spent if self._spent else self._smoother.effort()

    def snapshot(self) -> Snapshot:
        own = self._smoother.snapshot()
        more = {"passes/loss": np.array(self._loss), "passes/estimates": self._estimates}
        return Snapshot(own.shared | more, own.pieces) if self.passes > 1 else own
