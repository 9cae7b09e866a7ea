"""The functions of the model language, composed of the graph's primitives.

Where the textbook formula cancels near zero, a series takes over. The switch lies far enough out
that the formula and its derivative are sound there in single precision too.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pmsossm.model import graph
from pmsossm.model.graph import Node, absolute, apply, exp, less, log, maximum, minimum, where

_SERIES_BELOW = 0.25
_TANH_IS_ONE = 20.0  # to double precision; and exp(2 * 20) squared still fits single precision


def _polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    total = graph.ZERO
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _is_small(x: Node) -> Node:
    return less(absolute(x), _SERIES_BELOW)


def _exprel_series(x: Node) -> Node:
    return _polynomial(x, [1 / math.factorial(k + 1) for k in range(10)])


def exprel(x: Node) -> Node:
    """(exp(x) - 1) / x, which is 1 at 0."""
    return where(_is_small(x), _exprel_series(x), (exp(x) - 1) / x)


def expm1(x: Node) -> Node:
    return where(_is_small(x), x * _exprel_series(x), exp(x) - 1)


def log1p(x: Node) -> Node:
    s = x / (2 + x)  # log(1 + x) = 2 atanh(s)
    return where(_is_small(x), s * _polynomial(s * s, [2 / (2 * k + 1) for k in range(8)]), log(1 + x))


def clip(x: Node, low: graph.Operand, high: graph.Operand) -> Node:
    return minimum(maximum(x, low), high)


def tanh(x: Node) -> Node:
    grown = expm1(2 * clip(x, -_TANH_IS_ONE, _TANH_IS_ONE))
    return grown / (grown + 2)


def sinh(x: Node) -> Node:
    series = x * _polynomial(x * x, [1 / math.factorial(2 * k + 1) for k in range(6)])
    return where(_is_small(x), series, 0.5 * (exp(x) - exp(-x)))


def sinc(x: Node) -> Node:
    """sin(x) / x, which is 1 at 0."""
    series = _polynomial(x * x, [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)])
    return where(_is_small(x), series, apply("sin", x) / x)


class Function(NamedTuple):
    build: Callable[..., Node]
    arguments: int
    or_more: bool = False


FUNCTIONS: dict[str, Function] = {
    "exp": Function(exp, 1),
    "expm1": Function(expm1, 1),
    "exprel": Function(exprel, 1),
    "log": Function(log, 1),
    "log10": Function(lambda x: log(x) / math.log(10), 1),
    "log1p": Function(log1p, 1),
    "sqrt": Function(graph.sqrt, 1),
    "abs": Function(absolute, 1),
    "min": Function(lambda *values: functools.reduce(minimum, values), 2, or_more=True),
    "max": Function(lambda *values: functools.reduce(maximum, values), 2, or_more=True),
    "clip": Function(clip, 3),
    "pow": Function(lambda base, exponent: base**exponent, 2),
    "sin": Function(lambda x: apply("sin", x), 1),
    "cos": Function(lambda x: apply("cos", x), 1),
    "tan": Function(lambda x: apply("sin", x) / apply("cos", x), 1),
    "tanh": Function(tanh, 1),
    "sinh": Function(sinh, 1),
    "cosh": Function(lambda x: 0.5 * (exp(x) + exp(-x)), 1),
    "floor": Function(lambda x: apply("floor", x), 1),
    "sign": Function(lambda x: less(0, x) - less(x, 0), 1),
    "where": Function(where, 3),
}
