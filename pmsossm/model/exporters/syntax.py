"""Formulas as text in another language.

The graph holds `exprel`, powers and the like as primitives. Equal nodes are one object, so a function is
recognised by building it again. What is not recognised is still right, only longer.
"""

import collections
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from pmsossm.model import functions, graph
from pmsossm.model.exporters.equations import unused_name
from pmsossm.model.graph import ONE, ZERO, Node

_OR, _AND, _COMPARED, _SUM, _PRODUCT, _POWER, _ATOM = range(7)
_INFIX = {
    "or": ("or", _OR),
    "and": ("and", _AND),
    "less": ("<", _COMPARED),
    "less_equal": ("<=", _COMPARED),
    "equal": ("==", _COMPARED),
    "not_equal": ("!=", _COMPARED),
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
}
_COMPARISONS = ("less", "less_equal", "equal")
_NEAR_ZERO = 1e-6  # where two terms of a series are as good as the formula
_LONGEST = 400  # characters; a longer part gets a name, which keeps within every parser's limits
_LONGEST_REPEATED = 80


@dataclass(frozen=True)
class Dialect:
    functions: Collection[str]  # which of exprel, floor, sinh and tanh it has
    power: str  # a template
    conditional: str | None  # a template; None if a conditional must be a definition of its own
    spellings: Mapping[str, str] = field(default_factory=dict)  # of operators and functions


@dataclass(frozen=True)
class Definition:
    name: str
    value: str
    condition: str | None = None  # if given, `value` holds where it is true
    otherwise: str = ""


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


class Writer:
    """Collects definitions, each after the parts that had to be named for it."""

    def __init__(self, dialect: Dialect, names: Mapping[str, str]) -> None:
        self.dialect, self.names = dialect, names
        self.definitions: list[Definition] = []
        self._taken = set(names.values())

    def define(self, name: str, formula: Node) -> None:
        value = self.text(formula, name)
        last = self.definitions[-1] if self.definitions else None
        if last and last.name == value and value not in self.names.values():
            self.definitions[-1] = Definition(name, last.value, last.condition, last.otherwise)
        else:
            self.add(name, value)

    def add(self, name: str, text: str) -> None:
        self.definitions.append(Definition(name, text))

    def text(self, formula: Node, owner: str) -> str:
        """One line. Parts that need a name are called after `owner`."""
        nodes = graph.ordered([_rewritten(formula, self.dialect.functions)])
        uses = collections.Counter(arg for node in nodes for arg in node.args)
        written: dict[Node, tuple[str, int]] = {}
        for node in nodes:
            parts = [written[arg] for arg in node.args]
            if node.op == "where" and self.dialect.conditional is None:
                written[node] = self.named(owner, parts[1][0], parts[0][0], parts[2][0])
                continue
            text, level = written[node] = self._joined(node, parts)
            too_long = len(text) > (_LONGEST_REPEATED if uses[node] > 1 else _LONGEST)
            if too_long and node.args and level > _COMPARED and uses[node]:
                written[node] = self.named(owner, text)
        return written[nodes[-1]][0]

    def named(self, owner: str, *definition: str) -> tuple[str, int]:
        name = unused_name(f"{owner}_part", self._taken)
        self._taken.add(name)
        self.definitions.append(Definition(name, *definition))
        return name, _ATOM

    def _joined(self, node: Node, parts: list[tuple[str, int]]) -> tuple[str, int]:
        def part(index: int, at_least: int) -> str:
            text, level = parts[index]
            # Languages differ on how tightly a minus sign binds, and on whether one may follow an operator.
            return text if level >= at_least and not (index and text[0] == "-") else f"({text})"

        spelt = self.dialect.spellings
        if node.op == "constant":
            return number(node.value), _PRODUCT if node.value < 0 else _ATOM
        if node.op == "symbol":
            return self.names[node.name], _ATOM
        if node.op == "negative":
            return f"-{part(0, _ATOM)}", _PRODUCT
        if node.op == "power":
            return self.dialect.power.format(part(0, _ATOM), part(1, _ATOM)), _POWER
        if node.op == "where":
            return str(self.dialect.conditional).format(*(text for text, _ in parts)), _ATOM
        if node.op in _INFIX:
            sign, level = _INFIX[node.op]
            left, right = (level, level + 1) if level > _COMPARED else (_SUM, _SUM)
            return f"{part(0, left)} {spelt.get(sign, sign)} {part(1, right)}", level
        name = "abs" if node.op == "absolute" else node.op
        return f"{spelt.get(name, name)}({parts[0][0]})", _ATOM


def _node(op: str, *args: Node | float) -> Node:
    """Unlike `graph.apply`, this simplifies nothing and takes any operation."""
    return Node(op, tuple(x if isinstance(x, Node) else graph.constant(x) for x in args), "", 0.0)


def _rewritten(root: Node, known: Collection[str]) -> Node:
    """With functions and powers whole again, and with truth values only as the conditions of `where`."""
    values: dict[Node, Node] = {}
    truths: dict[Node, Node] = {}  # of the nodes that are 0 or 1
    powers: dict[Node, tuple[Node, int]] = {}

    def truth(node: Node) -> Node:
        return truths.get(node) or _node("not_equal", values[node], 0)

    for node in graph.ordered([root]):
        args = [values[arg] for arg in node.args]
        if condition := _condition(node, args, truths, truth):
            truths[node], new = condition, _node("where", condition, 1, 0)
        elif call := _call(node):
            new = _function(call[0], values[call[1]], known)
        elif power := _power(node, powers):
            powers[node], new = power, _node("power", values[power[0]], power[1])
        elif node.op == "where":
            new = _node("where", truth(node.args[0]), *args[1:])
        elif node.op == "floor" and "floor" not in known:
            new = _node("negative", _node("ceil", _node("negative", *args)))
        elif node.op in ("minimum", "maximum"):
            new = _node("where", _node("less", *args), *(args if node.op == "minimum" else args[::-1]))
        else:
            new = _node(node.op, *args) if args else node
        values[node] = new
    return values[root]


def _condition(
    node: Node, args: list[Node], truths: Mapping[Node, Node], truth: Callable[[Node], Node]
) -> Node | None:
    if node.op in _COMPARISONS:
        return _node(node.op, *args)
    if node.op == "subtract" and node.args[0] is ONE and node.args[1].op == "equal":
        return _node("not_equal", *truths[node.args[1]].args)
    if node.op == "multiply" and all(arg in truths for arg in node.args):
        return _node("and", *map(truth, node.args))
    if node.op == "where":
        test, yes, no = node.args
        if yes is ONE and no is ZERO:
            return truth(test)
        if yes in truths and no is ZERO:
            return _node("and", truths[yes], truth(test))
        if yes is ONE and no in truths:
            return _node("or", truths[no], truth(test))
    return None


def _call(node: Node) -> tuple[str, Node] | None:
    """The function of the model language that `node` is, and its argument."""
    if node.op == "where" and (x := _below(node, ("where", "less", "absolute"))):
        for name in ("exprel", "expm1", "log1p", "sinh"):
            if functions.FUNCTIONS[name].build(x) is node:
                return name, x
    doubled = _below(node, ("divide", "where", "less", "absolute"))
    x = _below(doubled.args[1], ("minimum", "maximum")) if doubled and doubled.op == "multiply" else None
    return ("tanh", x) if x and functions.tanh(x) is node else None


def _below(node: Node, path: tuple[str, ...]) -> Node | None:
    for op in path:
        if node.op != op:
            return None
        node = node.args[0]
    return node


def _function(name: str, x: Node, known: Collection[str]) -> Node:
    if name in known:
        return _node(name, x)
    if name == "expm1":
        return _node("multiply", x, _function("exprel", x, known))
    small, half = _node("less", _node("absolute", x), _NEAR_ZERO), _node("divide", x, 2)
    if name == "exprel":
        formula = _node("divide", _node("subtract", _node("exp", x), 1), x)
        return _node("where", small, _node("add", 1, half), formula)
    if name == "log1p":
        series = _node("multiply", x, _node("subtract", 1, half))
        return _node("where", small, series, _node("log", _node("add", 1, x)))
    if name == "sinh":
        return _node("divide", _node("subtract", _node("exp", x), _node("exp", _node("negative", x))), 2)
    grown = _node("exp", _node("multiply", 2, x))
    return _node("subtract", 1, _node("divide", 2, _node("add", grown, 1)))


def _power(node: Node, powers: Mapping[Node, tuple[Node, int]]) -> tuple[Node, int] | None:
    if node.op != "multiply":
        return None
    (base, count), (other, more) = (powers.get(arg, (arg, 1)) for arg in node.args)
    return (base, count + more) if base is other else None
