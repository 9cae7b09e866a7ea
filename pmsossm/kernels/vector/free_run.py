"""The loop of a free run; `pmsossm.kernels.free_run` makes its routines."""

from collections.abc import Callable
from typing import Any

from pmsossm.kernels.layout import (
    CLOCK_ROWS,
    LENGTH_COLUMN,
    LENGTH_ROW,
    SIGNAL_COLUMN,
    SUBSTEPS_COLUMN,
    TIME_COLUMN,
    TIME_ROW,
    Doubles,
    Reals,
)
from pmsossm.kernels.vector.advance import Routine, fill_row
from pmsossm.kernels.vector.lanes import load_row, offset_by, store_row


def free_run_kernel(
    initialise: Routine,
    prepare: Routine,
    substep: Routine,
    measure: Routine,
    *,
    states: int,
    parameters: int,
    signals: int,
    observations: int,
    timed: bool,
) -> Callable[..., Any]:
    signal_row = CLOCK_ROWS + states + parameters

    def run_freely(work: Reals, means: Reals, table: Doubles, steps: int, beginning: int) -> None:
        """Write one row of `means` for each sample and observation."""
        for k in range(steps):
            sample = offset_by(table, k * (SIGNAL_COLUMN + signals))
            count, time, length = int(sample[SUBSTEPS_COLUMN]), sample[TIME_COLUMN], sample[LENGTH_COLUMN]
            fill_row(work, LENGTH_ROW, length)
            for signal in range(signals):
                fill_row(work, signal_row + signal, sample[SIGNAL_COLUMN + signal])
            if beginning and k == 0:
                fill_row(work, TIME_ROW, time)
                initialise(work, work)
            prepare(work, work)
            for done in range(count):
                if timed:
                    fill_row(work, TIME_ROW, time + done * length)
                substep(work, work)
            fill_row(work, TIME_ROW, time + count * length)
            measure(work, work)
            for index in range(observations):
                store_row(means, k * observations + index, load_row(work, signal_row + signals + index))

    return run_freely
