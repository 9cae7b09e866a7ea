"""Run the methods of a fit, and then assess it. Any of them can stop and be taken up again.

Every call is collective. Only the root has a writer.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pmsossm.errors import RunError, Stopped
from pmsossm.methods.method import Fit, Method, Step
from pmsossm.neuro.rig.found import Rig
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.parallel.stopping import STOP, StopRequests
from pmsossm.pipeline.methods import METHODS
from pmsossm.pipeline.progress import Reporter
from pmsossm.pipeline.state import FitState
from pmsossm.results import writer as results
from pmsossm.results.checkpoint import checkpoint_folder, save_checkpoint
from pmsossm.results.records import STAGES, Progress
from pmsossm.results.result import integration
from pmsossm.results.writer import Provenance, ResultWriter


def method_after(state: FitState, fit: Fit) -> type[Method] | None:
    """The first that applies, after the last that has finished."""
    done = [kind.name for kind in METHODS].index(state.finished) + 1 if state.finished else 0
    return next((kind for kind in METHODS[done:] if kind.applies(fit)), None)


def stage_of(state: FitState, fit: Fit) -> str:
    kind = method_after(state, fit)
    return kind.stage if kind else STAGES[-1]


@dataclass
class Controller:
    fit: Fit
    provenance: Provenance  # on the other ranks, only its identity is filled in
    output: Path
    stops: StopRequests
    reporter: Reporter
    state: FitState
    clock: float  # when the state's total was last brought up to date
    writer: ResultWriter | None = None

    def run(self, saved: Saved | None, open_result: Callable[[], ResultWriter | None]) -> None:
        """Making the first method is the last check of the input, so the result is opened only after it."""
        method = self._next_method(saved if self.state.begun else None)
        self.writer = open_result()
        while method:
            self._complete(method)
            self.state.finished, method = method.name, None  # its memory is free for the next
            # A finished method is always saved: the next may overwrite the rows that it was judged on.
            self._checkpoint(None)
            self._stop_if(max(self.fit.ranks.allgather(self.stops.poll())))
            method = self._next_method(None)
        self._finish()

    def _next_method(self, saved: Saved | None) -> Method | None:
        kind = method_after(self.state, self.fit)
        with self._timed("compile"):
            return kind(self.fit, saved) if kind else None

    def _complete(self, method: Method) -> None:
        self.reporter.begin(method.stage, method.progress)
        while method.progress < 1:
            with self._timed(method.clock):
                step = method.run(self.stops.poll)
                self._on_writer(lambda writer, step=step: self._write(writer, step))  # type: ignore[misc]
            self.reporter.update(method.progress, step.detail)
            if (request := max(self.fit.ranks.allgather(step.request))) and method.progress < 1:
                self._checkpoint(method)
                self._stop_if(request)
        try:
            with self._timed(method.clock):
                method.finish()
        except RunError as error:
            failure = str(error)
            self._on_writer(lambda writer: writer.record_failure(failure))
            raise RunError(f"{failure}\nThe result so far is in {self.output}") from None
        warnings = self.fit.findings.warnings
        warnings += self.fit.ranks.on_root(
            lambda: method.doubts(self.writer.whole_run) if self.writer else []
        )

    def _write(self, writer: ResultWriter, step: Step) -> None:
        if step.states:
            writer.write_states(step.states)
        if step.rows and step.states:
            writer.write_filter(step.rows)
            self.state.observations += len(step.rows.ess)
            self.state.smoothed += len(step.states.mean)
        if step.states:
            self._write_progress(writer)

    def _finish(self) -> None:
        from pmsossm.pipeline.assessment import assess

        problem, smoother, findings = self.fit.problem, self.fit.settings.smoother, self.fit.findings
        assert findings.outcome is not None
        self.reporter.clear()
        refinement, ranks = findings.refinement, self.fit.ranks
        values = problem.values((refinement or findings.outcome).estimate)
        stepping = integration(smoother, vars(refinement) if refinement else None)
        rig = Rig.of(refinement.rig if refinement else None)
        with self._timed("predict"):
            validation = ranks.broadcast(self.provenance.validation)
            found = assess(
                problem.model, values, stepping, smoother, problem.recordings, validation, rig, ranks
            )
        self._count_total()
        whole = results.Findings(
            findings.outcome,
            refinement,
            [*self.provenance.warnings, *findings.warnings, *found.warnings],
            found.predictions,
            found.scores,
            found.characterisation,
            self.state.timing,
            findings.effort,
            ranks.size,
        )
        self._on_writer(lambda writer: writer.finish(whole))

    def _checkpoint(self, method: Method | None) -> None:
        def flush(writer: ResultWriter) -> None:
            self._write_progress(writer)
            writer.sync()

        began = time.monotonic()
        self.state.begun = method is not None
        with self._timed("checkpoint"):
            self._on_writer(flush)
            own = method.snapshot() if method else Snapshot()
            snapshot = Snapshot(own.shared | self.state.to_arrays(), own.pieces)
            save_checkpoint(
                checkpoint_folder(self.output), snapshot, self.provenance.identity, self.fit.ranks
            )
        self.stops.checkpointed(time.monotonic() - began)

    def _stop_if(self, request: int) -> None:
        if request != STOP:
            return
        state = self.state
        where = f"{'while' if state.begun else 'before'} {stage_of(state, self.fit)}"
        if not state.finished:
            where = f"after {state.observations:,} of {self.fit.problem.steps:,} observations"
            if self.fit.settings.smoother.passes > 1:
                where = f"{where} of the last pass" if state.observations else "before the last pass"
        raise Stopped(
            f"stopped by {self.stops.reason} {where}; to continue {self.output}, run again with --resume"
        )

    def _write_progress(self, writer: ResultWriter) -> None:
        state, stage = self.state, STAGES.index(stage_of(self.state, self.fit))
        self._count_total()
        seconds = (state.timing[f"{name}_seconds"] for name in ("compile", "smoother", "total"))
        writer.write_progress(Progress(state.observations, state.smoothed, stage, *seconds))

    def _on_writer(self, work: Callable[[ResultWriter], object]) -> None:
        with self.fit.ranks.together():
            if self.writer is not None:
                work(self.writer)

    def _count_total(self) -> None:
        now = time.monotonic()
        self.state.timing["total_seconds"] += now - self.clock
        self.clock = now

    @contextlib.contextmanager
    def _timed(self, name: str) -> Iterator[None]:
        began, timing = time.monotonic(), self.state.timing
        yield
        timing[f"{name}_seconds"] = timing.get(f"{name}_seconds", 0.0) + time.monotonic() - began
