"""The particle smoother as methods of a fit: with free parameters, and again at the refined ones."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from pmsossm.errors import RunError
from pmsossm.methods.kalman_smoothing import KalmanStateSmoother
from pmsossm.methods.method import Fit, Method, Step
from pmsossm.neuro.rig.found import Rig
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.smoother.iterated import IteratedSmoother
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.warnings import smoother_warnings, unsettled

# With nothing free the default is few particles, and too few ancestors would survive the lag.
_PARTICLES_AGAIN = 2000
PARTICLES_PER_RANK = 256  # with fewer, a rank spends more on the reductions than it saves
_UNCHECKED = (
    "The passes have settled, but they can come to rest where parameters make up for each other, so single "
    "estimates may be far off. Refinement follows such ridges, and gives intervals."
)


def most_particles_again(rows: int) -> int:
    """For the pass at the refined parameters, whose particles have so many rows."""
    return max(100 * rows, _PARTICLES_AGAIN)


class _Pass(Method):
    """On the first `team` ranks. The others only follow its progress."""

    def _begin(self, fit: Fit, problem: SmootherProblem, team: int, saved: Saved | None) -> None:
        self._fit, self._held = fit, contextlib.ExitStack()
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


class SelfOrganizingSmoother(_Pass):
    name, stage, clock = "self-organizing smoother", "smoothing", "smoother"

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        settings = fit.settings.smoother
        if not fit.problem.space.free:  # further passes would have nothing to carry over
            settings = settings.model_copy(update={"passes": 1})
        self._begin(fit, SmootherProblem.of(fit.problem, settings), fit.ranks.size, saved)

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
        return smoother_warnings(
            SmootherProblem.of(self._fit.problem, self._fit.settings.smoother), *recorded()
        )


class StateSmoother(_Pass):
    name, stage, clock = "state smoother", "smoothing again", "resmooth"

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        assert fit.findings.refinement is not None
        first = SmootherProblem.of(fit.problem, fit.settings.smoother)
        fixed = Rig.of(fit.findings.refinement.rig).for_particles(first).at(fit.findings.refinement.estimate)
        most = 16 if fixed.is_noiseless_clamp else most_particles_again(fixed.rows)
        count = saved.length("particles") if saved else min(first.particles, most)
        problem = SmootherProblem.of(
            fixed, first.settings.model_copy(update={"particles": count, "passes": 1})
        )
        self._begin(fit, problem, -(-count // PARTICLES_PER_RANK), saved)

    @staticmethod
    def applies(fit: Fit) -> bool:
        found = fit.findings.refinement
        return bool(found and found.accepted) and not KalmanStateSmoother.applies(fit)

    def run(self, interrupt: Callable[[], int]) -> Step:
        return dataclasses.replace(super().run(interrupt), rows=None)

    def finish(self) -> None:
        self._held.close()
        if self._failure:
            self._fit.findings.warnings.append(
                f"Smoothing again at the refined parameters failed: {self._failure}. "
                "From there on, the states are those of the first pass."
            )
