"""Write a sum that vanishes with u, such as exp(u) - 1 - u, as a power of u times a smooth rest."""

import numpy as np

from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.graph import ONE, ZERO, Node, absolute, apply, less, where

_ENTIRE = ("exp", "sin", "cos")
_ARITHMETIC = ("add", "subtract", "multiply", "divide", "negative")
_HIGHEST_ORDER, _TERMS, _SERIES_BELOW, _MOST_NODES = 4, 10, 0.25, 60
_U = graph.symbol("the argument")
Series = list[Node]


def arguments(node: Node) -> list[Node]:
    """Of the functions in a small expression."""
    nodes = graph.ordered([node])
    return [each.args[0] for each in nodes if each.op in _ENTIRE] if len(nodes) <= _MOST_NODES else []


def split(node: Node, u: Node, varying: set[str]) -> tuple[int, Node] | None:
    """(n, rest) with node = u^n x rest, where u is a straight line in one varying symbol."""
    names = graph.symbols(u) & varying
    if len(names) != 1:
        return None
    (name,) = names
    slope = derivative(u, name)
    if slope is ZERO or name in graph.symbols(slope):
        return None
    in_u = graph.substitute(node, {name: (_U - graph.substitute(u, {name: ZERO})) / slope})
    if _far_from_zero(in_u):  # most are, and a series takes long
        return None
    series = _series(in_u)
    order = next((n for n, each in enumerate(series or ()) if not _vanishes(each)), 0)
    if series is None or not 0 < order <= _HIGHEST_ORDER:
        return None
    near = ZERO
    for coefficient in reversed(series[order : order + _TERMS]):
        near = near * u + coefficient
    # Not `less(abs(u), ...)`, which marks the language's own functions.
    return order, where(less(_SERIES_BELOW, absolute(u)), node / u**order, near)


def _far_from_zero(in_u: Node) -> bool:
    """At u = 0, against its size nearby, with random values for its other symbols."""
    names = sorted(graph.symbols(in_u))
    values = dict(zip(names, np.random.default_rng(0).uniform(0.5, 1.5, len(names)), strict=True))
    sizes = np.abs(graph.evaluate(in_u, values | {_U.name: [0, -0.5, 0.5]})) * np.ones(3)
    return bool(sizes[0] > 1e-3 * sizes.max())


def _vanishes(node: Node) -> bool:
    """Whether it is 0 by arithmetic alone, but for rounding."""
    values = np.abs(graph.at_random_points([node, *node.args], 8))
    scale = values[1:].max(axis=0) if node.op in ("add", "subtract") else 0.0
    return bool((values[0] <= 1e-13 * scale).all())


def _series(root: Node) -> Series | None:
    """The Taylor coefficients in `_U`, by the recurrences of power series. None for other operations."""
    count = _HIGHEST_ORDER + _TERMS
    known: dict[Node, Series] = {}
    for node in graph.ordered([root]):
        args = [known[each] for each in node.args]
        if node is _U:
            found = [ZERO, ONE] + [ZERO] * (count - 2)
        elif all(term is ZERO for each in args for term in each[1:]):
            found = [node] + [ZERO] * (count - 1)
        elif node.op in _ENTIRE:
            found = _of_function(node.op, args[0])
        elif node.op not in _ARITHMETIC or (node.op == "divide" and any(t is not ZERO for t in args[1][1:])):
            return None
        elif node.op == "multiply":
            found = [sum((args[0][k] * args[1][n - k] for k in range(n + 1)), ZERO) for n in range(count)]
        elif node.op == "divide":
            found = [each / args[1][0] for each in args[0]]
        else:
            found = [apply(node.op, *terms) for terms in zip(*args, strict=True)]
        if node.op in ("add", "subtract"):
            found = [ZERO if _vanishes(each) else each for each in found]
        known[node] = found
    return known[root]


def _of_function(op: str, inner: Series) -> Series:
    def next_term(slope: Series) -> Node:
        n = len(slope)
        return sum((k * inner[k] * slope[n - k] for k in range(1, n + 1)), ZERO) / n

    grown, sine, cosine = ([apply(each, inner[0])] for each in _ENTIRE)
    for _ in inner[1:]:
        grown.append(next_term(grown))
        sine, cosine = [*sine, next_term(cosine)], [*cosine, -next_term(sine)]
    return dict(zip(_ENTIRE, (grown, sine, cosine), strict=True))[op]
