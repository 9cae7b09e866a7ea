"""The loops around a model's generated routines."""

from collections.abc import Callable
from typing import Any

from pmsossm.kernels.layout import (
    CLOCK_ROWS,
    ENDED,
    LEFT_ROW,
    LENGTH_COLUMN,
    LENGTH_ROW,
    LOWEST_LOG_WEIGHT,
    SIGNAL_COLUMN,
    SUBSTEPS_COLUMN,
    TIME_COLUMN,
    TIME_ROW,
    Doubles,
    Integers,
    Reals,
)
from pmsossm.kernels.vector.functions import inline
from pmsossm.kernels.vector.lanes import (
    filled_like,
    load16,
    load_row,
    offset_by,
    row_width,
    select,
    store,
    store_row,
    to_double,
)
from pmsossm.kernels.vector.maths import INF, exp
from pmsossm.kernels.vector.random import fill_normals, fill_uniforms

Routine = Callable[[Reals, Reals], None]


@inline
def fill_row(work: Reals, row: int, value: float) -> None:
    store_row(work, row, filled_like(load_row(work, 0), value))


def advance_kernel(
    initialise: Routine,
    prepare: Routine,
    substep: Routine,
    weigh: Routine,
    *,
    states: int,
    parameters: int,
    signals: int,
    observations: int,
    deviates: int,
    timed: bool,
) -> Callable[..., Any]:
    signal_row = CLOCK_ROWS + states + parameters
    weight_row = signal_row + signals

    def advance(
        particles: Reals,
        rows: int,
        free: int,
        free_rows: Integers,
        logarithmic: Integers,
        log_weight: Doubles,
        work: Reals,
        draws: Reals,
        table: Doubles,
        recordings: int,
        seed: int,
        stream: int,
        first: int,
        trace: Doubles,
        traced: int,
        table_start: int,
        step: int,
        start: int,
        stop: int,
    ) -> None:
        """Take blocks `start` to `stop` to observation `step`; a negative `seed` leaves `draws` as they are.

        With `traced` above 0, take that many observations, and copy the first particle's states to `trace`.
        """
        width = row_width(particles)
        for block in range(start, stop):
            here, index = (
                offset_by(particles, block * rows * width),
                first + block * width,
            )
            for row in range(free):
                value = load_row(here, 1 + row)
                store_row(work, free_rows[row], exp(value) if logarithmic[row] else value)
            for k in range(step, step + max(traced, 1)):
                for recording in range(recordings):
                    sample = offset_by(
                        table,
                        ((k - table_start) * recordings + recording) * (SIGNAL_COLUMN + signals),
                    )
                    count, time, length = (
                        int(sample[SUBSTEPS_COLUMN]),
                        sample[TIME_COLUMN],
                        sample[LENGTH_COLUMN],
                    )
                    if count == ENDED:
                        continue
                    own = offset_by(here, (1 + free + recording * states) * width)
                    fill_row(work, LENGTH_ROW, length)
                    for signal in range(signals - observations):
                        fill_row(work, signal_row + signal, sample[SIGNAL_COLUMN + signal])
                    for state in range(states):
                        store_row(work, CLOCK_ROWS + state, load_row(own, state))
                    if k == 0:
                        fill_row(work, TIME_ROW, time)
                        for signal in range(signals - observations, signals):
                            fill_row(
                                work,
                                signal_row + signal,
                                sample[SIGNAL_COLUMN + signal],
                            )
                        for state in range(states):
                            fill_row(draws, state, 0.5)
                        if seed >= 0:
                            fill_uniforms(draws, states, seed, stream + recording, 0, index)
                        initialise(work, draws)
                        for state in range(states):
                            fill_row(draws, state, 0.0)
                    prepare(work, draws)
                    for done in range(count):
                        if deviates and seed >= 0 and done & 3 == 0:
                            groups = (min(count - done, 4) * deviates + 3) >> 2
                            fill_normals(
                                draws,
                                groups,
                                seed,
                                stream + recording,
                                k,
                                index,
                                (done >> 2) * deviates,
                            )
                        if timed:
                            fill_row(work, TIME_ROW, time + done * length)
                            fill_row(work, LEFT_ROW, (count - 1 - done) * length)
                        substep(work, offset_by(draws, (done & 3) * deviates * width))
                    for state in range(states):
                        store_row(own, state, load_row(work, CLOCK_ROWS + state))
                    if traced:
                        for state in range(states):
                            trace[(k - step) * states + state] = own[state * width]
                        continue
                    fill_row(work, TIME_ROW, time + count * length)
                    weigh(work, draws)
                    for lane in range(0, width, 16):
                        total = load16(log_weight, block * width + lane)
                        total = total + to_double(load16(work, weight_row * width + lane))
                        alive = (total > LOWEST_LOG_WEIGHT) & (total < INF)
                        store(log_weight, block * width + lane, select(alive, total, -INF))

    return advance
