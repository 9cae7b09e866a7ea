"""What `pmsossm batch` prints, and how it ends."""

import collections
from argparse import Namespace

from pmsossm.errors import PmsossmError, RunError, Stopped
from pmsossm.parallel.ranks import Ranks
from pmsossm.pipeline.batch import batch
from pmsossm.pipeline.fitting import FitOptions
from pmsossm.reporting.overview import PAGE, TABLE


def run_batch(arguments: Namespace, ranks: Ranks) -> tuple[str, list[str], PmsossmError | None]:
    """The text, the warnings, and the error to end with."""
    flags = (True, arguments.force, arguments.time_limit, not arguments.quiet)
    options = FitOptions(arguments.overrides, *flags, began=arguments.began)
    cells = batch(arguments.folder, arguments.output, ranks, options, arguments.ranks_per_cell)
    counts = collections.Counter(cell.status for cell in cells)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    warnings = [f"{cell.name}: {each}" for cell in cells for each in cell.warnings]
    warnings += [f"{cell.name} failed: {cell.message}" for cell in cells if cell.status == "failed"]
    error: PmsossmError | None = None
    if left := counts["stopped"] + counts["waiting"]:
        error = Stopped(
            f"stopped with {left} of {len(cells)} cells left; to continue, run again without --force"
        )
    elif counts["failed"]:
        error = RunError(f"{counts['failed']} of {len(cells)} cells failed")
    return f"wrote {arguments.output / TABLE} and {arguments.output / PAGE}: {tally}", warnings, error
