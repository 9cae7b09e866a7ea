"""The start and the end of a fit: read the input, claim the output, begin or resume, and tidy up."""

import contextlib
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pmsossm.errors import InputError
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved
from pmsossm.parallel.stopping import StopRequests
from pmsossm.pipeline.outputs import check_output
from pmsossm.pipeline.preparation import GivenData, data_files, prepare, problem_of
from pmsossm.pipeline.progress import Reporter, counted
from pmsossm.pipeline.run import Run, RunSource, read_run
from pmsossm.pipeline.stages import SMOOTHING, Stages
from pmsossm.pipeline.state import FitState
from pmsossm.results.checkpoint import checkpoint_folder, open_checkpoint, remove_checkpoint, require_same_run
from pmsossm.results.locking import claim_output
from pmsossm.results.records import STAGES
from pmsossm.results.result import load_result
from pmsossm.results.writer import Provenance, ResultWriter, create_result
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother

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
    with StopRequests(left, run.settings.checkpoint.every) as stops, contextlib.ExitStack() as held:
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
        reporter.note(_opening(problem, ranks, state if saved else None))
        # Making the smoother is the last check of the input. Until it has passed, an old result stays.
        first_pass = [Smoother(problem, ranks) if state.stage == SMOOTHING else None]
        if saved is None:
            remove_checkpoint(folder, ranks)
            ranks.on_root(lambda: create_result(output, problem, provenance, ranks.size))
        writer = None
        with ranks.together():
            if ranks.is_root:
                writer = held.enter_context(contextlib.closing(ResultWriter(output, problem)))
        refine, began = run.settings.refine, options.began
        stages = Stages(
            problem, refine, provenance, output, writer, ranks, stops, reporter, state, saved, began
        )
        stages.run(first_pass.pop())  # handed over, so that its memory is free for the later stages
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
            recordings, provenance = prepare(run, options.data)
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


def _opening(problem: SmootherProblem, ranks: Ranks, resumed: FitState | None) -> str:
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
    return (
        f"{text}\nresuming {where if resumed.stage == SMOOTHING else f'the stage: {STAGES[resumed.stage]}'}"
    )
