"""`batch`: fit every run file of a folder. Each team of ranks takes the next cell that no other has taken."""

import contextlib
import dataclasses
import math
import os
import shutil
import tempfile
import time
import tomllib
from pathlib import Path

from pmsossm.errors import InputError, PmsossmError, Stopped
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.stopping import STOP, StopRequests
from pmsossm.parallel.tasks import share_among_teams
from pmsossm.pipeline.fitting import FitOptions, fit
from pmsossm.pipeline.outputs import check_output
from pmsossm.pipeline.progress import Reporter, counted
from pmsossm.reporting.overview import PAGE, TABLE, Cell, report_name, write_overview
from pmsossm.results.files import writing
from pmsossm.results.locking import claim_output
from pmsossm.results.result import load_result
from pmsossm.toml_file import read_text

_QUEUE = ".taken-"


def batch(
    folder: Path, output: Path, ranks: Ranks, options: FitOptions, ranks_per_cell: int = 1
) -> list[Cell]:
    """Collective. Every cell's outcome, in the order of their names."""
    with StopRequests(_from_now(options).time_limit, math.inf) as stops, contextlib.ExitStack() as held:
        runs, unfinished, queue = ranks.on_root(lambda: _begin(folder, output, options.force, held))
        teams = max(1, min(unfinished, ranks.size // ranks_per_cell))
        Reporter(options.progress and ranks.is_root).note(
            f"{counted(len(runs), 'cell')}, {unfinished:,} to fit, "
            f"by {counted(teams, 'team')} of {counted(ranks.size // teams, 'rank')}"
        )

        def work(_: int, team: Ranks) -> list[Cell]:
            cells, reporter = [], Reporter(options.progress and team.is_root)
            for index, run in enumerate(runs):
                if STOP in team.allgather(stops.poll()):
                    break
                if team.on_root(lambda index=index: _take(queue, index)):  # type: ignore[misc]
                    cells.append(cell := _fit_cell(run, output, team, options))
                    reporter.note(f"{cell.name}: {cell.status}")
                    if cell.status == "stopped":
                        break
            return cells

        shares = share_among_teams(ranks, work, range(teams), ranks.size)
        found = {cell.name: cell for share in shares for cell in share}
        cells = [found.get(run.name) or Cell(run.name, "waiting") for run in sorted(runs)]
        ranks.on_root(lambda: write_overview(cells, folder, output))
    return cells


def _from_now(options: FitOptions) -> FitOptions:
    """With the time that is left, so that a cell's own time does not count that of the cells before it."""
    now, limit = time.monotonic(), options.time_limit
    left = None if limit is None else limit - (now - options.began)
    return dataclasses.replace(options, began=now, time_limit=left)


def _begin(
    folder: Path, output: Path, force: bool, held: contextlib.ExitStack
) -> tuple[list[Path], int, Path]:
    """The run files in the order to take them, how many need fitting, and the folder that shares them out."""
    runs = _run_files(folder)
    try:
        output.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", error)
        raise InputError(f"{output}: cannot make the folder for the results: {cause}") from None
    if output.samefile(folder):
        raise InputError(
            f"{output}: the results need a folder of their own, so that no recording is replaced"
        )
    for name in (TABLE, PAGE):
        check_output(output / name)
    held.enter_context(claim_output(output / TABLE))
    with writing(output):
        for stale in output.glob(f"{_QUEUE}*"):
            shutil.rmtree(stale, ignore_errors=True)
        queue = held.enter_context(
            tempfile.TemporaryDirectory(None, _QUEUE, output, ignore_cleanup_errors=True)
        )
    complete = {run for run in runs if not force and _is_complete(_result_of(run, output))}
    # A lock is left only by a killed job. In case that cell was the cause, the others go first.
    runs.sort(key=lambda run: (run not in complete, os.path.lexists(f"{_result_of(run, output)}.lock")))
    return runs, len(runs) - len(complete), Path(queue)


def _run_files(folder: Path) -> list[Path]:
    try:
        paths = sorted(each for each in folder.iterdir() if each.suffix == ".toml" and each.name[0] != ".")
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: cannot list this folder: {getattr(error, 'strerror', error)}") from None
    if runs := [each for each in paths if not _is_model_file(each)]:
        return runs
    raise InputError(f"{folder}: there is no run file (*.toml) in this folder")


def _is_model_file(path: Path) -> bool:
    try:
        table = tomllib.loads(read_text(path, "run file"))
    except (InputError, tomllib.TOMLDecodeError, RecursionError):
        return path.name.endswith(".model.toml")
    return "states" in table and "model" not in table


def _result_of(run: Path, output: Path) -> Path:
    return output / f"{run.stem}.h5"


def _is_complete(path: Path) -> bool:
    try:
        return load_result(path).complete
    except InputError:
        return False


def _take(queue: Path, index: int) -> bool:
    """Making a folder is atomic on every shared file system."""
    with writing(queue), contextlib.suppress(FileExistsError):
        (queue / str(index)).mkdir()
        return True
    return False


def _fit_cell(run: Path, output: Path, team: Ranks, options: FitOptions) -> Cell:
    path = _result_of(run, output)
    try:
        with team.guarded() as ranks:
            own = dataclasses.replace(_from_now(options), resume=not options.force, progress=False)
            fit(run, path, ranks, own)
    except Stopped as stop:
        return Cell(run.name, "stopped", str(stop).partition(";")[0])
    except Exception as error:  # whatever it is, the other cells go on
        # With --force, a batch would fit every cell again.
        return Cell(
            run.name, "failed", _said(error).replace("use --force without --resume", f"delete {path}")
        )
    return team.on_root(lambda: _described(run, path))


def _described(run: Path, path: Path) -> Cell:
    from pmsossm.reporting.report import write_report

    try:
        result, page = load_result(path), path.with_name(report_name(run.name))
        if not page.exists() or page.stat().st_mtime_ns < path.stat().st_mtime_ns:
            write_report(result, page)
        return Cell.of(run.name, result)
    except Exception as error:
        return Cell(run.name, "failed", f"{path} is complete, but cannot be reported: {_said(error)}")


def _said(error: Exception) -> str:
    return str(error) if isinstance(error, PmsossmError) else f"{type(error).__name__}: {error}"
