"""Take out of the inner loop all that does not change in it."""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from pmsossm.model import graph
from pmsossm.model.graph import ONE, Node


def hoist(targets: Mapping[str, Node], steady: Collection[str]) -> tuple[dict[str, Node], dict[str, Node]]:
    """Split assignments into those that depend only on the `steady` symbols, to run once, and the rest.

    Steady factors are collected along each product, so that a division by a parameter, or the scaling of an
    exponent to base 2, costs nothing in the loop. Divisions by the same value share its reciprocal.
    """
    once: dict[Node, Node] = {}
    parts: dict[Node, tuple[Node, Node]] = {}  # each node as (changing part) x (steady factor)

    def value(changing: Node, factor: Node) -> Node:
        if factor.args:
            factor = once.setdefault(factor, graph.symbol(f"steady {len(once)}"))
        return changing * factor

    nodes = graph.ordered(targets.values())
    # Rounding must not move a step that a user placed with floor() or ==.
    exact = set(graph.ordered(node for node in nodes if node.op in ("floor", "equal")))
    divisors = Counter(node.args[1] for node in nodes if node.op == "divide")
    for node in nodes:
        args = [parts[arg] for arg in node.args]
        if node.op == "symbol" and node.name not in steady:
            parts[node] = node, ONE
        elif all(changing is ONE for changing, _ in args):
            parts[node] = ONE, node
        elif node.op in ("multiply", "divide") and node not in exact:
            (a, a_factor), (b, b_factor) = args
            shared = node.op == "divide" and divisors[node.args[1]] > 1
            changing = a * (1 / b) if shared else graph.apply(node.op, a, b)
            parts[node] = changing, graph.apply(node.op, a_factor, b_factor)
        elif node.op == "negative":
            parts[node] = args[0][0], -args[0][1]
        elif node.op == "exp":
            parts[node] = (
                graph.apply("exp2", value(args[0][0], args[0][1] * (1 / math.log(2)))),
                ONE,
            )
        else:
            parts[node] = graph.apply(node.op, *(value(*arg) for arg in args)), ONE
    rest = {name: value(*parts[node]) for name, node in targets.items()}
    return {name.name: node for node, name in once.items()}, rest
