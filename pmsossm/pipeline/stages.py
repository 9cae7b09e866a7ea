"""The stages of a fit: smooth, refine, smooth again, predict. Any of them can stop and be taken up again.

Every method is collective. Only the root has a writer.
"""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from pmsossm.errors import RunError, Stopped
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.parallel.stopping import STOP, StopRequests
from pmsossm.pipeline.progress import Reporter
from pmsossm.pipeline.state import FitState
from pmsossm.refine.outcome import Refinement, declined
from pmsossm.results.checkpoint import checkpoint_folder, save_checkpoint
from pmsossm.results.records import STAGES, Progress
from pmsossm.results.result import integration
from pmsossm.results.writer import Findings, Provenance, ResultWriter
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother.output import Outcome
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother
from pmsossm.smoother.warnings import smoother_warnings

SMOOTHING, REFINING, SMOOTHING_AGAIN, PREDICTING = range(len(STAGES))
# With nothing free the default is few particles, and too few ancestors would survive the lag.
_PARTICLES_AGAIN = 2000


class Resumable(Protocol):
    def snapshot(self) -> Snapshot: ...

    def restore(self, saved: Saved) -> None: ...


@dataclass
class Stages:
    problem: SmootherProblem
    refine: RefineSettings
    provenance: Provenance  # on the other ranks, only its identity is filled in
    output: Path
    writer: ResultWriter | None
    ranks: Ranks
    stops: StopRequests
    reporter: Reporter
    state: FitState
    saved: Saved | None
    clock: float  # when the state's total was last brought up to date

    def run(self, smoother: Smoother | None) -> None:
        """Go on from where the state stands. `smoother` is that of the first pass, if it is still to do."""
        state = self.state
        if smoother is not None:
            self._smooth(smoother)
            del smoother
            self._advance(REFINING if self.refine.enabled and self.problem.space.free else PREDICTING)
        if state.stage == REFINING:
            self._advance(SMOOTHING_AGAIN if self._refine() else PREDICTING)
        if state.stage == SMOOTHING_AGAIN:
            self._smooth_again()
            self._advance(PREDICTING)
        self._on_writer(self._finish)

    def _smooth(self, smoother: Smoother) -> None:
        state = self.state
        if failure := self._make_pass(smoother, "smoother"):
            self._on_writer(lambda writer: writer.record_failure(str(failure)))
            raise RunError(f"{failure}\nThe result so far is in {self.output}")
        state.outcome = smoother.outcome()
        state.effort = self.ranks.allgather(dataclasses.asdict(smoother.effort()))
        self._on_writer(
            lambda writer: state.warnings.extend(smoother_warnings(self.problem, *writer.whole_run()))
        )

    def _refine(self) -> bool:
        from pmsossm.refine.diagnosis import obstacle

        state = self.state
        assert state.outcome is not None
        why = obstacle(self.problem)
        state.refinement = declined(state.outcome.estimate, why) if why else self._climb(state.outcome)
        if state.refinement.accepted:
            state.warnings = [
                f"{each} (This was in the first pass, which refinement replaced.)" for each in state.warnings
            ]
        state.warnings += state.refinement.warnings
        return state.refinement.accepted

    def _climb(self, smoothed: Outcome) -> Refinement:
        from pmsossm.refine.refiner import make_refiner

        began = time.monotonic()
        refiner = make_refiner(self.problem, self.refine, smoothed, self.ranks)
        self._take_up(refiner, time.monotonic() - began)
        self.reporter.begin(STAGES[REFINING], refiner.progress)
        while not refiner.done:
            with self._timed("refine"):
                refiner.run()
            self.reporter.update(refiner.progress)
            if not refiner.done:
                self._obey(self._agreed_request(), refiner)
        with self._timed("refine"):
            return refiner.outcome()

    def _smooth_again(self) -> None:
        assert self.state.refinement is not None
        fixed = self.problem.at(self.state.refinement.estimate)
        particles = max(fixed.particles, min(self.problem.particles, _PARTICLES_AGAIN))
        settings = fixed.settings.model_copy(update={"particles": particles})
        smoother = Smoother(dataclasses.replace(fixed, settings=settings), self.ranks)
        if failure := self._make_pass(smoother, "resmooth"):
            self.state.warnings.append(
                f"Smoothing again at the refined parameters failed: {failure}. "
                "From there on, the states are those of the first pass."
            )

    def _make_pass(self, smoother: Smoother, clock: str) -> RunError | None:
        """Run `smoother` to the end, writing its rows. Returns the error if every particle dies."""
        self._take_up(smoother, smoother.compile_seconds)
        steps, failure = self.problem.steps, None
        self.reporter.begin(STAGES[self.state.stage], smoother.step / steps)
        while not (smoother.done or failure):
            request = 0
            with self._timed(clock):
                try:
                    request = smoother.run(self.stops.poll)
                except RunError as error:
                    failure = error
                detail = self._drain(smoother)
            self._on_writer(self._write_progress)
            self.reporter.update(smoother.step / steps, detail)
            if not smoother.done:
                self._obey(request, smoother)
        return failure

    def _drain(self, smoother: Smoother) -> str:
        """Write the new rows, and describe them."""
        rows, states = smoother.drain()
        is_first = self.state.stage == SMOOTHING

        def write(writer: ResultWriter) -> None:
            writer.write_states(states)
            if is_first:
                writer.write_filter(rows)

        self._on_writer(write)
        if is_first:
            self.state.observations += len(rows.ess)
            self.state.smoothed += len(states.mean)
        return f"effective size {rows.ess.mean():,.0f}" if len(rows.ess) else ""

    def _finish(self, writer: ResultWriter) -> None:
        from pmsossm.pipeline.assessment import assess

        state, problem = self.state, self.problem
        assert state.outcome is not None
        self.reporter.clear()
        refinement = state.refinement
        values = problem.at((refinement or state.outcome).estimate).space.fixed
        stepping = integration(problem.settings, vars(refinement) if refinement else None)
        with self._timed("predict"):
            found = assess(problem.model, values, stepping, problem.recordings, self.provenance.validation)
        self._count_total()
        writer.finish(
            Findings(
                state.outcome,
                refinement,
                [*self.provenance.warnings, *state.warnings, *found.warnings],
                found.predictions,
                found.scores,
                found.characterisation,
                state.timing,
                state.effort,
                self.ranks.size,
            )
        )

    def _take_up(self, work: Resumable, compile_seconds: float) -> None:
        self.state.timing["compile_seconds"] += compile_seconds
        if self.saved is not None and self.state.begun:
            work.restore(self.saved)
        self.saved = None

    def _advance(self, stage: int) -> None:
        """A finished stage is always saved: the next may overwrite the rows that it was judged on."""
        self.state.stage = stage
        self._checkpoint(None)
        self._stop_if(self._agreed_request())

    def _agreed_request(self) -> int:
        return max(self.ranks.allgather(self.stops.poll()))

    def _obey(self, request: int, work: Resumable) -> None:
        if request:
            self._checkpoint(work)
            self._stop_if(request)

    def _checkpoint(self, work: Resumable | None) -> None:
        def flush(writer: ResultWriter) -> None:
            self._write_progress(writer)
            writer.sync()

        began = time.monotonic()
        self.state.begun = work is not None
        with self._timed("checkpoint"):
            self._on_writer(flush)
            own = work.snapshot() if work else Snapshot()
            snapshot = Snapshot(own.shared | self.state.to_arrays(), own.pieces)
            save_checkpoint(checkpoint_folder(self.output), snapshot, self.provenance.identity, self.ranks)
        self.stops.checkpointed(time.monotonic() - began)

    def _stop_if(self, request: int) -> None:
        if request != STOP:
            return
        state = self.state
        where = f"{'while' if state.begun else 'before'} {STAGES[state.stage]}"
        if state.stage == SMOOTHING:
            where = f"after {state.observations:,} of {self.problem.steps:,} observations"
        raise Stopped(
            f"stopped by {self.stops.reason} {where}; to continue {self.output}, run again with --resume"
        )

    def _write_progress(self, writer: ResultWriter) -> None:
        state = self.state
        self._count_total()
        seconds = (state.timing[f"{name}_seconds"] for name in ("compile", "smoother", "total"))
        writer.write_progress(Progress(state.observations, state.smoothed, state.stage, *seconds))

    def _on_writer(self, work: Callable[[ResultWriter], object]) -> None:
        with self.ranks.together():
            if self.writer is not None:
                work(self.writer)

    def _count_total(self) -> None:
        now = time.monotonic()
        self.state.timing["total_seconds"] += now - self.clock
        self.clock = now

    @contextlib.contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.state.timing[f"{name}_seconds"] += time.monotonic() - began
