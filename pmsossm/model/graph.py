"""Expressions as a graph in which equal subexpressions are one node.

Every value is a real number; a comparison gives 0 or 1. The constructors fold constants and drop
neutral terms, but never reorder arithmetic, so the graph computes what its author wrote.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# The primitives. Every other function is composed of these, and so needs no code or derivative of its own.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negative": np.negative,
    "power": np.power,
    "exp": np.exp,
    "exp2": np.exp2,  # only in generated code
    "log": np.log,
    "sqrt": np.sqrt,
    "absolute": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "less_equal": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b),
}
_LARGEST_EXPANDED_POWER = 64


class Node:
    """A constant, a symbol, or a primitive applied to other nodes. Compare nodes with `is`."""

    __slots__ = ("__weakref__", "args", "name", "op", "value")

    def __init__(self, op: str, args: tuple[Node, ...], name: str, value: float) -> None:
        self.op, self.args, self.name, self.value = op, args, name, value

    def __add__(self, other: Operand) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Node:
        return apply("subtract", self, other)

    def __rsub__(self, other: Operand) -> Node:
        return apply("subtract", other, self)

    def __mul__(self, other: Operand) -> Node:
        return apply("multiply", self, other)

    def __rmul__(self, other: Operand) -> Node:
        return apply("multiply", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return apply("divide", self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return apply("divide", other, self)

    def __pow__(self, other: Operand) -> Node:
        return apply("power", self, other)

    def __neg__(self) -> Node:
        return apply("negative", self)


Operand = Node | float
_nodes: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()


def _intern(op: str, args: tuple[Node, ...] = (), name: str = "", value: float = 0.0) -> Node:
    # Keys hold ids, not nodes, so that freeing a deep graph does not recurse through the table.
    return _nodes.setdefault((op, *map(id, args), name, value.hex()), Node(op, args, name, value))


def constant(value: float) -> Node:
    return _intern("constant", value=float(value) + 0.0)


def symbol(name: str) -> Node:
    return _intern("symbol", name=name)


ZERO, ONE = constant(0), constant(1)


def apply(op: str, *operands: Operand) -> Node:
    """The node for a primitive of `OPERATIONS`."""
    args = tuple(x if isinstance(x, Node) else constant(x) for x in operands)
    if all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(arg.value for arg in args)))
    return _simplified(op, args) or _intern(op, args)


def _simplified(op: str, args: tuple[Node, ...]) -> Node | None:
    a, b = args[0], args[-1]
    if (op in ("add", "subtract") and b is ZERO) or (op in ("multiply", "divide") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "multiply" and a is ONE):
        return b
    if (op in ("multiply", "divide") and a is ZERO) or (op == "multiply" and b is ZERO):
        return ZERO
    if op == "subtract" and a is ZERO:
        return -b
    if op == "negative" and a.op == "negative":
        return a.args[0]
    if op == "where" and (a.op == "constant" or args[1] is b):
        return b if a is ZERO else args[1]
    if op == "power" and b.op == "constant":
        return _constant_power(a, b.value)
    return None


def _constant_power(base: Node, exponent: float) -> Node | None:
    if exponent == 0.5:
        return apply("sqrt", base)
    if not exponent.is_integer() or abs(exponent) > _LARGEST_EXPANDED_POWER:
        return None
    if exponent < 0:
        return 1 / base**-exponent
    if exponent < 2:
        return base if exponent else ONE
    half = base ** (exponent // 2)
    return half * half * base if exponent % 2 else half * half


exp, log, sqrt, absolute, minimum, maximum, less, equal, where = (
    functools.partial(apply, op)
    for op in ("exp", "log", "sqrt", "absolute", "minimum", "maximum", "less", "equal", "where")
)


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Every node under `roots`, once, each after its arguments."""
    done: dict[Node, None] = {}
    for root in roots:
        stack = [root]
        while stack:
            waiting = [arg for arg in stack[-1].args if arg not in done]
            if waiting:
                stack.append(waiting[0])
            else:
                done[stack.pop()] = None
    return list(done)


def symbols(*roots: Node) -> set[str]:
    """The names that `roots` depend on."""
    return {node.name for node in ordered(roots) if node.op == "symbol"}


def substitute(root: Node, replacements: Mapping[str, Node]) -> Node:
    """`root` with symbols replaced, all at once."""
    return substitute_all({"": root}, replacements)[""]


def substitute_all(roots: Mapping[str, Node], replacements: Mapping[str, Node]) -> dict[str, Node]:
    """The same for several roots, whose shared parts are visited once."""
    new: dict[Node, Node] = {}
    for node in ordered(roots.values()):
        if node.op == "symbol":
            new[node] = replacements.get(node.name, node)
        else:
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return {name: new[root] for name, root in roots.items()}


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    """The value of `root` in numpy, for numbers or arrays."""
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in ordered([root]):
            if node.args:
                known[node] = OPERATIONS[node.op](*(known[arg] for arg in node.args))
            else:
                known[node] = np.asarray(values[node.name] if node.op == "symbol" else node.value, float)
    return known[root]


def at_random_points(roots: Sequence[Node], count: int) -> Any:
    """Roots x `count` values, with a random number for each symbol and for each function's result.

    An identity that holds at these holds by arithmetic alone (the Schwartz-Zippel test): no branch is missed.
    """
    rng, known = np.random.default_rng(0), {}
    with np.errstate(all="ignore"):
        for node in ordered(roots):
            if node.op == "constant":
                known[node] = np.full(count, node.value)
            elif node.op in ("add", "subtract", "multiply", "divide", "negative"):
                known[node] = OPERATIONS[node.op](*(known[arg] for arg in node.args))
            else:
                known[node] = rng.uniform(0.5, 1.5, count)
    return np.array([known[root] for root in roots])
