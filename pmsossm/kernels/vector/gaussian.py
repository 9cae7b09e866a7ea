"""The loops over a large covariance; `pmsossm.kernels.covariance` makes their table and lays out `shared`.

There is one covariance, that of the first lane, and vectors run along its columns. It lies in strips as wide
as a row of `work`, each with a row for every variable. An entry of the table is: three numbers of its own,
the number of slopes, and each slope's variable and row.
"""

from pmsossm.kernels.layout import Integers, Reals
from pmsossm.kernels.vector.advance import fill_row
from pmsossm.kernels.vector.functions import inline, subroutine
from pmsossm.kernels.vector.lanes import (
    Vector,
    filled_like,
    load_row,
    multiply_add,
    offset_by,
    row_width,
    sqrt,
    store_row,
    transpose_eight,
)

# The head of the table. States are padded to eights; the places are in `shared`, counted in numbers.
_STATES, _VARIABLES, _STRIPS, _WORK_ROWS, _MATRIX, _OTHER, _TRANSITION, _GAINS, _TRACKED = range(9)
_SLOPES, _TERMS = 3, 4


@inline
def _combine(first_lane: Reals, plan: Integers, at: int, strip: Reals) -> Vector:
    total = filled_like(load_row(strip, 0), 0.0)
    for term in range(at + _TERMS, at + _TERMS + 2 * plan[at + _SLOPES], 2):
        total = multiply_add(first_lane[plan[term + 1]], load_row(strip, plan[term]), total)
    return total


@inline
def _place(plan: Integers, width: int, row: int, column: int) -> int:
    return int(((column // width) * plan[_VARIABLES] + row) * width + column % width)


@subroutine
def _transpose(plan: Integers, target: Reals, source: Reals) -> None:
    width = row_width(source)
    for column in range(0, plan[_STATES], 8):
        for row in range(0, plan[_STATES], 8):
            transpose_eight(
                offset_by(target, _place(plan, width, column, row)),
                offset_by(source, _place(plan, width, row, column)),
            )


@subroutine
def _update_rows(first_lane: Reals, plan: Integers, first: int, updates: int, matrix: Reals) -> int:
    at = first
    for index in range(plan[_STRIPS]):
        strip, at = offset_by(matrix, index * plan[_VARIABLES] * row_width(matrix)), first
        for _ in range(updates):
            store_row(strip, plan[at], _combine(first_lane, plan, at, strip))
            at += _TERMS + 2 * plan[at + _SLOPES]
    return at


@inline
def _copy_first_lane(work: Reals, plan: Integers, shared: Reals) -> None:
    for row in range(plan[_WORK_ROWS]):
        shared[row] = work[row * row_width(work)]


@subroutine
def propagate(work: Reals, plan: Integers, shared: Reals, at: int, rounds: int) -> None:
    """A round is: the numbers of updates and of noises; entries that name their targets; (target, row) pairs.

    It takes P to F (F P)', which lies in the other of the two matrices, and adds the noises.
    If it is tracked, the transition matrix is multiplied by F too.
    """
    _copy_first_lane(work, plan, shared)
    for _ in range(rounds):
        updates, noises, at = plan[at], plan[at + 1], at + 2
        if updates and plan[_TRACKED]:
            _update_rows(shared, plan, at, updates, offset_by(shared, plan[_TRANSITION]))
        if updates:
            _update_rows(shared, plan, at, updates, offset_by(shared, plan[_MATRIX]))
            _transpose(plan, offset_by(shared, plan[_OTHER]), offset_by(shared, plan[_MATRIX]))
            plan[_MATRIX], plan[_OTHER] = plan[_OTHER], plan[_MATRIX]
            at = _update_rows(shared, plan, at, updates, offset_by(shared, plan[_MATRIX]))
        for _ in range(noises):
            shared[plan[_MATRIX] + _place(plan, row_width(work), plan[at], plan[at])] += shared[plan[at + 1]]
            at += 2


@inline
def _gain_size(plan: Integers, shared: Reals) -> int:
    """A gain is covariance x slopes / sd, in whole strips, and then a row that holds the variance."""
    return int((plan[_STRIPS] + 1) * row_width(shared))


@inline
def _gains(plan: Integers, shared: Reals, sample: int, observations: int) -> Reals:
    return offset_by(shared, plan[_GAINS] + sample * observations * _gain_size(plan, shared))


@inline
def _dot(first_lane: Reals, plan: Integers, at: int, gain: Reals) -> float:
    total = 0.0
    for term in range(at + _TERMS, at + _TERMS + 2 * plan[at + _SLOPES], 2):
        total += first_lane[plan[term + 1]] * gain[plan[term]]
    return total


@subroutine
def condition(work: Reals, plan: Integers, shared: Reals, sample: int, at: int, observations: int) -> None:
    """Find the sample's gains. An entry's own numbers are the rows of its noise, and of being seen."""
    _copy_first_lane(work, plan, shared)
    matrix, other = offset_by(shared, plan[_MATRIX]), offset_by(shared, plan[_OTHER])
    gains, size = _gains(plan, shared, sample, observations), _gain_size(plan, shared)
    strips, strip_size = plan[_STRIPS], plan[_VARIABLES] * row_width(work)
    for index in range(observations):
        gain = offset_by(gains, index * size)
        for strip in range(strips + 1):
            fill_row(gain, strip, 0.0)
        if shared[plan[at + 1]]:
            for strip in range(strips):
                store_row(gain, strip, _combine(shared, plan, at, offset_by(matrix, strip * strip_size)))
            for before in range(index):
                earlier = offset_by(gains, before * size)
                told = -_dot(shared, plan, at, earlier)
                for strip in range(strips):
                    store_row(
                        gain, strip, multiply_add(told, load_row(earlier, strip), load_row(gain, strip))
                    )
            fill_row(gain, strips, shared[plan[at]] + _dot(shared, plan, at, gain))
            scale = 1.0 / sqrt(load_row(gain, strips))
            for strip in range(strips):
                store_row(gain, strip, scale * load_row(gain, strip))
        at += _TERMS + 2 * plan[at + _SLOPES]
    _transpose(plan, other, matrix)  # rounding would let the two halves drift apart
    for strip in range(strips):
        _downdate(plan, gains, observations, strip, matrix, other)


@inline
def _downdate(
    plan: Integers, gains: Reals, observations: int, strip: int, matrix: Reals, other: Reals
) -> None:
    size, first = _gain_size(plan, gains), strip * plan[_VARIABLES]
    for row in range(0, plan[_STATES], 2):
        a = 0.5 * (load_row(matrix, first + row) + load_row(other, first + row))
        b = 0.5 * (load_row(matrix, first + row + 1) + load_row(other, first + row + 1))
        for index in range(observations):
            gain = offset_by(gains, index * size)
            a = multiply_add(-gain[row], load_row(gain, strip), a)
            b = multiply_add(-gain[row + 1], load_row(gain, strip), b)
        store_row(matrix, first + row, a)
        store_row(matrix, first + row + 1, b)


@inline
def _shift(work: Reals, pulls: int, count: int, gains: Reals, size: int) -> Vector:
    total = filled_like(load_row(work, pulls), 0.0)
    for index in range(count):
        total = multiply_add(gains[index * size], load_row(work, pulls + index), total)
    return total


@subroutine
def apply_gains(
    work: Reals,
    plan: Integers,
    shared: Reals,
    sample: int,
    at: int,
    observations: int,
    pulls: int,
    shifts: int,
    states: int,
) -> None:
    """In every lane. An entry's own numbers are the rows of its error, of being seen, and of its variance."""
    gains, size = _gains(plan, shared, sample, observations), _gain_size(plan, shared)
    for index in range(observations):
        fill_row(work, pulls + index, 0.0)
        if work[plan[at + 1] * row_width(work)]:
            error, variance = (
                load_row(work, plan[at]),
                load_row(offset_by(gains, index * size), plan[_STRIPS]),
            )
            for term in range(at + _TERMS, at + _TERMS + 2 * plan[at + _SLOPES], 2):
                so_far = _shift(work, pulls, index, offset_by(gains, plan[term]), size)
                error = multiply_add(-load_row(work, plan[term + 1]), so_far, error)
            store_row(work, plan[at], error)
            store_row(work, plan[at + 2], variance)
            store_row(work, pulls + index, error / sqrt(variance))
        at += _TERMS + 2 * plan[at + _SLOPES]
    for state in range(states):
        shift = _shift(work, pulls, observations, offset_by(gains, state), size)
        store_row(work, shifts + state, shift)
