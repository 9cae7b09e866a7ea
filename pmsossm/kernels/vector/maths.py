"""Elementary functions on lanes, in either precision. docs/validation.md states their accuracy."""

import math

from pmsossm.kernels.layout import Reals
from pmsossm.kernels.vector.functions import inline, subroutine
from pmsossm.kernels.vector.lanes import (
    Vector,
    absolute,
    as_bits,
    as_float,
    filled_like,
    floor,
    is_single,
    load_row,
    multiply_add,
    polynomial,
    select,
    store_row,
)
from pmsossm.kernels.vector.shortcuts import as_exponent, times_power_of_two, within_exponents

LOG2_E = 1 / math.log(2)
LN_2 = math.log(2)
INF, NAN = math.inf, math.nan
PI, PI_HIGH = math.pi, 3.140625
PI_LOW = 9.676535897932384626e-4

# (2**r - 1) / r on [0, 1], highest power first; fitted for the least relative error in 2**r.
EXP2_SINGLE = (
    0.0018671310685744965,
    0.009017028109362002,
    0.05579991479671753,
    0.24016444963850914,
    0.693151311855581,
)
EXP2_DOUBLE = (
    1.8586598135580938e-06,
    1.4217320179032988e-05,
    0.00015507427767004478,
    0.0013327602203969113,
    0.00961832601855607,
    0.05550407297488533,
    0.24022651005783774,
    0.6931471804690097,
)
ATANH_SINGLE, ATANH_DOUBLE = (tuple(2 / (2 * n + 1) for n in range(terms))[::-1] for terms in (4, 10))
SINE_SINGLE, SINE_DOUBLE = (
    tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(terms))[::-1] for terms in (6, 10)
)


@inline
def exp2(x: Vector) -> Vector:
    x = within_exponents(x)
    whole = floor(x)
    rest, exponent = x - whole, as_exponent(whole)
    slope = polynomial(rest, EXP2_SINGLE) if is_single(x) else polynomial(rest, EXP2_DOUBLE)
    return times_power_of_two(multiply_add(slope, rest, 1.0), exponent)


@subroutine
def exp2_in_place(work: Reals, start: int, stop: int) -> None:
    for row in range(start, stop):
        store_row(work, row, exp2(load_row(work, row)))


@inline
def exp(x: Vector) -> Vector:
    return exp2(x * LOG2_E)


@inline
def log_of_normal(x: Vector) -> Vector:
    """The logarithm of positive, finite, normal numbers."""
    single = is_single(x)
    fraction_bits = 23 if single else 52
    one = as_bits(filled_like(x, 1.0))
    exponent = (as_bits(x) + (one - as_bits(filled_like(x, 0.5**0.5)))) >> fraction_bits
    mantissa = as_float(as_bits(x) - (exponent << fraction_bits) + one)
    whole = filled_like(x, 2.0**23 if single else 2.0**52)
    power = as_float(exponent | as_bits(whole)) - (whole + (127.0 if single else 1023.0))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = polynomial(square, ATANH_SINGLE) if single else polynomial(square, ATANH_DOUBLE)
    return multiply_add(power, LN_2, ratio * series)


@inline
def log(x: Vector) -> Vector:
    tiny = x < 2.0**-100
    value = log_of_normal(select(tiny, x * 2.0**64, x))
    value = select(x < INF, select(tiny, value - 64 * LN_2, value), x)
    return select(x > 0.0, value, select(x == 0.0, filled_like(x, -INF), NAN))


@inline
def power(base: Vector, exponent: Vector) -> Vector:
    size = exp(exponent * log(absolute(base)))
    even = floor(exponent * 0.5) * 2.0 == exponent
    of_negative = select(floor(exponent) == exponent, select(even, size, -size), NAN)
    return select(exponent == 0.0, 1.0, select(base < 0.0, of_negative, size))


@inline
def _sine_after_turns(x: Vector, half_turns: Vector, whole: Vector) -> Vector:
    rest = multiply_add(half_turns, -PI_LOW, multiply_add(half_turns, -PI_HIGH, x))
    square = rest * rest
    value = rest * (polynomial(square, SINE_SINGLE) if is_single(x) else polynomial(square, SINE_DOUBLE))
    return select(floor(whole * 0.5) * 2.0 == whole, value, -value)


@inline
def sin(x: Vector) -> Vector:
    whole = floor(multiply_add(x, 1 / PI, 0.5))
    return _sine_after_turns(x, whole, whole)


@inline
def cos(x: Vector) -> Vector:
    whole = floor(multiply_add(x, 1 / PI, 1.0))
    return _sine_after_turns(x, whole - 0.5, whole)
