"""Exact derivatives of the graph."""

from collections.abc import Container

from pmsossm.model.graph import ONE, ZERO, Node, apply, less, log, ordered, symbols, where


def derivative(root: Node, name: str) -> Node:
    """The derivative of `root` by the symbol `name`. Steps and comparisons have slope zero."""
    slopes: dict[Node, Node] = {}
    for node in ordered([root]):
        inner = [slopes[arg] for arg in node.args]
        if node.op == "divide" and (growth := _growth(node.args[1], slopes)) is not None:
            slopes[node] = inner[0] / node.args[1] - node * growth
        elif any(slope is not ZERO for slope in inner):
            slopes[node] = _chain(node, inner[0], inner[-1], inner)
        else:
            slopes[node] = ONE if node.op == "symbol" and node.name == name else ZERO
    return slopes[root]


def gradient(root: Node, names: Container[str]) -> dict[str, Node]:
    """The derivatives of `root` by those of `names` for which they are not zero."""
    used = sorted(name for name in symbols(root) if name in names)
    return {name: slope for name in used if (slope := derivative(root, name)) is not ZERO}


def _growth(divisor: Node, slopes: dict[Node, Node]) -> Node | None:
    """The slope of c + exp(u) over its value, in a form that stays finite where a steep sigmoid overflows."""
    if divisor.op == "add":
        for rest, power in (divisor.args, divisor.args[::-1]):
            if power.op == "exp" and slopes[rest] is ZERO and slopes[power] is not ZERO:
                return (1 - rest * (ONE / divisor)) * slopes[power.args[0]]
    return None


def _chain(node: Node, da: Node, db: Node, inner: list[Node]) -> Node:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "multiply":
            return (a + a) * da if a is b else da * b + a * db
        case "divide":
            return -(node * node) * db if a is ONE else (da - node * db) / b
        case "negative":
            return -da
        case "power":
            return b * a ** (b - 1) * da + node * log(a) * db
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sqrt":
            return where(node, 0.5 * da / node, 0)
        case "absolute":
            return where(less(a, 0), -da, da)
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -apply("sin", a) * da
        case "minimum":
            return where(less(b, a), db, da)
        case "maximum":
            return where(less(a, b), db, da)
        case "where":
            return where(a, inner[1], db)
    return ZERO
