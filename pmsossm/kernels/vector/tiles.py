"""Products of a few rows with a few others, with the sums held in registers."""

from pmsossm.kernels.layout import GRAM_BYTES, Reals
from pmsossm.kernels.vector.functions import inline
from pmsossm.kernels.vector.lane_type import WIDE
from pmsossm.kernels.vector.lanes import (
    Vector,
    lane_count,
    load_register,
    offset_by,
    store,
)
from pmsossm.kernels.vector.lanes import fused_multiply_add as fma

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def _load_four(source: Reals, stride: int) -> Four:
    a, b = load_register(source, 0), load_register(source, stride)
    return a, b, load_register(source, 2 * stride), load_register(source, 3 * stride)


@inline
def store_four(target: Reals, values: Four) -> None:
    size = lane_count(values[0])
    store(target, 0, values[0])
    store(target, size, values[1])
    store(target, 2 * size, values[2])
    store(target, 3 * size, values[3])


@inline
def _add_products(x: Vector, y: Four, sums: Four, wanted: int) -> Four:
    return (
        fma(x, y[0], sums[0]),
        fma(x, y[1], sums[1]) if wanted > 1 else sums[1],
        fma(x, y[2], sums[2]) if wanted > 2 else sums[2],
        fma(x, y[3], sums[3]) if wanted > 3 else sums[3],
    )


@inline
def _add_half_tile(left: Reals, right: Reals, sums: Reals, count: int, stride: int) -> None:
    size = lane_count(load_register(sums, 0))
    a, b = _load_four(sums, size), _load_four(offset_by(sums, 4 * size), size)
    for at in range(0, count, size):
        y = _load_four(offset_by(right, at), stride)
        a = _add_products(load_register(left, at), y, a, 4)
        b = _add_products(load_register(left, stride + at), y, b, 4)
    store_four(sums, a)
    store_four(offset_by(sums, 4 * size), b)


@inline
def add_tile(left: Reals, right: Reals, sums: Reals, count: int, diagonal: bool) -> None:
    """Add the products of four rows with four others; on the diagonal, only the lower triangle."""
    size = lane_count(load_register(sums, 0))
    stride = GRAM_BYTES // 64 * size
    if not (WIDE or diagonal):  # sixteen sums would leave no register for their factors
        _add_half_tile(left, right, sums, count, stride)
        _add_half_tile(offset_by(left, 2 * stride), right, offset_by(sums, 8 * size), count, stride)
        return
    a, b = _load_four(sums, size), _load_four(offset_by(sums, 4 * size), size)
    c, d = (
        _load_four(offset_by(sums, 8 * size), size),
        _load_four(offset_by(sums, 12 * size), size),
    )
    for at in range(0, count, size):
        x, y = (
            _load_four(offset_by(left, at), stride),
            _load_four(offset_by(right, at), stride),
        )
        a = _add_products(x[0], y, a, 1 if diagonal else 4)
        b = _add_products(x[1], y, b, 2 if diagonal else 4)
        c = _add_products(x[2], y, c, 3 if diagonal else 4)
        d = _add_products(x[3], y, d, 4)
    store_four(sums, a)
    store_four(offset_by(sums, 4 * size), b)
    store_four(offset_by(sums, 8 * size), c)
    store_four(offset_by(sums, 12 * size), d)
