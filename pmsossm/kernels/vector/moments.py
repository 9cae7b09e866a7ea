"""Weights and weighted moments, as sums that are exact in any order.

Each particle contributes u = sqrt(weight) x (value - centre) / scale, where all ranks share a power
of two `scale` that keeps |u| below 1. Products of these are added to an accumulator that starts at
1.5 x 2**(52 - bits), so the fused multiply-add itself rounds each one to a multiple of 2**-bits. The
last bit of every u is set, so no product lies halfway between two multiples, and the rounding does
not depend on what was added before. The accumulators' low bits are then an exact integer sum.
"""

import math

from pmsossm.kernels.layout import GRAM_PARTICLES, GRAM_TILE, Doubles, Integers, Reals
from pmsossm.kernels.vector.lanes import (
    Vector,
    absolute,
    add_lanes,
    as_bits,
    as_float,
    as_signed,
    filled_like,
    fused_multiply_add,
    inline,
    load8,
    load16,
    maximum,
    multiply_add,
    offset_by,
    power_of_two,
    prefetch,
    row_width,
    select,
    store,
    to_double,
)
from pmsossm.kernels.vector.maths import INF, LOG2_E, exp

HALF_LOG2_E = 0.5 * LOG2_E
# An accumulator lane holds 2**11 terms of size 1 at 40 bits; eight lanes share these particles.
FLUSH_PARTICLES = 8192


@inline
def _first_row(particles: Reals, rows: int, index: int) -> Reals:
    width = row_width(particles)
    lane = index & (width - 1)
    return offset_by(particles, (index - lane) * rows + lane)


def find_extremes(
    particles: Reals,
    rows: int,
    log_weight: Doubles,
    centre: Doubles,
    work: Doubles,
    extremes: Doubles,
    start: int,
    stop: int,
) -> None:
    """Raise `extremes` to each row's largest log2 |u| before scaling; entry `rows` is the top log weight."""
    width = row_width(particles)
    for row in range(rows + 1):
        store(work, 16 * row, filled_like(load16(work, 0), extremes[row] if start else -INF))
    for index in range(start * width, stop * width, 16):
        here = _first_row(particles, rows, index)
        logs = load16(log_weight, index)
        store(work, 16 * rows, maximum(load16(work, 16 * rows), logs))
        shift = multiply_add(logs, HALF_LOG2_E, -(4096.0 + 1023.0))
        for row in range(rows):
            distance = absolute(to_double(load16(here, row * width)) - centre[row])
            # The bits of a double, read as a fixed-point number, are its log2 to within 0.09.
            size = as_float((as_bits(distance) >> 12) | 0x40B0000000000000) + shift
            store(work, 16 * row, maximum(load16(work, 16 * row), size))
    for row in range(rows + 1):
        best = -INF
        for lane in range(16):
            best = max(best, work[16 * row + lane])
        extremes[row] = best


@inline
def _untied(u: Vector) -> Vector:
    """`u` with its last bit set; zero where it is negligible, or NaN from a dead particle."""
    return select(absolute(u) > 2.0**-100, as_float(as_bits(u) | 1), 0.0)


@inline
def _add_product(sums: Doubles, entry: int, a: Vector, b: Vector) -> None:
    store(sums, 16 * entry, fused_multiply_add(a, b, load16(sums, 16 * entry)))


@inline
def _add_tile(left: Doubles, right: Doubles, sums: Doubles, count: int) -> None:
    """Add the 16 products of four rows with four others, keeping the sums in registers."""
    a0, a1, a2, a3 = load8(sums, 0), load8(sums, 8), load8(sums, 16), load8(sums, 24)
    b0, b1, b2, b3 = load8(sums, 32), load8(sums, 40), load8(sums, 48), load8(sums, 56)
    c0, c1, c2, c3 = load8(sums, 64), load8(sums, 72), load8(sums, 80), load8(sums, 88)
    d0, d1, d2, d3 = load8(sums, 96), load8(sums, 104), load8(sums, 112), load8(sums, 120)
    fma = fused_multiply_add
    for at in range(0, count, 8):
        second, third, fourth = at + GRAM_PARTICLES, at + 2 * GRAM_PARTICLES, at + 3 * GRAM_PARTICLES
        r0, r1, r2, r3 = load8(right, at), load8(right, second), load8(right, third), load8(right, fourth)
        a, b, c, d = load8(left, at), load8(left, second), load8(left, third), load8(left, fourth)
        a0, a1, a2, a3 = fma(a, r0, a0), fma(a, r1, a1), fma(a, r2, a2), fma(a, r3, a3)
        b0, b1, b2, b3 = fma(b, r0, b0), fma(b, r1, b1), fma(b, r2, b2), fma(b, r3, b3)
        c0, c1, c2, c3 = fma(c, r0, c0), fma(c, r1, c1), fma(c, r2, c2), fma(c, r3, c3)
        d0, d1, d2, d3 = fma(d, r0, d0), fma(d, r1, d1), fma(d, r2, d2), fma(d, r3, d3)
    tile = (a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3)
    store(sums, 0, tile[0]), store(sums, 8, tile[1]), store(sums, 16, tile[2]), store(sums, 24, tile[3])
    store(sums, 32, tile[4]), store(sums, 40, tile[5]), store(sums, 48, tile[6]), store(sums, 56, tile[7])
    store(sums, 64, tile[8]), store(sums, 72, tile[9]), store(sums, 80, tile[10]), store(sums, 88, tile[11])
    (
        store(sums, 96, tile[12]),
        store(sums, 104, tile[13]),
        store(sums, 112, tile[14]),
        store(sums, 120, tile[15]),
    )


def sum_moments(
    particles: Reals,
    rows: int,
    free: int,
    count: int,
    log_weight: Doubles,
    weight: Integers,
    centre: Doubles,
    extremes: Doubles,
    inverse_scale: Doubles,
    bits: int,
    terms: Doubles,
    work: Doubles,
    sums: Integers,
) -> int:
    """Normalise the weights by the largest, round them to integers, and return their local total.

    `sums` gets the lower tiles of the Gram matrix of (1, parameters); then, for s and each state, the
    sums for its mean and its variance; and last the sum of the squared weights.
    """
    width, top = row_width(particles), extremes[rows]
    tiles = free // GRAM_TILE + 1
    entries = 8 * tiles * (tiles + 1)
    plain = 2 * (rows - free) + 1
    plain_work = offset_by(work, 8 * entries)
    for row in range(rows):
        exponent = min(max(extremes[row] - top * HALF_LOG2_E + 0.25, -400.0), 1000.0)
        inverse_scale[row] = 1.0 / power_of_two(math.ceil(exponent))
    empty = filled_like(load16(work, 0), 1.5 * (1 << (52 - bits)))
    empty8 = filled_like(load8(work, 0), 1.5 * (1 << (52 - bits)))
    total = filled_like(as_signed(empty), 0)
    for entry in range(entries + plain):
        sums[entry] = 0

    for chunk in range(0, count, FLUSH_PARTICLES):
        for entry in range(entries // 2 + plain):
            store(work, 16 * entry, empty)
        for start in range(chunk, min(chunk + FLUSH_PARTICLES, count), GRAM_PARTICLES):
            size = min(GRAM_PARTICLES, count - start)
            for at in range(0, size, 16):
                logs = load16(log_weight, start + at) - top
                store(log_weight, start + at, logs)
                store(terms, at, _untied(exp(logs * 0.5)))
            for at in range(0, size, 16):
                here, root = _first_row(particles, rows, start + at), load16(terms, at)
                whole = as_signed(fused_multiply_add(root, root, empty)) - as_signed(empty)
                store(weight, start + at, whole)
                total = total + whole
                square = _untied(root * root)
                _add_product(plain_work, plain - 1, square, square)
                for row in range(rows):
                    prefetch(here, (GRAM_PARTICLES * rows) + row * width)
                    prefetch(here, (GRAM_PARTICLES * rows) + row * width + 8)
                    distance = to_double(load16(here, row * width)) - centre[row]
                    u = _untied(distance * inverse_scale[row] * root)
                    if 0 < row <= free:
                        store(terms, row * GRAM_PARTICLES + at, u)
                    else:
                        slot = 2 * max(row - free, 0)
                        _add_product(plain_work, slot, u, root)
                        _add_product(plain_work, slot + 1, u, u)
            tile_work = work
            for i in range(tiles):
                for j in range(i + 1):
                    step = GRAM_TILE * GRAM_PARTICLES
                    _add_tile(offset_by(terms, i * step), offset_by(terms, j * step), tile_work, size)
                    tile_work = offset_by(tile_work, 128)
        for entry in range(entries):
            sums[entry] += add_lanes(as_signed(load8(work, 8 * entry)) - as_signed(empty8))
        for entry in range(plain):
            sums[entries + entry] += add_lanes(as_signed(load16(plain_work, 16 * entry)) - as_signed(empty))
    return add_lanes(total)


@inline
def _gram(sums: Integers, i: int, j: int) -> int:
    tile = (i >> 2) * ((i >> 2) + 1) // 2 + (j >> 2)
    return sums[16 * tile + 4 * (i & 3) + (j & 3)]


def finish_moments(
    sums: Integers,
    rows: int,
    free: int,
    inverse_scale: Doubles,
    bits: int,
    centre: Doubles,
    spread: Doubles,
    covariance: Doubles,
) -> float:
    """Turn the global sums into means (the next `centre`), spreads and covariance; return the effective size."""
    tiles = free // GRAM_TILE + 1
    plain = offset_by(sums, 8 * tiles * (tiles + 1))
    share = 1.0 / sums[0]
    for row in range(rows):
        if 0 < row <= free:
            mean, square = _gram(sums, row, 0) * share, _gram(sums, row, row) * share
            for other in range(row, free + 1):
                product = (_gram(sums, other, row) - mean * _gram(sums, other, 0)) * share
                covariance[(row - 1) * free + other - 1] = product / (
                    inverse_scale[row] * inverse_scale[other]
                )
        else:
            slot = 2 * max(row - free, 0)
            mean, square = plain[slot] * share, plain[slot + 1] * share
        centre[row] += mean / inverse_scale[row]
        spread[row] = math.sqrt(max(square - mean * mean, 0.0)) / inverse_scale[row]
    return sums[0] / (1 << bits) * sums[0] / plain[2 * (rows - free)]
