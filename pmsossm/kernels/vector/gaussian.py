"""The loops of the extended Kalman filter; `pmsossm.kernels.kalman` makes its routines and its plan."""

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
    Integers,
)
from pmsossm.kernels.vector.advance import Routine, fill_row
from pmsossm.kernels.vector.functions import inline
from pmsossm.kernels.vector.lanes import (
    Vector,
    filled_like,
    load_row,
    multiply_add,
    offset_by,
    store,
    store_row,
)
from pmsossm.kernels.vector.maths import log

LANES = 16


@inline
def _combine(work: Doubles, entry: Integers, values: Doubles, stride: int, total: Vector) -> Vector:
    """`total`, plus the entry's slopes times every `stride`th row of `values`."""
    for term in range(entry[3]):
        slope = load_row(work, entry[5 + 2 * term])
        total = multiply_add(slope, load_row(values, entry[4 + 2 * term] * stride), total)
    return total


@inline
def _project(work: Doubles, entry: Integers, covariance: Doubles, states: int) -> Vector:
    """Write slopes x covariance below the covariance; return slopes x that, plus the entry's variance."""
    product = offset_by(covariance, states * states * LANES)
    for column in range(states):
        fill_row(product, column, 0.0)
    for term in range(entry[3]):
        slope, row = load_row(work, entry[5 + 2 * term]), entry[4 + 2 * term] * states
        for column in range(states):
            total = multiply_add(slope, load_row(covariance, row + column), load_row(product, column))
            store_row(product, column, total)
    return _combine(work, entry, product, 1, load_row(work, entry[2]))


@inline
def _propagate(work: Doubles, entry: Integers, updates: int, covariance: Doubles, states: int) -> None:
    for _ in range(updates):
        variance, state = _project(work, entry, covariance, states), entry[0]
        for column in range(states):
            value = load_row(covariance, states * states + column)
            store_row(covariance, state * states + column, value)
            store_row(covariance, column * states + state, value)
        store_row(covariance, state * states + state, variance)
        entry = offset_by(entry, 4 + 2 * entry[3])


@inline
def _condition(
    work: Doubles, entry: Integers, covariance: Doubles, shifts: Doubles, states: int
) -> tuple[Vector, Vector]:
    """Take in one observation; return its error and the log of its variance."""
    variance = _project(work, entry, covariance, states)
    error = -_combine(work, entry, shifts, 1, -load_row(work, entry[0]))
    inverse, product = 1.0 / variance, offset_by(covariance, states * states * LANES)
    for row in range(states):
        gain = load_row(product, row) * inverse
        store_row(shifts, row, multiply_add(gain, error, load_row(shifts, row)))
        for column in range(row + 1):
            value = multiply_add(
                -gain, load_row(product, column), load_row(covariance, row * states + column)
            )
            store_row(covariance, row * states + column, value)
            store_row(covariance, column * states + row, value)
    return error, log(variance)


def filter_kernel(
    initialise: Routine,
    prepare: Routine,
    substep: Routine,
    measure: Routine,
    correct: Routine,
    *,
    states: int,
    parameters: int,
    signals: int,
    observations: int,
    updates: int,
    updates_at: int,
    observations_at: int,
    covariance_row: int,
    timed: bool,
) -> Callable[..., Any]:
    signal_row = CLOCK_ROWS + states + parameters

    def run_filter(
        plan: Integers,
        work: Doubles,
        table: Doubles,
        errors: Doubles,
        log_variances: Doubles,
        stride: int,
        steps: int,
        beginning: int,
    ) -> None:
        """Filter `steps` samples. Each observation's results go `stride` numbers apart; a gap gives zeros."""
        covariance = offset_by(work, covariance_row * LANES)
        shifts = offset_by(work, (signal_row + signals) * LANES)
        for k in range(steps):
            sample = offset_by(table, k * (SIGNAL_COLUMN + signals))
            count, time, length = int(sample[SUBSTEPS_COLUMN]), sample[TIME_COLUMN], sample[LENGTH_COLUMN]
            fill_row(work, LENGTH_ROW, length)
            for signal in range(signals):
                fill_row(work, signal_row + signal, sample[SIGNAL_COLUMN + signal])
            if beginning and k == 0:
                fill_row(work, TIME_ROW, time)
                for row in range(states * states):
                    fill_row(covariance, row, 0.0)
                initialise(work, work)
                _propagate(work, plan, states, covariance, states)
            prepare(work, work)
            for done in range(count):
                if timed:
                    fill_row(work, TIME_ROW, time + done * length)
                substep(work, work)
                _propagate(work, offset_by(plan, updates_at), updates, covariance, states)
            fill_row(work, TIME_ROW, time + count * length)
            measure(work, work)
            for state in range(states):
                fill_row(shifts, state, 0.0)
            entry = offset_by(plan, observations_at)
            for at in range(k * observations, (k + 1) * observations):
                error = log_variance = filled_like(load_row(work, 0), 0.0)
                if work[entry[1] * LANES]:
                    error, log_variance = _condition(work, entry, covariance, shifts, states)
                store(errors, at * stride, error)
                store(log_variances, at * stride, log_variance)
                entry = offset_by(entry, 4 + 2 * entry[3])
            correct(work, work)

    return run_filter
