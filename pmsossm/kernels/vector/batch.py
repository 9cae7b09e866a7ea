"""The loop over a recording, a parameter vector to a lane; `pmsossm.kernels.batch` makes its routines."""

from collections.abc import Callable
from typing import Any

from pmsossm.kernels.layout import (
    LENGTH_COLUMN,
    LENGTH_ROW,
    SIGNAL_COLUMN,
    SUBSTEPS_COLUMN,
    TIME_COLUMN,
    TIME_ROW,
    Doubles,
    Integers,
    Reals,
)
from pmsossm.kernels.vector.advance import fill_row
from pmsossm.kernels.vector.lanes import load_row, offset_by, store

Phase = Callable[[Reals, Integers, Reals, int], None]  # work, plan, shared, and the sample in its chunk


def batch_kernel(
    begin: Phase, prepare: Phase, step: Phase, observe: Phase, *, signal_row: int, signals: int, timed: bool
) -> Callable[..., Any]:
    def run_batch(
        plan: Integers,
        shared: Reals,
        work: Reals,
        table: Doubles,
        samples: int,
        beginning: int,
        wanted: Integers,
        count: int,
        output: Reals,
        stride: int,
    ) -> None:
        """At each sample, the `count` rows `wanted` go to `output`, `stride` numbers apart."""
        for k in range(samples):
            sample = offset_by(table, k * (SIGNAL_COLUMN + signals))
            steps, time, length = int(sample[SUBSTEPS_COLUMN]), sample[TIME_COLUMN], sample[LENGTH_COLUMN]
            fill_row(work, LENGTH_ROW, length)
            for signal in range(signals):
                fill_row(work, signal_row + signal, sample[SIGNAL_COLUMN + signal])
            if beginning and k == 0:
                fill_row(work, TIME_ROW, time)
                begin(work, plan, shared, k)
            prepare(work, plan, shared, k)
            for done in range(steps):
                if timed:
                    fill_row(work, TIME_ROW, time + done * length)
                step(work, plan, shared, k)
            fill_row(work, TIME_ROW, time + steps * length)
            observe(work, plan, shared, k)
            for index in range(count):
                store(output, (k * count + index) * stride, load_row(work, wanted[index]))

    return run_batch
