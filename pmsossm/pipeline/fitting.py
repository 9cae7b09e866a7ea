"""The start and the end of a fit: read the input, claim the output, begin or resume, and tidy up."""

import contextlib
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.methods.method import Fit
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved
from pmsossm.parallel.stopping import StopRequests
from pmsossm.pipeline.controller import Controller, stage_of
from pmsossm.pipeline.outputs import check_output
from pmsossm.pipeline.preparation import GivenData, data_files, model_checksum, prepare, problem_of
from pmsossm.pipeline.progress import Reporter, counted
from pmsossm.pipeline.run import Run, RunSource, read_run
from pmsossm.pipeline.state import FitState
from pmsossm.results.checkpoint import checkpoint_folder, open_checkpoint, remove_checkpoint, require_same_run
from pmsossm.results.locking import claim_output
from pmsossm.results.result import load_result
from pmsossm.results.writer import Provenance, ResultWriter, create_result
from pmsossm.smoother.problem import SmootherProblem

_AFRESH = "to start afresh, use --force without --resume"


@dataclass(frozen=True)
class FitOptions:
    overrides: Sequence[str] = ()
    resume: bool = False
    force: bool = False
    time_limit: float | None = None  # seconds from `began`
    progress: bool = False
    data: GivenData = field(default_factory=GivenData)
    began: float = field(default_factory=time.monotonic)


def fit(source: RunSource, output: Path, ranks: Ranks, options: FitOptions) -> None:
    """Collective. The root's `source` and data count. Call it inside `Ranks.guarded`."""
    limit = options.time_limit
    if limit is not None and not 0 < limit <= math.inf:
        raise InputError(f"the time limit must be above 0 seconds, not {limit}")
    run = ranks.on_root(lambda: read_run(source, options.overrides))
    left = None if limit is None else limit - (time.monotonic() - options.began)
    reporter = Reporter(options.progress and ranks.is_root)
    with (
        StopRequests(left, run.settings.checkpoint.every, leads=ranks.is_root) as stops,
        contextlib.ExitStack() as held,
    ):
        held.callback(reporter.clear)
        problem, provenance = _gather_input(run, output, ranks, options, held)
        folder = checkpoint_folder(output)
        saved, state = None, FitState()
        if options.resume:
            rows = ranks.on_root(lambda: _rows_in_place(output, provenance))
            if rows == math.inf:
                reporter.note(f"{output} is already complete")
                remove_checkpoint(folder, ranks)
                return
            saved, state = _resume(output, rows, provenance, ranks)
        job = Fit(problem, run.settings, ranks, state.findings)
        reporter.note(_opening(job, state if saved else None))

        def open_result() -> ResultWriter | None:
            if saved is None:
                remove_checkpoint(folder, ranks)
                ranks.on_root(lambda: create_result(output, problem, provenance, ranks.size))
            with ranks.together():
                return (
                    held.enter_context(contextlib.closing(ResultWriter(output, problem)))
                    if ranks.is_root
                    else None
                )

        Controller(job, provenance, output, stops, reporter, state, options.began).run(saved, open_result)
        remove_checkpoint(folder, ranks)


def _gather_input(
    run: Run, output: Path, ranks: Ranks, options: FitOptions, held: contextlib.ExitStack
) -> tuple[SmootherProblem, Provenance]:
    """The root claims the output and reads the data; the others get what they need of it."""
    shared = provenance = None
    with ranks.together():
        if ranks.is_root:
            check_output(output, [*run.files, *data_files(run)])
            held.enter_context(claim_output(output))
            if output.exists() and not (options.force or options.resume):
                raise InputError(
                    f"{output}: this file exists; use --force to replace it, --resume to continue "
                    "a stopped fit, or name another output"
                )
            recordings, provenance = prepare(run, options.data, _simulated_before(run, output, options))
            shared = recordings, provenance.identity
    recordings, identity = ranks.broadcast(shared)
    return problem_of(run, recordings), provenance or Provenance("", identity)


def _rows_in_place(output: Path, provenance: Provenance) -> float | None:
    """How many observations the result holds: None if there is no result, infinity if it is complete."""
    if not output.exists():
        return None
    try:
        result = load_result(output)
    except InputError as error:
        raise InputError(f"{error}; {_AFRESH}") from None
    require_same_run(output, result._identity, provenance.identity)
    return math.inf if result.complete else result.observations_done


def _resume(
    output: Path, rows: float | None, provenance: Provenance, ranks: Ranks
) -> tuple[Saved | None, FitState]:
    """The checkpoint to go on from, if any. The rows before it are in the result alone."""
    folder = checkpoint_folder(output)
    if rows is None:
        if ranks.is_root and folder.exists():
            logging.getLogger("pmsossm").warning("%s is gone, so its checkpoint is of no use", output)
        return None, FitState()
    saved = open_checkpoint(folder, provenance.identity, ranks)
    state = FitState.from_saved(saved) if saved else FitState()
    if state.observations > rows:
        raise InputError(
            f"{output}: it holds {rows:,} observations, but its checkpoint follows {state.observations:,}; "
            f"put back the result that goes with it, or, {_AFRESH}"
        )
    return saved, state


def _opening(job: Fit, resumed: FitState | None) -> str:
    problem, ranks = SmootherProblem.first_of(job.problem, job.settings), job.ranks
    data = counted(problem.steps, "observation")
    if len(problem.recordings) > 1:
        data = f"{len(problem.recordings):,} recordings of up to {data}"
    text = (
        f"fitting {problem.model.name}: {counted(len(problem.space.free), 'free parameter')}, {data}, "
        f"{counted(problem.particles, 'particle')}, {counted(ranks.size, 'rank')}"
    )
    if resumed is None:
        return text
    where = f"after {counted(resumed.observations, 'observation')}"
    if problem.settings.passes > 1:
        where = f"{where} of the last pass" if resumed.observations else "before the last pass"
    return f"{text}\nresuming {f'the stage: {stage_of(resumed, job)}' if resumed.finished else where}"


def _simulated_before(run: Run, output: Path, options: FitOptions) -> list[Recording]:
    """A resumed fit keeps the data that it simulated, which another CPU or version may round otherwise."""
    if options.resume and not run.settings.recordings:
        with contextlib.suppress(InputError):  # said when the result is opened to resume
            result = load_result(output)
            keys = ("simulate", "recordings", "seed", "parameters")
            same = all(getattr(result.settings, key) == getattr(run.settings, key) for key in keys)
            if same and result._identity["the model"] == model_checksum(run.model):
                return result.recordings
    return []
