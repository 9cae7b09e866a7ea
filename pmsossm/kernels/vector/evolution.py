"""The parameters' artificial evolution: the paper's steps 1b to 1e."""

import math

from pmsossm.kernels.layout import MOVE_STREAM, PRIOR_STREAM, Doubles, Reals, Singles
from pmsossm.kernels.vector.functions import inline
from pmsossm.kernels.vector.lane_type import WIDE
from pmsossm.kernels.vector.lanes import (
    Vector,
    absolute,
    convert_like,
    filled_like,
    floor,
    lane_count,
    load16,
    load_like,
    load_row,
    mask_bits,
    maximum,
    minimum,
    multiply_add,
    offset_by,
    prefetch,
    row_width,
    select,
    store,
    store_row,
    to_single,
)
from pmsossm.kernels.vector.maths import exp
from pmsossm.kernels.vector.random import fill_jitter, fill_uniforms
from pmsossm.kernels.vector.tiles import store_four

fma = multiply_add


def draw_prior(
    particles: Reals,
    rows: int,
    lower: Doubles,
    upper: Doubles,
    free: int,
    seed: int,
    first: int,
    blocks: int,
) -> None:
    """Draw s and the parameters uniformly within their bounds."""
    width = row_width(particles)
    for block in range(blocks):
        here = offset_by(particles, block * rows * width)
        fill_uniforms(here, 1 + free, seed, PRIOR_STREAM, 0, first + block * width)
        for row in range(1 + free):
            store_row(
                here,
                row,
                multiply_add(load_row(here, row), upper[row] - lower[row], lower[row]),
            )


@inline
def _bounded(value: Vector, low: float, high: float, reflect: int) -> Vector:
    if reflect:
        value = maximum(value, 2 * low - value)
        value = minimum(value, 2 * high - value)
        if mask_bits(value < low):  # a jump of more than the whole range: fold it as often as it takes
            turns = (value - low) * (0.5 / (high - low))
            folded = multiply_add(absolute(turns - floor(turns + 0.5)), 2 * (high - low), low)
            value = select(value < low, minimum(folded, high), value)
        return value
    return minimum(maximum(value, low), high)


@inline
def _correlate(draws: Singles, like: Vector, factor: Singles, free: int) -> None:
    """Multiply by the factor, eight rows at a time. From the last, so that results replace spent draws."""
    width, size = lane_count(like), (free + 7) & -8
    for top in range(size - 8, -1, -8):
        a = b = c = d = e = f = g = h = filled_like(to_single(like), 0.0)
        for column in range(min(top + 8, free)):
            z, w = (
                load_like(draws, column * width, like),
                offset_by(factor, column * size + top),
            )
            a, b, c, d = (
                fma(z, w[0], a),
                fma(z, w[1], b),
                fma(z, w[2], c),
                fma(z, w[3], d),
            )
            e, f, g, h = (
                fma(z, w[4], e),
                fma(z, w[5], f),
                fma(z, w[6], g),
                fma(z, w[7], h),
            )
        store_four(offset_by(draws, top * width), (a, b, c, d))
        store_four(offset_by(draws, (top + 4) * width), (e, f, g, h))


@inline
def _correlate_by_fours(draws: Singles, width: int, factor: Singles, free: int) -> None:
    """The same for 16 lanes, in half the registers."""
    size = (free + 7) & -8
    for top in range((free - 1) & -4, -1, -4):
        a = b = c = d = filled_like(load16(draws, 0), 0.0)
        for column in range(min(top + 4, free)):
            z, w = load16(draws, column * width), offset_by(factor, column * size + top)
            a, b, c, d = fma(z, w[0], a), fma(z, w[1], b), fma(z, w[2], c), fma(z, w[3], d)
        store(draws, top * width, a)
        store(draws, (top + 1) * width, b)
        store(draws, (top + 2) * width, c)
        store(draws, (top + 3) * width, d)


def move_parameters(
    particles: Reals,
    rows: int,
    lower: Reals,
    upper: Reals,
    free: int,
    seed: int,
    first: int,
    jitter: Singles,
    mean: Reals,
    factor: Singles,
    mean_rate: float,
    scale_rate: float,
    reflect: int,
    step: int,
    start: int,
    stop: int,
) -> None:
    """Move blocks `start` to `stop`. `factor` is Q's Cholesky factor, transposed and padded to 8n rows."""
    width = row_width(particles)
    for block in range(start, stop):
        here = offset_by(particles, block * rows * width)
        scale = load_row(here, 0)
        fill_jitter(jitter, scale, free + 1, seed, MOVE_STREAM, step, first + block * width)
        scale = scale * convert_like(exp(load_like(jitter, free * width, scale) * scale_rate), scale)
        scale = minimum(maximum(scale, lower[0]), upper[0])
        store_row(here, 0, scale)
        if WIDE:
            _correlate(jitter, scale, factor, free)
        else:
            for lane in range(0, width, 16):
                _correlate_by_fours(offset_by(jitter, lane), width, factor, free)
        for row in range(1, 1 + free):
            prefetch(here, (rows + row) * width)
            prefetch(here, (rows + row) * width + width // 2)
            value, kick = (
                load_row(here, row),
                convert_like(load_like(jitter, (row - 1) * width, scale), scale),
            )
            jump = multiply_add(scale, kick, (mean[row] - value) * mean_rate)
            store_row(here, row, _bounded(value + jump, lower[row], upper[row], reflect))


def adapt_kernel(
    kernel: Doubles,
    covariance: Doubles,
    rate: float,
    free: int,
    work: Doubles,
    factor: Singles,
    sample_mean: Doubles,
    mean: Reals,
) -> None:
    """Blend the sample covariance into Q (`kernel`, upper triangle), and factorise Q."""
    size = (free + 7) & -8
    for i in range(free):
        mean[1 + i] = sample_mean[1 + i]
        for j in range(i, free):
            value = (1 - rate) * kernel[i * free + j] + rate * covariance[i * free + j]
            # A collapsed population would otherwise decay into slow subnormal numbers.
            value = value if abs(value) > 1e-140 else 0.0
            kernel[i * free + j] = value
            work[i * free + j] = value
    for i in range(free):
        row = offset_by(work, i * free)
        # Q is only semi-definite once few distinct particles remain: drop the empty directions.
        inverse = 1 / math.sqrt(row[i]) if row[i] > 1e-11 * abs(kernel[i * free + i]) else 0.0
        for j in range(i, free):
            row[j] *= inverse
            factor[i * size + j] = row[j] if abs(row[j]) > 1e-30 else 0.0
        for j in range(i + 1, free):
            below, entry = offset_by(work, j * free), row[j]
            for k in range(j, free):
                below[k] -= entry * row[k]
