"""What the methods that refine the smoother's estimate have in common."""

import abc
from collections.abc import Callable

from pmsossm.kernels.samples import usual_step
from pmsossm.methods.diagnosis import obstacle
from pmsossm.methods.method import Fit, Method, Step
from pmsossm.methods.outcome import Refinement, declined
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.smoother.problem import SmootherProblem


class Refiner(Method):
    stage, clock = "refining", "refine"

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        assert fit.findings.outcome is not None
        self._fit, self._smoothed, self._obstacle = fit, fit.findings.outcome, obstacle(fit.problem)
        self._dt = usual_step(fit.problem.time, fit.settings.smoother.dt)
        if not self._obstacle:
            self._begin(saved)

    @property
    def progress(self) -> float:
        return 1.0 if self._obstacle else self._progress()

    def run(self, interrupt: Callable[[], int]) -> Step:
        self._advance()
        return Step(interrupt())

    def finish(self) -> None:
        findings = self._fit.findings
        found = declined(self._smoothed.estimate, self._obstacle) if self._obstacle else self._outcome()
        findings.refinement = found = self._fit.ranks.broadcast(
            found
        )  # linear algebra may round otherwise elsewhere
        if found.accepted and SmootherProblem.first_of(self._fit.problem, self._fit.settings).scouting:
            findings.warnings.clear()  # nothing of that pass is left, and the next is judged in its place
        replaced = " (This was in the first pass, which refinement replaced.)" * found.accepted
        findings.warnings[:] = [*(each + replaced for each in findings.warnings), *found.warnings]

    @abc.abstractmethod
    def _begin(self, saved: Saved | None) -> None: ...

    @abc.abstractmethod
    def _progress(self) -> float: ...

    @abc.abstractmethod
    def _advance(self) -> None: ...

    @abc.abstractmethod
    def _outcome(self) -> Refinement:
        """Which collective calls it makes must depend only on what all ranks share."""

    @abc.abstractmethod
    def snapshot(self) -> Snapshot: ...
