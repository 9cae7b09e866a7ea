"""The loops over a large covariance; `pmsossm.kernels.covariance` makes their table.

An entry of the table is: three numbers of its own, the row of a variance, the number of slopes, and each
slope's variable and row. The matrix has `size` columns, and one more row to work in.
"""

from pmsossm.kernels.layout import Integers, Reals
from pmsossm.kernels.vector.advance import fill_row
from pmsossm.kernels.vector.functions import inline, subroutine
from pmsossm.kernels.vector.lanes import Vector, load_row, multiply_add, row_width, store_row

_VARIANCE, _SLOPES, _TERMS = range(3, 6)


@inline
def _combine(work: Reals, plan: Integers, at: int, first: int, stride: int, total: Vector) -> Vector:
    """`total`, plus the entry's slopes times every `stride`th row from `first` on."""
    for term in range(at + _TERMS, at + _TERMS + 2 * plan[at + _SLOPES], 2):
        total = multiply_add(
            load_row(work, plan[term + 1]), load_row(work, first + plan[term] * stride), total
        )
    return total


@inline
def _project(work: Reals, plan: Integers, at: int, matrix: int, size: int, columns: int) -> Vector:
    """Write slopes x matrix below the matrix; return slopes x that, plus the entry's variance."""
    product = matrix + size * size
    fill_row(work, product, 0.0)
    zero = load_row(work, product)
    for column in range(columns):
        store_row(work, product + column, _combine(work, plan, at, matrix + column, size, zero))
    return _combine(work, plan, at, product, 1, load_row(work, plan[at + _VARIANCE]))


@subroutine
def propagate(work: Reals, plan: Integers, at: int, updates: int, matrix: int, size: int) -> None:
    """An entry's own first number is the variable that it sets."""
    for _ in range(updates):
        variance, target = _project(work, plan, at, matrix, size, size), plan[at]
        for column in range(size):
            value = load_row(work, matrix + size * size + column)
            store_row(work, matrix + target * size + column, value)
            store_row(work, matrix + column * size + target, value)
        store_row(work, matrix + target * size + target, variance)
        at += _TERMS + 2 * plan[at + _SLOPES]


@subroutine
def condition(
    work: Reals, plan: Integers, at: int, observations: int, matrix: int, size: int, shifts: int, states: int
) -> None:
    """An entry's own numbers are the rows of its error, its variance, and whether it is seen."""
    product = matrix + size * size
    for state in range(states):
        fill_row(work, shifts + state, 0.0)
    for _ in range(observations):
        if work[plan[at + 2] * row_width(work)]:
            variance = _project(work, plan, at, matrix, size, states)
            error = -_combine(work, plan, at, shifts, 1, -load_row(work, plan[at]))
            store_row(work, plan[at], error)
            store_row(work, plan[at + 1], variance)
            inverse = 1.0 / variance
            for row in range(states):
                gain = load_row(work, product + row) * inverse
                store_row(work, shifts + row, multiply_add(gain, error, load_row(work, shifts + row)))
                for column in range(row + 1):
                    before = load_row(work, matrix + row * size + column)
                    value = multiply_add(-gain, load_row(work, product + column), before)
                    store_row(work, matrix + row * size + column, value)
                    store_row(work, matrix + column * size + row, value)
        at += _TERMS + 2 * plan[at + _SLOPES]
