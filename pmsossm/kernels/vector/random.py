"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box-Muller.

A number is a function of (seed, stream, observation, global particle index, draw). Nothing is
carried from one call to the next, so it cannot depend on which rank asks, or when.
"""

import math

from pmsossm.kernels.layout import Reals, Singles
from pmsossm.kernels.vector.functions import inline, subroutine
from pmsossm.kernels.vector.lanes import (
    Vector,
    as_bits,
    as_float,
    as_singles,
    convert_like,
    filled_like,
    is_single,
    lane_count,
    lane_numbers,
    load_like,
    load_row,
    multiply_add,
    sqrt,
    store,
    store_row,
    to_single,
    to_uint32,
)
from pmsossm.kernels.vector.maths import LN_2, PI, SINE_SINGLE, log_of_normal, polynomial

Words = tuple[Vector, Vector, Vector, Vector]
LOW_WORD = 0xFFFFFFFF
# Fitted to 7e-5: -2 log(1 + r) / r from r = -0.29 to 0.41; sin(pi t) / t and cos(pi t), in powers of t**2.
ROUGH_LOG = (-0.353165524, 0.541894578, -0.672777218, 0.998901056, -1.99993239)
ROUGH_SINE = (2.29955161, -5.13690676, 3.14064011)
ROUGH_COSINE = (-1.22212719, 4.04128388, -4.93393802, 0.999993295)
COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7))[::-1]


@inline
def _round(words: Words, key: int, number: int) -> Words:
    a, b, c, d = words
    first, second = (a & LOW_WORD) * 0xD2511F53, (c & LOW_WORD) * 0xCD9E8D57
    low_key, high_key = key + number * 0x9E3779B9, (key >> 32) + number * 0xBB67AE85
    return (second >> 32) ^ b ^ low_key, second, (first >> 32) ^ d ^ high_key, first


@inline
def _five_rounds(words: Words, key: int, number: int) -> Words:
    """Written out, since LLVM would keep a loop, and with it the keys' broadcasts."""
    words = _round(_round(_round(words, key, number), key, number + 1), key, number + 2)
    return _round(_round(words, key, number + 3), key, number + 4)


@inline
def philox(a: Vector, b: Vector, c: Vector, d: Vector, key: int) -> Words:
    """Words ride in the low halves of 64-bit lanes, where a full product is one instruction."""
    a, b, c, d = _five_rounds(_five_rounds((a, b, c, d), key, 0), key, 5)
    return to_uint32(a), to_uint32(b), to_uint32(c), to_uint32(d)


@inline
def _words(like: Vector, seed: int, stream: int, step: int, first: int, group: int) -> Words:
    particle = lane_numbers(like) + first
    # A block never straddles a multiple of 2**32, so its particles share their high word.
    place = filled_like(particle, stream | (first >> 32) << 20)
    return philox(particle, filled_like(particle, step), filled_like(particle, group), place, seed)


@inline
def normal_pair(radius_word: Vector, angle_word: Vector) -> tuple[Vector, Vector]:
    """Two deviates, with 24 significant bits and tails out to 6.76."""
    radius = sqrt(log_of_normal(multiply_add(to_single(radius_word), 2.0**-32, 2.0**-33)) * -2.0)
    # The top bits give an angle in the right half plane; the lowest bit mirrors it.
    angle = (as_float((angle_word >> 9) | 0x3F800000) - 1.5) * PI
    square = angle * angle
    mirrored = as_float(as_bits(radius) ^ (angle_word << 31))
    return radius * angle * polynomial(square, SINE_SINGLE), mirrored * polynomial(square, COSINE)


@inline
def _rough_pair(word: Vector) -> tuple[Vector, Vector]:
    # The uniform number is this float over 2**32, and is cut into 2**-halvings x (1 + rest).
    bits = as_bits(to_single(word & 0xFFFFF000 | 0x800))
    exponent = (bits + 0x4AFB0D) & 0x7F800000
    rest = as_float(bits - exponent + 0x3F800000) - 1.0
    halvings = multiply_add(to_single(exponent), -(2.0**-23), 159.0)
    radius = sqrt(multiply_add(polynomial(rest, ROUGH_LOG), rest, halvings * (2 * LN_2)))
    turn = as_float((word << 11) & 0x7FF000 | 0x3F800800) - 1.5  # in half turns; the lowest bit mirrors it
    square, mirrored = turn * turn, as_float(as_bits(radius) ^ (word << 31))
    return radius * (turn * polynomial(square, ROUGH_SINE)), mirrored * polynomial(square, ROUGH_COSINE)


@inline
def _store_words(
    out: Singles,
    like: Vector,
    groups: int,
    rows: int,
    seed: int,
    stream: int,
    step: int,
    first: int,
    group: int,
) -> None:
    """Two short loops overlap in the CPU better than a long one, so the words wait in every `rows`th row."""
    stride = rows * lane_count(like)
    for index in range(groups):
        a, b, c, d = _words(like, seed, stream, step, first, group + index)
        store(out, 4 * index * stride, as_float(a))
        store(out, (4 * index + 1) * stride, as_float(b))
        store(out, (4 * index + 2) * stride, as_float(c))
        store(out, (4 * index + 3) * stride, as_float(d))


@subroutine
def fill_normals(out: Reals, groups: int, seed: int, stream: int, step: int, first: int, group: int) -> None:
    """Fill 4 x `groups` rows for the block that starts at particle `first`, from draw 4 x `group` on."""
    like, words = load_row(out, 0), as_singles(out)
    _store_words(words, like, groups, 32 // lane_count(like), seed, stream, step, first, group)
    for row in range(0, 4 * groups, 2):
        x, y = normal_pair(
            as_bits(load_like(words, 32 * row, like)),
            as_bits(load_like(words, 32 * row + 32, like)),
        )
        store_row(out, row, convert_like(x, like))
        store_row(out, row + 1, convert_like(y, like))


@inline
def fill_jitter(
    out: Singles,
    like: Vector,
    count: int,
    seed: int,
    stream: int,
    step: int,
    first: int,
) -> None:
    """At least `count` vectors of cheap deviates: a word gives 20 bits of radius and 12 of angle.

    They have four digits, and their tails end at 5.4. They serve only the parameters' artificial moves, which
    are no part of the model.
    """
    width = lane_count(like)
    _store_words(out, like, (count + 7) >> 3, 2, seed, stream, step, first, 0)
    for at in range(0, count * width, 2 * width):
        x, y = _rough_pair(as_bits(load_like(out, at, like)))
        store(out, at, x)
        store(out, at + width, y)


@subroutine
def fill_uniforms(out: Reals, rows: int, seed: int, stream: int, step: int, first: int) -> None:
    """Fill `rows` rows with numbers strictly between 0 and 1."""
    like = load_row(out, 0)
    dropped, unit = (9, 2.0**-23) if is_single(like) else (0, 2.0**-32)
    for row in range(rows):
        word = _words(like, seed, stream, step, first, row)[0]
        store_row(out, row, (convert_like(word >> dropped, like) + 0.5) * unit)
