"""Weights and weighted moments, as sums that are exact in any order.

Each particle contributes u = sqrt(weight) x (value - centre) / scale, where all ranks share a power
of two `scale` that keeps |u| below 1. Products of these are added to an accumulator that starts at
1.5 x 2**(52 - bits), so the fused multiply-add itself rounds each one to a multiple of 2**-bits. The
last bit of every u is set, so no product lies halfway between two multiples, and the rounding does
not depend on what was added before. The accumulators' low bits are then an exact integer sum.
"""

import math

from pmsossm.kernels.layout import GRAM_BYTES, GRAM_TILE, Doubles, Integers, Reals
from pmsossm.kernels.vector.functions import inline
from pmsossm.kernels.vector.lane_type import WIDE
from pmsossm.kernels.vector.lanes import (
    Vector,
    absolute,
    add_lanes,
    as_bits,
    as_float,
    as_signed,
    convert_like,
    filled_like,
    fused_multiply_add,
    is_single,
    lane_count,
    largest_lane,
    load16,
    load_register,
    maximum,
    multiply_add,
    offset_by,
    power_of_two,
    prefetch_far,
    row_width,
    select,
    store,
    to_double,
)
from pmsossm.kernels.vector.maths import INF, LOG2_E, exp
from pmsossm.kernels.vector.tiles import add_tile

Pair = tuple[Vector, Vector]
HALF_LOG2_E = 0.5 * LOG2_E
# In single precision the parameters' products are singles too. An accumulator lane then holds 2**6 terms
# at these bits, where a double holds 2**11 at 40. After this many in each lane, the sums are flushed.
SINGLE_BITS, SINGLE_FLUSH, DOUBLE_FLUSH = 16, 64, 1024
TINY = 2.0**-60  # keeps products clear of slow subnormal numbers


@inline
def _first_row(particles: Reals, rows: int, index: int) -> Reals:
    width = row_width(particles)
    lane = index & (width - 1)
    return offset_by(particles, (index - lane) * rows + lane)


@inline
def _log2(distance: Vector, shift: Vector) -> Vector:
    """The bits of a float, read as a fixed-point number, are its biased log2 to within 0.09."""
    if not (WIDE or is_single(distance)):
        # Only AVX-512 converts long integers. As the fraction of 4096, the bits add twice their value to it.
        placed = as_float(as_bits(distance) >> 11 | as_bits(filled_like(distance, 4096.0)))
        return multiply_add(placed, 0.5, shift - 2048.0)
    unit = 2.0**-23 if is_single(distance) else 2.0**-52
    return multiply_add(convert_like(as_bits(absolute(distance)), distance), unit, shift)


@inline
def _raise_to(sizes: Reals, row: int, distances: Pair, shifts: Pair) -> None:
    size = maximum(load16(sizes, 16 * row), _log2(distances[0], shifts[0]))
    store(sizes, 16 * row, maximum(size, _log2(distances[1], shifts[1])))


def find_extremes(
    particles: Reals,
    rows: int,
    free: int,
    log_weight: Doubles,
    centre: Doubles,
    rounded_centre: Reals,
    gram: Reals,
    work: Doubles,
    extremes: Doubles,
    start: int,
    stop: int,
) -> None:
    """Raise `extremes` to each row's largest log2 |u| before scaling; entry `rows` is the top log weight."""
    width, like = row_width(particles), load16(gram, 0)
    for row in range(rows + 1):
        store(gram, 16 * row, filled_like(like, -INF))
        store(
            work,
            16 * row,
            filled_like(load16(work, 0), extremes[row] if start else -INF),
        )
    for row in range(1, 1 + free):
        rounded_centre[row] = centre[row]
    bias = -127.0 if is_single(like) else -1023.0
    for index in range(start * width, stop * width, 32):
        second = min(index + 16, stop * width - 16)  # two vectors share each store; a repeat does no harm
        a, b = _first_row(particles, rows, index), _first_row(particles, rows, second)
        a_logs, b_logs = load16(log_weight, index), load16(log_weight, second)
        store(work, 16 * rows, maximum(maximum(load16(work, 16 * rows), a_logs), b_logs))
        shifts = (
            convert_like(multiply_add(a_logs, HALF_LOG2_E, bias), like),
            convert_like(multiply_add(b_logs, HALF_LOG2_E, bias), like),
        )
        for row in range(1, 1 + free):
            middle = rounded_centre[row]
            _raise_to(gram, row, (load16(a, row * width) - middle, load16(b, row * width) - middle), shifts)
        exact_shifts = multiply_add(a_logs, HALF_LOG2_E, -1023.0), multiply_add(b_logs, HALF_LOG2_E, -1023.0)
        for slot in range(rows - free):
            row = slot + free if slot else 0
            x, y = to_double(load16(a, row * width)), to_double(load16(b, row * width))
            _raise_to(work, row, (x - centre[row], y - centre[row]), exact_shifts)
    for row in range(rows + 1):
        extremes[row] = largest_lane(maximum(load16(work, 16 * row), to_double(load16(gram, 16 * row))))


@inline
def _untied(u: Vector, alive: Vector) -> Vector:
    """`u` with its last bit set; zero for a particle that is negligible, or dead and perhaps NaN."""
    return select(alive, as_float(as_bits(u) | 1), 0.0)


@inline
def _add_product(sums: Doubles, entry: int, a: Vector, b: Vector) -> None:
    store(sums, 16 * entry, fused_multiply_add(a, b, load16(sums, 16 * entry)))


def sum_moments(
    particles: Reals,
    rows: int,
    free: int,
    count: int,
    log_weight: Doubles,
    weight: Integers,
    centre: Doubles,
    rounded_centre: Reals,
    extremes: Doubles,
    inverse_scale: Doubles,
    bits: int,
    terms: Reals,
    gram: Reals,
    work: Doubles,
    sums: Integers,
) -> int:
    """Normalise the weights by the largest, round them to integers, and return their local total.

    `sums` gets the lower tiles of the Gram matrix of (1, parameters); then, for s and each state, the
    sums for its mean and its variance; and last the sums of the squared weights and of the weights.
    """
    width, top, register = row_width(particles), extremes[rows], load_register(gram, 0)
    single, lanes, tiles = (
        is_single(register),
        lane_count(register),
        free // GRAM_TILE + 1,
    )
    entries, plain = 8 * tiles * (tiles + 1), 2 * (rows - free) + 2
    group, flush = GRAM_BYTES // 64 * lanes, lanes * (SINGLE_FLUSH if single else DOUBLE_FLUSH)
    for row in range(rows):
        exponent, reach = extremes[row] - top * HALF_LOG2_E + 0.25, 400.0
        if single and 0 < row <= free:
            exponent, reach = (
                exponent + abs(top) * 2.0**-22,
                120.0,
            )  # with the rounding error of its extreme
        inverse_scale[row] = 1.0 / power_of_two(math.ceil(min(max(exponent, -reach), 1000.0)))
    empty = filled_like(load16(work, 0), 1.5 * power_of_two(52 - bits))
    empty_gram = filled_like(register, 1.5 * power_of_two(23 - SINGLE_BITS if single else 52 - bits))
    for entry in range(entries + plain):
        sums[entry] = 0

    for chunk in range(0, count, flush):
        for entry in range(entries):
            store(gram, lanes * entry, empty_gram)
        for entry in range(plain):
            store(work, 16 * entry, empty)
        for start in range(chunk, min(chunk + flush, count), group):
            size = min(group, count - start)
            for at in range(0, size, 16):
                here, logs = (
                    _first_row(particles, rows, start + at),
                    load16(log_weight, start + at) - top,
                )
                store(log_weight, start + at, logs)
                alive = logs > -60.0
                root = _untied(exp(logs * 0.5), alive)
                store(
                    weight,
                    start + at,
                    as_signed(fused_multiply_add(root, root, empty)) - as_signed(empty),
                )
                square = _untied(root * root, alive)
                _add_product(work, plain - 2, square, square)
                _add_product(work, plain - 1, root, root)
                for slot in range(rows - free):
                    row = slot + free if slot else 0
                    distance = (to_double(load16(here, row * width)) - centre[row]) * root
                    u = _untied(multiply_add(distance, inverse_scale[row], TINY), alive)
                    _add_product(work, 2 * slot, u, root)
                    _add_product(work, 2 * slot + 1, u, u)
                rounded_root = _untied(convert_like(root, register), alive)
                store(terms, at, rounded_root)
                for row in range(1, 1 + free):
                    prefetch_far(here, 64 * rows + row * width)
                    prefetch_far(here, 64 * rows + row * width + 8)
                    offset = (load16(here, row * width) - rounded_centre[row]) * rounded_root
                    store(
                        terms,
                        row * group + at,
                        _untied(multiply_add(offset, inverse_scale[row], TINY), alive),
                    )
            tile = gram
            for i in range(tiles if free else 0):
                left = offset_by(terms, i * GRAM_TILE * group)
                for j in range(i):
                    add_tile(left, offset_by(terms, j * GRAM_TILE * group), tile, size, False)
                    tile = offset_by(tile, 16 * lanes)
                add_tile(left, left, tile, size, True)
                tile = offset_by(tile, 16 * lanes)
        for entry in range(entries):
            sums[entry] += add_lanes(as_signed(load_register(gram, lanes * entry)) - as_signed(empty_gram))
        for entry in range(plain):
            sums[entries + entry] += add_lanes(as_signed(load16(work, 16 * entry)) - as_signed(empty))
    return sums[entries + plain - 1]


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
    rounded_centre: Reals,
    spread: Doubles,
    covariance: Doubles,
) -> float:
    """Make means (the next `centre`), spreads and covariance of the sums; return the effective size."""
    tiles = free // GRAM_TILE + 1
    plain = offset_by(sums, 8 * tiles * (tiles + 1))
    squares, total = plain[2 * (rows - free)], plain[2 * (rows - free) + 1]
    for row in range(rows):
        if 0 < row <= free:
            share, centre[row] = 1.0 / sums[0], rounded_centre[row]
            mean, square = _gram(sums, row, 0) * share, _gram(sums, row, row) * share
            for other in range(row, free + 1):
                product = (_gram(sums, other, row) - mean * _gram(sums, other, 0)) * share
                covariance[(row - 1) * free + other - 1] = product / (
                    inverse_scale[row] * inverse_scale[other]
                )
        else:
            slot = 2 * max(row - free, 0)
            mean, square = plain[slot] / total, plain[slot + 1] / total
        centre[row] += mean / inverse_scale[row]
        spread[row] = math.sqrt(max(square - mean * mean, 0.0)) / inverse_scale[row]
    return total * power_of_two(-bits) * total / squares
