"""The parameters' artificial evolution: the paper's steps 1b to 1e."""

import math

from pmsossm.kernels.layout import MOVE_STREAM, PRIOR_STREAM, Doubles, Reals
from pmsossm.kernels.vector.lanes import (
    Vector,
    absolute,
    filled_like,
    floor,
    inline,
    load_row,
    maximum,
    minimum,
    multiply_add,
    offset_by,
    prefetch,
    row_width,
    select,
    store_row,
)
from pmsossm.kernels.vector.maths import exp
from pmsossm.kernels.vector.random import fill_normals, fill_uniforms


def draw_prior(
    particles: Reals, rows: int, lower: Doubles, upper: Doubles, free: int, seed: int, first: int, blocks: int
) -> None:
    """Draw s and the parameters uniformly within their bounds."""
    width = row_width(particles)
    for block in range(blocks):
        here = offset_by(particles, block * rows * width)
        fill_uniforms(here, 1 + free, seed, PRIOR_STREAM, 0, first + block * width)
        for row in range(1 + free):
            store_row(here, row, multiply_add(load_row(here, row), upper[row] - lower[row], lower[row]))


@inline
def _bounded(value: Vector, low: float, high: float, reflect: int) -> Vector:
    if reflect:
        period = 2 * (high - low)
        turns = (value - low) * (1 / period)
        folded = multiply_add(absolute(turns - floor(turns + 0.5)), period, low)
        value = select((value < low) | (value > high), folded, value)
    return minimum(maximum(value, low), high)


def move_parameters(
    particles: Reals,
    rows: int,
    lower: Reals,
    upper: Reals,
    free: int,
    seed: int,
    first: int,
    draws: Reals,
    mean: Reals,
    factor: Reals,
    mean_rate: float,
    scale_rate: float,
    reflect: int,
    step: int,
    start: int,
    stop: int,
) -> None:
    """Move blocks `start` to `stop`. `factor` is Q's Cholesky factor, transposed and padded to 4n rows."""
    width = row_width(particles)
    size = (free + 3) & -4
    for block in range(start, stop):
        here = offset_by(particles, block * rows * width)
        fill_normals(draws, free // 4 + 1, seed, MOVE_STREAM, step, first + block * width, 0)
        scale = load_row(here, 0) * exp(load_row(draws, free) * scale_rate)
        scale = minimum(maximum(scale, lower[0]), upper[0])
        store_row(here, 0, scale)
        # Four rows at a time, from the last, so that each jump can replace a draw that is used up.
        for top in range(size - 4, -1, -4):
            a = b = c = d = filled_like(scale, 0.0)
            for column in range(min(top + 4, free)):
                draw = load_row(draws, column)
                weights = offset_by(factor, column * size + top)
                a = multiply_add(draw, weights[0], a)
                b = multiply_add(draw, weights[1], b)
                c = multiply_add(draw, weights[2], c)
                d = multiply_add(draw, weights[3], d)
            store_row(draws, top, a)
            store_row(draws, top + 1, b)
            store_row(draws, top + 2, c)
            store_row(draws, top + 3, d)
        for row in range(1, 1 + free):
            prefetch(here, (rows + row) * width)
            prefetch(here, (rows + row) * width + width // 2)
            value = load_row(here, row)
            jump = multiply_add(scale, load_row(draws, row - 1), (mean[row] - value) * mean_rate)
            store_row(here, row, _bounded(value + jump, lower[row], upper[row], reflect))


def adapt_kernel(
    kernel: Doubles,
    covariance: Doubles,
    rate: float,
    free: int,
    work: Doubles,
    factor: Reals,
    sample_mean: Doubles,
    mean: Reals,
) -> None:
    """Blend the sample covariance into Q (`kernel`, upper triangle), and factorise Q."""
    size = (free + 3) & -4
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
            factor[i * size + j] = row[j]
        for j in range(i + 1, free):
            below, entry = offset_by(work, j * free), row[j]
            for k in range(j, free):
                below[k] -= entry * row[k]
