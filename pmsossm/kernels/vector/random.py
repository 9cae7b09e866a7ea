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
    as_signed,
    as_singles,
    convert_like,
    filled_like,
    is_single,
    joined,
    lane_count,
    lane_numbers,
    load16,
    load_like,
    load_row,
    lower_half,
    multiply_add,
    offset_by,
    polynomial,
    slice_of,
    sqrt,
    store,
    store_row,
    to_single,
    to_uint32,
    upper_half,
)
from pmsossm.kernels.vector.maths import LN_2, PI, SINE_SINGLE, log_of_normal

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
def _radius(word: Vector) -> Vector:
    return sqrt(log_of_normal(multiply_add(to_single(word), 2.0**-32, 2.0**-33)) * -2.0)


@inline
def _turned(radius: Vector, word: Vector) -> tuple[Vector, Vector]:
    # The top bits give an angle in the right half plane; the lowest bit mirrors it.
    angle = (as_float((word >> 9) | 0x3F800000) - 1.5) * PI
    square = angle * angle
    mirrored = as_float(as_bits(radius) ^ (word << 31))
    return radius * angle * polynomial(square, SINE_SINGLE), mirrored * polynomial(square, COSINE)


@inline
def normal_pair(radius_word: Vector, angle_word: Vector) -> tuple[Vector, Vector]:
    """Two deviates, with 24 significant bits and tails out to 6.76."""
    return _turned(_radius(radius_word), angle_word)


@inline
def _rough_radius(word: Vector) -> Vector:
    # The uniform number is this float over 2**21, and is cut into 2**-halvings x (1 + rest).
    bits = as_bits(to_single(as_signed(word >> 11 | 1)))
    exponent = (bits + 0x4AFB0D) & 0x7F800000
    rest = as_float(bits - exponent + 0x3F800000) - 1.0
    halvings = multiply_add(to_single(as_signed(exponent)), -(2.0**-23), 148.0)
    return sqrt(multiply_add(polynomial(rest, ROUGH_LOG), rest, halvings * (2 * LN_2)))


@inline
def _roughly_turned(radius: Vector, word: Vector) -> tuple[Vector, Vector]:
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
    """Short loops overlap in the CPU better than a long one, so the words wait in every `rows`th row."""
    width, part = lane_count(like), slice_of(like)
    stride = rows * width
    for index in range(0, groups * width, lane_count(part)):
        lane = index & (width - 1)
        a, b, c, d = _words(part, seed, stream, step, first + lane, group + index // width)
        here = offset_by(out, 4 * rows * (index - lane) + lane)
        store(here, 0, as_float(a))
        store(here, stride, as_float(b))
        store(here, 2 * stride, as_float(c))
        store(here, 3 * stride, as_float(d))


@inline
def _load_halves(source: Singles, at: int, gap: int) -> Vector:
    return joined(load16(source, at), load16(source, at + gap))


@inline
def _store_halves(target: Singles, at: int, gap: int, values: Vector) -> None:
    store(target, at, lower_half(values))
    store(target, at + gap, upper_half(values))


@subroutine
def fill_normals(out: Reals, count: int, seed: int, stream: int, step: int, first: int, group: int) -> None:
    """Fill `count` rows, and up to 3 more, for the block that starts at `first`, from draw 4 x `group` on."""
    like, words = load_row(out, 0), as_singles(out)
    rows = 32 // lane_count(like)  # a double has the room of two words
    _store_words(words, like, (count + 3) >> 2, rows, seed, stream, step, first, group)
    for row in range(0, count, 2):
        store(words, 32 * row, _radius(as_bits(load_like(words, 32 * row, like))))
    for row in range(0, count, 2):
        x, y = _turned(load_like(words, 32 * row, like), as_bits(load_like(words, 32 * row + 32, like)))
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
    gap = 32 if width == 16 else 16  # a turn takes 32 words, which may be two rows
    for at in range(0, count * width, 64):
        _store_halves(out, at + width, gap, _rough_radius(as_bits(_load_halves(out, at, gap))))
    for at in range(0, count * width, 64):
        x, y = _roughly_turned(_load_halves(out, at + width, gap), as_bits(_load_halves(out, at, gap)))
        _store_halves(out, at, gap, x)
        _store_halves(out, at + width, gap, y)


@subroutine
def fill_uniforms(out: Reals, rows: int, seed: int, stream: int, step: int, first: int) -> None:
    """Fill `rows` rows with numbers strictly between 0 and 1."""
    like = load_row(out, 0)
    dropped, unit = (9, 2.0**-23) if is_single(like) else (0, 2.0**-32)
    for row in range(rows):
        word = _words(like, seed, stream, step, first, row)[0]
        store_row(out, row, (convert_like(word >> dropped, like) + 0.5) * unit)
