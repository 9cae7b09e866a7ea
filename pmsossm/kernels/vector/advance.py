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
    prefetch,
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


@inline
def _copy_rows(target: Reals, source: Reals, count: int) -> None:
    for row in range(count):
        store_row(target, row, load_row(source, row))


@inline
def _add_weights(log_weight: Doubles, terms: Reals) -> None:
    for lane in range(0, row_width(terms), 16):
        total = load16(log_weight, lane) + to_double(load16(terms, lane))
        store(log_weight, lane, select((total > LOWEST_LOG_WEIGHT) & (total < INF), total, -INF))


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
    together: int,
    work_rows: int,
    draw_rows: int,
    drawn_ahead: int,
) -> Callable[..., Any]:
    """`together` blocks take their sub-steps by turns, each in its own rows of `work` and `draws`.

    The CPU then works on one while it waits for the other's divisions.
    """
    parameter_row = CLOCK_ROWS + states
    signal_row = parameter_row + parameters
    weight_row, columns = signal_row + signals, SIGNAL_COLUMN + signals

    @inline
    def take_up(work: Reals, own: Reals, sample: Doubles) -> None:
        fill_row(work, LENGTH_ROW, sample[LENGTH_COLUMN])
        for signal in range(signals - observations):
            fill_row(work, signal_row + signal, sample[SIGNAL_COLUMN + signal])
        _copy_rows(offset_by(work, CLOCK_ROWS * row_width(work)), own, states)

    @inline
    def begin(work: Reals, draws: Reals, sample: Doubles, seed: int, stream: int, first: int) -> None:
        fill_row(work, TIME_ROW, sample[TIME_COLUMN])
        for signal in range(signals - observations, signals):
            fill_row(work, signal_row + signal, sample[SIGNAL_COLUMN + signal])
        for state in range(states):
            fill_row(draws, state, 0.5)
        if seed >= 0:
            fill_uniforms(draws, states, seed, stream, 0, first)
        initialise(work, draws)
        for state in range(states):
            fill_row(draws, state, 0.0)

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
        size, draws_size = work_rows * width, draw_rows * width if seed >= 0 else 0
        for other in range(1, min(together, stop - start)):
            _copy_rows(
                offset_by(work, other * size + parameter_row * width),
                offset_by(work, parameter_row * width),
                parameters,
            )
        for block in range(start, stop, together):
            blocks, here = min(together, stop - block), offset_by(particles, block * rows * width)
            for each in range(blocks):
                for row in range(free):
                    value = load_row(here, each * rows + 1 + row)
                    store_row(
                        work, each * work_rows + free_rows[row], exp(value) if logarithmic[row] else value
                    )
            for k in range(step, step + max(traced, 1)):
                for recording in range(recordings):
                    sample = offset_by(table, ((k - table_start) * recordings + recording) * columns)
                    count, time, length = (
                        int(sample[SUBSTEPS_COLUMN]),
                        sample[TIME_COLUMN],
                        sample[LENGTH_COLUMN],
                    )
                    if count == ENDED:
                        continue
                    own, source = offset_by(here, (1 + free + recording * states) * width), stream + recording
                    for each in range(blocks):
                        values, drawn = offset_by(work, each * size), offset_by(draws, each * draws_size)
                        take_up(values, offset_by(own, each * rows * width), sample)
                        if k == 0:
                            begin(values, drawn, sample, seed, source, first + (block + each) * width)
                        prepare(values, drawn)
                    for done in range(count):
                        ahead = done & (drawn_ahead - 1)
                        for each in range(blocks):
                            values, drawn = offset_by(work, each * size), offset_by(draws, each * draws_size)
                            if deviates and seed >= 0 and ahead == 0:
                                wanted = min(count - done, drawn_ahead) * deviates
                                index = first + (block + each) * width
                                fill_normals(drawn, wanted, seed, source, k, index, (done >> 2) * deviates)
                            for row in range(4 * done, min(4 * done + 4, rows)):  # of the next turn's block
                                prefetch(here, ((together + each) * rows + row) * width)
                                prefetch(here, ((together + each) * rows + row) * width + width // 2)
                            if timed:
                                fill_row(values, TIME_ROW, time + done * length)
                                fill_row(values, LEFT_ROW, (count - 1 - done) * length)
                            substep(values, offset_by(drawn, ahead * deviates * width))
                    for each in range(blocks):
                        values = offset_by(work, each * size)
                        _copy_rows(
                            offset_by(own, each * rows * width), offset_by(values, CLOCK_ROWS * width), states
                        )
                        if not traced:
                            fill_row(values, TIME_ROW, time + count * length)
                            weigh(values, draws)
                            _add_weights(
                                offset_by(log_weight, (block + each) * width),
                                offset_by(values, weight_row * width),
                            )
                    for state in range(states if traced else 0):
                        trace[(k - step) * states + state] = own[state * width]

    return advance
