"""Cancel removable 0/0, as in x / (1 - exp(-x)), so that values and derivatives are sound at every point.

A factor that vanishes with some u is u times a smooth rest: exp(u) - 1 is u exprel(u). Where a product has
such a factor above the line and below it, and one of them is more than u itself, the rests take their place.
Any other sum that vanishes with the argument of a function in it, as 1 - cos(u) does, gets its Taylor series.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from pmsossm.model import functions, graph, taylor
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import TIME, Model
from pmsossm.model.graph import ONE, ZERO, Node, apply, equal, exp, where

_PRODUCTS = ("multiply", "divide", "negative")
_MOST_FACTORS, _DEEPEST = 64, 40  # bound the work on a model that is made to be awkward
_LARGEST_EXPANDED = 80  # nodes
Factors = tuple[list[Node], list[Node]]  # above the line, and below it


def without_removable_singularities(model: Model) -> Model:
    tables: tuple[dict[str, Any], ...] = (model.states, model.observations)
    fields = [value for table in tables for each in table.values() for value in vars(each).values()]
    fields += [end for state in model.states.values() for end in state.initial]
    roots = [*model.expressions.values(), *(each for each in fields if isinstance(each, Node))]
    new = _rewritten(roots, {*model.states, *model.inputs, TIME})
    states: dict[str, Any]
    observations: dict[str, Any]
    states, observations = (
        {
            name: dataclasses.replace(
                each, **{k: new[v] for k, v in vars(each).items() if isinstance(v, Node)}
            )
            for name, each in table.items()
        }
        for table in tables
    )
    for name, state in model.states.items():
        states[name] = dataclasses.replace(
            states[name], initial=(new[state.initial[0]], new[state.initial[1]])
        )
    expressions = {name: new[node] for name, node in model.expressions.items()}
    return dataclasses.replace(model, states=states, observations=observations, expressions=expressions)


def _rewritten(roots: list[Node], varying: set[str]) -> dict[Node, Node]:
    new: dict[Node, Node] = {}
    for node in graph.ordered(roots):
        if (x := _argument_of_series(node)) and node is functions.exprel(x):
            new[node] = functions.exprel(new[x])
        else:
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
            if new[node].op in ("multiply", "divide"):
                new[node] = _cancelled(new[node], varying)
    return new


def _cancelled(product: Node, varying: set[str]) -> Node:
    above, below = _factors(product)
    expanded, changed = _expand(above, below, varying) + _expand(below, above, varying), False
    for u in [*expanded, *(u for factor in (*below, *above) for u in _roots(factor))] if below else ():
        top, bottom = (_first_over(factors, u, varying) for factors in (above, below))
        if top and bottom:
            above[top[0]], below[bottom[0]], changed = top[1], bottom[1], True
    if not changed:
        return product
    return functools.reduce(operator.mul, above, ONE) / functools.reduce(operator.mul, below, ONE)


def _expand(factors: list[Node], opposite: list[Node], varying: set[str]) -> list[Node]:
    """Take the powers of u out of sums that `_split` does not know. Returns u once for each power."""
    found: list[Node] = []
    others = [each for each in opposite if _is_formula(each) and graph.symbols(each) & varying]
    for index, factor in enumerate(list(factors) if others else []):
        if factor.op not in ("add", "subtract") or not _is_formula(factor) or _split(factor):
            continue
        for u in taylor.arguments(factor):
            is_met = any(
                _over(part, u, varying) for each in others for part in (each, *taylor.arguments(each))
            )
            if is_met and (split := taylor.split(factor, u, varying)):
                order, factors[index] = split
                factors += [u] * order
                found += [u] * order
                break
    return found


def _is_formula(node: Node) -> bool:
    """As one writes by hand. The equilibrium of a kinetic scheme has thousands of far larger sums."""
    seen, waiting = {node}, [node]
    while waiting and len(seen) <= _LARGEST_EXPANDED:
        waiting += (new := set(waiting.pop().args) - seen)
        seen |= new
    return len(seen) <= _LARGEST_EXPANDED


def _factors(product: Node) -> Factors:
    found: Factors = ([], [])
    waiting = [(product, 0)]
    for _ in range(4 * _MOST_FACTORS):
        if not waiting:
            return found
        node, side = waiting.pop()
        if node.op not in _PRODUCTS:
            found[side].append(node)
        elif node.op == "negative":
            waiting += [(graph.constant(-1), side), (node.args[0], side)]
        else:
            waiting += [(node.args[1], side ^ (node.op == "divide")), (node.args[0], side)]
    return [product], []


def _roots(factor: Node) -> Iterator[Node]:
    """What `factor` vanishes with, unless it is plain arithmetic."""
    if split := _split(factor):
        for part in _factors(split[0])[0]:
            if part.op != "constant":
                yield from list(_roots(part)) or [part]


def _first_over(factors: list[Node], u: Node, varying: set[str]) -> tuple[int, Node] | None:
    return next(
        ((index, rest) for index, each in enumerate(factors) if (rest := _over(each, u, varying))), None
    )


def _split(node: Node) -> tuple[Node, Node] | None:
    """(u, rest) with node = u x rest, for the functions that cross zero."""
    if x := _argument_of_series(node):
        if node is functions.expm1(x):
            return x, functions.exprel(x)
        if node is functions.sinh(x):
            return x, 0.5 * (functions.exprel(x) + functions.exprel(-x))
        if node is functions.log1p(x):
            return x, 1 / functions.exprel(node)
    if node.op == "log":
        return node.args[0] - 1, 1 / functions.exprel(node)
    if node.op in ("minimum", "maximum") and node.args[1].value * (1 if node.op == "minimum" else -1) > 0:
        return node.args[0], where(equal(node, node.args[0]), 1, node.args[1] / node.args[0])
    if node.op == "sin":
        return node.args[0], functions.sinc(node.args[0])
    if node.op in ("add", "subtract"):
        (a, a_power), (b, b_power) = map(_as_exponential, node.args)
        b = b if node.op == "subtract" else -b
        if a_power is b_power:
            return None
        if a is b:
            u = a_power - b_power
        elif a.op == b.op == "constant" and a.value * b.value > 0:
            u = a_power - b_power + math.log(a.value / b.value)
        else:
            return None
        # Taken about the term without an exponential, so that the rest overflows no sooner than `node`.
        if a_power is ZERO:
            return u, a * functions.exprel(-u)
        return u, b * exp(b_power) * functions.exprel(u)
    return None


def _as_exponential(term: Node) -> tuple[Node, Node]:
    """(c, w) with term = c exp(w)."""
    if term.op == "exp":
        return ONE, term.args[0]
    if term.op == "power" and term.args[0].op == "constant" and term.args[0].value > 0:
        return ONE, term.args[1] * math.log(term.args[0].value)
    if term.op == "negative":
        factor, power = _as_exponential(term.args[0])
        return -factor, power
    if term.op == "multiply":
        for factor, other in (term.args, term.args[::-1]):
            if other.op == "exp":
                return factor, other.args[0]
    return term, ZERO


def _argument_of_series(node: Node) -> Node | None:
    """The x of where(abs(x) < small, ...), as the language's own functions are written."""
    if node.op == "where" and node.args[0].op == "less" and node.args[0].args[0].op == "absolute":
        return node.args[0].args[0].args[0]
    return None


def _over(node: Node, u: Node, varying: set[str]) -> Node | None:
    """node / u, if that can be written with no division by u."""

    @functools.cache
    def over(node: Node, depth: int) -> Node | None:
        if node is u or node is ZERO:
            return ONE if node is u else ZERO
        if depth > _DEEPEST or not graph.symbols(node) & names:
            return None
        if ratio := _ratio(node, u, varying):
            return ratio
        if (split := _split(node)) and (inner := over(split[0], depth + 1)):
            return inner * split[1]
        args = node.args
        if node.op in ("add", "subtract"):
            first, second = over(args[0], depth + 1), over(args[1], depth + 1)
            return apply(node.op, first, second) if first and second else None
        if node.op in _PRODUCTS and (first := over(args[0], depth + 1)):
            return apply(node.op, first, *args[1:])
        if node.op == "multiply" and (second := over(args[1], depth + 1)):
            return args[0] * second
        return None

    names = graph.symbols(u)
    return over(node, 0)


def _ratio(node: Node, u: Node, varying: set[str]) -> Node | None:
    """node / u, where both are straight lines in some part of u, and cross zero together."""
    line = graph.symbol("the part")
    for part in graph.ordered([u]):
        if part.op in (*_PRODUCTS, "add", "subtract", "constant"):
            continue
        top, bottom = (_replaced(each, part, line) for each in (node, u))
        slopes = [derivative(each, line.name) for each in (top, bottom)]
        if ZERO in slopes or line.name in graph.symbols(*slopes):
            continue
        if graph.symbols(slopes[1]) & varying and not graph.symbols(part) & varying:
            continue  # u crosses zero by what varies, and not by this parameter
        left, right = graph.at_random_points([top * slopes[1], bottom * slopes[0]], 8)
        if np.allclose(left, right, rtol=1e-11, atol=0):
            return slopes[0] / slopes[1]
    return None


def _replaced(root: Node, part: Node, by: Node) -> Node:
    new = {part: by}
    for node in graph.ordered([root]):
        if node not in new:
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return new[root]
