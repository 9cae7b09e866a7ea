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
from pmsossm.pipeline.ledger import Ledger
from pmsossm.pipeline.progress import Reporter
from pmsossm.refine.outcome import Refinement, declined
from pmsossm.results.checkpoint import checkpoint_folder, save_checkpoint
from pmsossm.results.records import STAGES, Progress
from pmsossm.results.result import integration
from pmsossm.results.writer import Findings, Provenance, ResultWriter
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother.output import Outcome
from pmsossm.smoother.problem import Problem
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
    problem: Problem
    refine: RefineSettings
    provenance: Provenance  # on the other ranks, only its identity is filled in
    output: Path
    writer: ResultWriter | None
    ranks: Ranks
    stops: StopRequests
    reporter: Reporter
    ledger: Ledger
    saved: Saved | None
    clock: float  # when the ledger's total was last brought up to date

    def run(self, smoother: Smoother | None) -> None:
        """Go on from where the ledger stands. `smoother` is that of the first pass, if it is still to do."""
        ledger = self.ledger
        if smoother is not None:
            self._smooth(smoother)
            del smoother
            self._advance(REFINING if self.refine.enabled and self.problem.space.free else PREDICTING)
        if ledger.stage == REFINING:
            self._advance(SMOOTHING_AGAIN if self._refine() else PREDICTING)
        if ledger.stage == SMOOTHING_AGAIN:
            self._smooth_again()
            self._advance(PREDICTING)
        self._on_writer(self._finish)

    def _smooth(self, smoother: Smoother) -> None:
        ledger = self.ledger
        if failure := self._make_pass(smoother, "smoother"):
            self._on_writer(lambda writer: writer.record_failure(str(failure)))
            raise RunError(f"{failure}\nThe result so far is in {self.output}")
        ledger.outcome = smoother.outcome()
        ledger.effort = self.ranks.allgather(dataclasses.asdict(smoother.effort()))
        self._on_writer(
            lambda writer: ledger.warnings.extend(smoother_warnings(self.problem, *writer.whole_run()))
        )

    def _refine(self) -> bool:
        from pmsossm.refine.diagnosis import obstacle

        ledger = self.ledger
        assert ledger.outcome is not None
        why = obstacle(self.problem)
        ledger.refinement = declined(ledger.outcome.estimate, why) if why else self._climb(ledger.outcome)
        if ledger.refinement.accepted:
            ledger.warnings = [
                f"{each} (This was in the first pass, which refinement replaced.)" for each in ledger.warnings
            ]
        ledger.warnings += ledger.refinement.warnings
        return ledger.refinement.accepted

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
        assert self.ledger.refinement is not None
        fixed = self.problem.at(self.ledger.refinement.estimate)
        particles = max(fixed.particles, min(self.problem.particles, _PARTICLES_AGAIN))
        settings = fixed.settings.model_copy(update={"particles": particles})
        smoother = Smoother(dataclasses.replace(fixed, settings=settings), self.ranks)
        if failure := self._make_pass(smoother, "resmooth"):
            self.ledger.warnings.append(
                f"Smoothing again at the refined parameters failed: {failure}. "
                "From there on, the states are those of the first pass."
            )

    def _make_pass(self, smoother: Smoother, clock: str) -> RunError | None:
        """Run `smoother` to the end, writing its rows. Returns the error if every particle dies."""
        self._take_up(smoother, smoother.compile_seconds)
        steps, failure = self.problem.steps, None
        self.reporter.begin(STAGES[self.ledger.stage], smoother.step / steps)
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
        is_first = self.ledger.stage == SMOOTHING

        def write(writer: ResultWriter) -> None:
            writer.write_states(states)
            if is_first:
                writer.write_filter(rows)

        self._on_writer(write)
        if is_first:
            self.ledger.observations += len(rows.ess)
            self.ledger.smoothed += len(states.mean)
        return f"effective size {rows.ess.mean():,.0f}" if len(rows.ess) else ""

    def _finish(self, writer: ResultWriter) -> None:
        from pmsossm.pipeline.assessment import assess

        ledger, problem = self.ledger, self.problem
        assert ledger.outcome is not None
        self.reporter.clear()
        refinement = ledger.refinement
        values = problem.at((refinement or ledger.outcome).estimate).space.fixed
        stepping = integration(problem.settings, vars(refinement) if refinement else None)
        with self._timed("predict"):
            found = assess(problem.model, values, stepping, problem.recordings, self.provenance.validation)
        self._count_total()
        writer.finish(
            Findings(
                ledger.outcome,
                refinement,
                [*self.provenance.warnings, *ledger.warnings, *found.warnings],
                found.predictions,
                found.scores,
                found.characterisation,
                ledger.timing,
                ledger.effort,
                self.ranks.size,
            )
        )

    def _take_up(self, work: Resumable, compile_seconds: float) -> None:
        self.ledger.timing["compile_seconds"] += compile_seconds
        if self.saved is not None and self.ledger.begun:
            work.restore(self.saved)
        self.saved = None

    def _advance(self, stage: int) -> None:
        """A finished stage is always saved: the next may overwrite the rows that it was judged on."""
        self.ledger.stage = stage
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
        self.ledger.begun = work is not None
        with self._timed("checkpoint"):
            self._on_writer(flush)
            own = work.snapshot() if work else Snapshot()
            snapshot = Snapshot(own.shared | self.ledger.to_arrays(), own.pieces)
            save_checkpoint(checkpoint_folder(self.output), snapshot, self.provenance.identity, self.ranks)
        self.stops.checkpointed(time.monotonic() - began)

    def _stop_if(self, request: int) -> None:
        if request != STOP:
            return
        ledger = self.ledger
        where = f"{'while' if ledger.begun else 'before'} {STAGES[ledger.stage]}"
        if ledger.stage == SMOOTHING:
            where = f"after {ledger.observations:,} of {self.problem.steps:,} observations"
        raise Stopped(
            f"stopped by {self.stops.reason} {where}; to continue {self.output}, run again with --resume"
        )

    def _write_progress(self, writer: ResultWriter) -> None:
        ledger = self.ledger
        self._count_total()
        seconds = (ledger.timing[f"{name}_seconds"] for name in ("compile", "smoother", "total"))
        writer.write_progress(Progress(ledger.observations, ledger.smoothed, ledger.stage, *seconds))

    def _on_writer(self, work: Callable[[ResultWriter], object]) -> None:
        with self.ranks.together():
            if self.writer is not None:
                work(self.writer)

    def _count_total(self) -> None:
        now = time.monotonic()
        self.ledger.timing["total_seconds"] += now - self.clock
        self.clock = now

    @contextlib.contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.ledger.timing[f"{name}_seconds"] += time.monotonic() - began
