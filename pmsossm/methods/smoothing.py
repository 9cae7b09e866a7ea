"""The particle smoother as methods of a fit: with free parameters, and again at the refined ones."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from pmsossm.errors import RunError
from pmsossm.methods.method import Fit, Method, Step
from pmsossm.neuro.quiet import with_longer_quiet_steps
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.smoother.iterated import IteratedSmoother
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.warnings import smoother_warnings, unsettled

PARTICLES_PER_RANK = 256  # with fewer, a rank spends more on the reductions than it saves
_SCOUTING_STRIDE = 8  # moves and moments would otherwise take as long as the dynamics
_UNCHECKED = (
    "The passes have settled, but they can come to rest where parameters make up for each other, so single "
    "estimates may be far off. Refinement follows such ridges, and gives intervals."
)


def hastened(problem: SmootherProblem) -> SmootherProblem:
    """A pass that is only scouting moves the parameters less often, and hurries through quiet stretches."""
    if not problem.scouting:
        return problem
    return dataclasses.replace(with_quiet_steps(problem), stride=min(_SCOUTING_STRIDE, problem.steps))


def with_quiet_steps(problem: SmootherProblem) -> SmootherProblem:
    settings = problem.settings  # Euler's steps would be unstable
    return with_longer_quiet_steps(problem, settings.dt) if settings.integrator == "exponential" else problem


class Pass(Method):
    """On the first `team` ranks. The others only follow its progress."""

    def _begin(self, fit: Fit, problem: SmootherProblem, team: int, saved: Saved | None) -> None:
        self._fit, self._problem, self._held = fit, problem, contextlib.ExitStack()
        self._steps = problem.steps * problem.settings.passes
        self._smoother, self._step, self._failure = None, 0, ""
        ranks = self._held.enter_context(fit.ranks.grouped_by(fit.ranks.rank < team))
        with fit.ranks.together() if team < fit.ranks.size else contextlib.nullcontext():
            if fit.ranks.rank < team:
                self._smoother = IteratedSmoother(problem, ranks, saved)
        self._step = fit.ranks.broadcast(self._smoother.step if self._smoother else 0)

    @property
    def progress(self) -> float:
        return 1.0 if self._failure else self._step / self._steps

    def run(self, interrupt: Callable[[], int]) -> Step:
        step, smoother = Step(), self._smoother
        if smoother:
            request = 0
            try:
                request = smoother.run(interrupt)
            except RunError as error:  # every particle died, on all ranks at once
                self._failure = str(error)
            rows, states = smoother.drain()
            facts = [f"pass {smoother.index + 1} of {smoother.passes}"] if smoother.passes > 1 else []
            facts += [f"effective size {rows.ess.mean():,.0f}"] if len(rows.ess) else []
            step = Step(request, detail=", ".join(facts))
            if smoother.reporting:
                step = dataclasses.replace(step, rows=rows, states=states)
        self._step, self._failure = self._fit.ranks.broadcast(
            (smoother.step if smoother else 0, self._failure)
        )
        return step if smoother else Step(interrupt())

    def snapshot(self) -> Snapshot:
        return self._smoother.snapshot() if self._smoother else Snapshot()


class SelfOrganizingSmoother(Pass):
    name, stage, clock = "self-organizing smoother", "smoothing", "smoother"

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        problem = hastened(SmootherProblem.first_of(fit.problem, fit.settings))
        if not problem.space.free:  # further passes would have nothing to carry over
            problem = problem.with_settings(passes=1)
        if saved:
            problem = problem.with_settings(particles=saved.length("particles"))
        self._begin(fit, problem, fit.ranks.size, saved)

    @staticmethod
    def applies(fit: Fit) -> bool:
        return True

    def finish(self) -> None:
        assert self._smoother is not None
        findings, ranks = self._fit.findings, self._fit.ranks
        with ranks.together():
            if self._failure:
                raise RunError(self._failure)
        findings.outcome = ranks.broadcast(self._smoother.outcome())  # exp() may round otherwise elsewhere
        findings.effort = ranks.allgather(dataclasses.asdict(self._smoother.effort()))
        if self._smoother.passes > 1 and self._fit.goal is None:
            estimates, names = ranks.broadcast(self._smoother.estimates()), self._fit.problem.space.free
            findings.warnings += unsettled(names, estimates, findings.outcome.spread) or [_UNCHECKED]

    def doubts(self, recorded: Callable[[], tuple[Any, ...]]) -> list[str]:
        return smoother_warnings(self._problem, *recorded())
