"""The loops over a large covariance; `pmsossm.kernels.covariance` makes their table and lays out `shared`.

There is one covariance, that of the first lane, and vectors run along its columns. It lies in strips as wide
as a row of `work`, each with a row for every variable. An entry of the table is: three numbers of its own,
the number of slopes, and each slope's variable and row. Loops follow the lists of `pmsossm.kernels.banding`;
what those leave out is never written, and stays zero.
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
# Lists. For a strip: its eights of rows, and the observations that reach it. For an observation: the strips
# that it reaches, and the earlier ones that reach its own states.
_EIGHTS, _SEEN_BY, _REACHED, _EARLIER = range(9, 13)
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


@inline
def _list(plan: Integers, slot: int, index: int) -> range:
    return range(plan[plan[slot] + index], plan[plan[slot] + index + 1])


@subroutine
def _transpose(plan: Integers, target: Reals, source: Reals) -> None:
    width = row_width(source)
    for column in range(0, plan[_STATES], 8):
        for at in _list(plan, _EIGHTS, column // width):
            transpose_eight(
                offset_by(target, _place(plan, width, plan[at], column)),
                offset_by(source, _place(plan, width, column, plan[at])),
            )


@subroutine
def _update_rows(first_lane: Reals, plan: Integers, slot: int, matrix: Reals) -> None:
    for index in range(plan[_STRIPS]):
        strip = offset_by(matrix, index * plan[_VARIABLES] * row_width(matrix))
        for at in _list(plan, slot, index):
            store_row(strip, plan[plan[at]], _combine(first_lane, plan, plan[at], strip))


@inline
def _copy_first_lane(work: Reals, plan: Integers, shared: Reals) -> None:
    for row in range(plan[_WORK_ROWS]):
        shared[row] = work[row * row_width(work)]


@subroutine
def propagate(work: Reals, plan: Integers, shared: Reals, at: int, rounds: int) -> None:
    """A round is: its lists of updates, or 0; its number of noises; its end; (target, row) pairs; entries.

    It takes P to F (F P)', which lies in the other of the two matrices, and adds the noises.
    If it is tracked, the transition matrix is multiplied by F too.
    """
    _copy_first_lane(work, plan, shared)
    for _ in range(rounds):
        if plan[at] and plan[_TRACKED]:
            _update_rows(shared, plan, at, offset_by(shared, plan[_TRANSITION]))
        if plan[at]:
            _update_rows(shared, plan, at, offset_by(shared, plan[_MATRIX]))
            _transpose(plan, offset_by(shared, plan[_OTHER]), offset_by(shared, plan[_MATRIX]))
            plan[_MATRIX], plan[_OTHER] = plan[_OTHER], plan[_MATRIX]
            _update_rows(shared, plan, at, offset_by(shared, plan[_MATRIX]))
        for noise in range(at + 3, at + 3 + 2 * plan[at + 1], 2):
            place = plan[_MATRIX] + _place(plan, row_width(work), plan[noise], plan[noise])
            shared[place] += shared[plan[noise + 1]]
        at = plan[at + 2]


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
        gain, reached = offset_by(gains, index * size), _list(plan, _REACHED, index)
        if shared[plan[at + 1]]:
            for each in reached:
                strip = offset_by(matrix, plan[each] * strip_size)
                store_row(gain, plan[each], _combine(shared, plan, at, strip))
            for before in _list(plan, _EARLIER, index):
                earlier = offset_by(gains, plan[before] * size)
                told = -_dot(shared, plan, at, earlier)
                for each in reached:
                    row = plan[each]
                    store_row(gain, row, multiply_add(told, load_row(earlier, row), load_row(gain, row)))
            fill_row(gain, strips, shared[plan[at]] + _dot(shared, plan, at, gain))
            scale = 1.0 / sqrt(load_row(gain, strips))
            for each in reached:
                store_row(gain, plan[each], scale * load_row(gain, plan[each]))
        else:
            for row in range(strips + 1):
                fill_row(gain, row, 0.0)
        at += _TERMS + 2 * plan[at + _SLOPES]
    _transpose(plan, other, matrix)  # rounding would let the two halves drift apart
    for index in range(strips):
        _downdate(plan, gains, index, matrix, other)


@inline
def _downdate(plan: Integers, gains: Reals, strip: int, matrix: Reals, other: Reals) -> None:
    size, first = _gain_size(plan, gains), strip * plan[_VARIABLES]
    for eight in _list(plan, _EIGHTS, strip):
        for row in range(plan[eight], plan[eight] + 8, 2):
            a = 0.5 * (load_row(matrix, first + row) + load_row(other, first + row))
            b = 0.5 * (load_row(matrix, first + row + 1) + load_row(other, first + row + 1))
            for at in _list(plan, _SEEN_BY, strip):
                gain = offset_by(gains, plan[at] * size)
                a = multiply_add(-gain[row], load_row(gain, strip), a)
                b = multiply_add(-gain[row + 1], load_row(gain, strip), b)
            store_row(matrix, first + row, a)
            store_row(matrix, first + row + 1, b)


@inline
def _shift(work: Reals, pulls: int, plan: Integers, observations: range, gains: Reals, size: int) -> Vector:
    total = filled_like(load_row(work, pulls), 0.0)
    for at in observations:
        total = multiply_add(gains[plan[at] * size], load_row(work, pulls + plan[at]), total)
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
            earlier = _list(plan, _EARLIER, index)
            for term in range(at + _TERMS, at + _TERMS + 2 * plan[at + _SLOPES], 2):
                so_far = _shift(work, pulls, plan, earlier, offset_by(gains, plan[term]), size)
                error = multiply_add(-load_row(work, plan[term + 1]), so_far, error)
            store_row(work, plan[at], error)
            store_row(work, plan[at + 2], variance)
            store_row(work, pulls + index, error / sqrt(variance))
        at += _TERMS + 2 * plan[at + _SLOPES]
    for state in range(states):
        seen_by = _list(plan, _SEEN_BY, state // row_width(work))
        store_row(work, shifts + state, _shift(work, pulls, plan, seen_by, offset_by(gains, state), size))
