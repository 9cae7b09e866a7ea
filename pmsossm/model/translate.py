"""From syntax trees to graph nodes. Only the forms that this module names are part of the language."""

import ast
import functools
import math
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from pmsossm.errors import InputError, did_you_mean
from pmsossm.model import graph
from pmsossm.model.definition import first_sample
from pmsossm.model.formula import Formula
from pmsossm.model.functions import FUNCTIONS, Function
from pmsossm.model.graph import Node, apply, equal, less, where

MAX_DEPTH = 100
MAX_OPERATIONS = 400_000  # in a whole model, once every function call is written out

_ARITHMETIC: dict[type, Callable[[Node, Node], Node]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: lambda a, b: a - b * apply("floor", a / b),
}
_COMPARISONS: dict[type, Callable[[Node, Node], Node]] = {
    ast.Lt: less,
    ast.Gt: lambda a, b: less(b, a),
    ast.LtE: lambda a, b: apply("less_equal", a, b),
    ast.GtE: lambda a, b: apply("less_equal", b, a),
    ast.Eq: equal,
    ast.NotEq: lambda a, b: 1 - equal(a, b),
}
_OTHER_SPELLINGS = {"ln": "log", "power": "pow", "fabs": "abs", "minimum": "min", "maximum": "max"}


@dataclass
class Scope:
    """What the names of one model stand for."""

    values: dict[str, Node]
    observations: Collection[str]
    functions: dict[str, Function] = field(default_factory=lambda: dict(FUNCTIONS))
    sizes: dict[str, int] = field(default_factory=dict)  # the operations in one call of a function
    operations: int = 0

    def translate(self, formula: Formula, *, initial: bool = False) -> Node:
        return _Translator(self, formula, {}, initial).node(formula.tree)

    def define(self, name: str, arguments: Sequence[str], formula: Formula) -> None:
        """Add a user's function. Its body is checked once, here, whether or not anything calls it."""
        # No model can name a symbol like this, so an argument never captures a parameter.
        slots = {argument: graph.symbol(f"{name}:{argument}") for argument in arguments}
        translator = _Translator(self, formula, slots, initial=False)
        body = translator.node(formula.tree)
        self.sizes[name] = len(graph.ordered([body]))
        translator.spend(self.sizes[name], formula.tree)

        def call(*values: Node) -> Node:
            return graph.substitute(body, {s.name: v for s, v in zip(slots.values(), values, strict=True)})

        self.functions[name] = Function(call, len(arguments))


@functools.cache
def _size_of_builtin(name: str) -> int:
    function = FUNCTIONS[name]
    return len(graph.ordered([function.build(*[graph.symbol("x")] * function.arguments)]))


@dataclass
class _Translator:
    scope: Scope
    formula: Formula
    arguments: dict[str, Node]
    initial: bool
    depth: int = 0

    def node(self, tree: ast.expr) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self._error(tree, f"an expression may nest at most {MAX_DEPTH} deep")
        self.spend(1, tree)
        result = self._finite(self._dispatch(tree), tree)
        self.depth -= 1
        return result

    def spend(self, operations: int, tree: ast.expr) -> None:
        self.scope.operations += operations
        if self.scope.operations > MAX_OPERATIONS:
            cause = (
                f"with its functions written out, the model passes the limit of {MAX_OPERATIONS:,} operations"
            )
            raise self._error(tree, cause)

    def _error(self, tree: ast.expr, cause: str) -> InputError:
        return self.formula.error(tree.col_offset, cause)

    def _finite(self, node: Node, tree: ast.expr) -> Node:
        if node.op == "constant" and not math.isfinite(node.value):
            raise self._error(tree, f"this is not a finite number: it gives {node.value}")
        return node

    def _dispatch(self, tree: ast.expr) -> Node:
        match tree:
            case ast.Constant(value=int(number) | float(number)):
                return graph.constant(number if number < 1e308 else math.inf)
            case ast.Name():
                return self._name(tree)
            case ast.BinOp():
                return self._arithmetic(tree)
            case ast.UnaryOp(op=ast.USub()):
                return -self.node(tree.operand)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.node(tree.operand)
            case ast.UnaryOp(op=ast.Not()):
                return equal(self.node(tree.operand), 0)
            case ast.BoolOp():
                result = graph.ONE if isinstance(tree.op, ast.And) else graph.ZERO
                for term in [self.node(value) for value in tree.values]:
                    result = (
                        where(term, result, 0) if isinstance(tree.op, ast.And) else where(term, 1, result)
                    )
                return result
            case ast.Compare() if all(type(op) in _COMPARISONS for op in tree.ops):
                terms = [self.node(term) for term in (tree.left, *tree.comparators)]
                links = zip(tree.ops, terms, terms[1:], strict=False)
                return functools.reduce(operator.mul, (_COMPARISONS[type(op)](a, b) for op, a, b in links))
            case ast.IfExp():
                return where(self.node(tree.test), self.node(tree.body), self.node(tree.orelse))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, tree)
            case ast.Call(func=ast.Attribute(attr=name)) | ast.Attribute(attr=name):
                hint = f"; write plain '{name}'" if name in FUNCTIONS or name == "pi" else ""
                raise self._error(tree, f"a name cannot contain '.'{hint}")
            case ast.Call(keywords=[]):
                raise self._error(tree, "only a function can be called; write '*' to multiply")
            case ast.Tuple(elts=[_, *_]):
                raise self._error(tree, "a comma only separates a function's arguments; write 0.5, not 0,5")
        raise self._error(tree, "this is not arithmetic")

    def _name(self, tree: ast.Name) -> Node:
        if known := self.arguments.get(tree.id) or self.scope.values.get(tree.id):
            return known
        if tree.id in self.scope.functions:
            raise self._error(tree, f"'{tree.id}' is a function; give it arguments: {tree.id}(...)")
        if tree.id in self.scope.observations:
            raise self._error(tree, f"'{tree.id}' is an observation, which an expression cannot use")
        hint = did_you_mean(tree.id, [*self.arguments, *self.scope.values])
        raise self._error(tree, f"unknown name '{tree.id[:80]}'{hint}")

    def _arithmetic(self, tree: ast.expr) -> Node:
        # A long sum leans to the left. Walking down that side in a loop lets it have any length.
        steps: list[ast.BinOp] = []
        while isinstance(tree, ast.BinOp):
            steps.append(tree)
            tree = tree.left
        result = self.node(tree)
        for step in reversed(steps):
            if type(step.op) not in _ARITHMETIC:
                column = step.left.end_col_offset or 0
                raise self.formula.error(column, "unknown operator; choose from + - * / ** %")
            right = self.node(step.right)
            if isinstance(step.op, ast.Div | ast.Mod) and right is graph.ZERO:
                raise self._error(step.right, "division by zero")
            result = self._finite(_ARITHMETIC[type(step.op)](result, right), step)
        return result

    def _call(self, name: str, tree: ast.Call) -> Node:
        if name == "first":
            return self._first(tree)
        function = self.scope.functions.get(name)
        if function is None:
            if name in self.arguments or name in self.scope.values:
                raise self._error(tree, f"'{name}' is not a function; write '*' to multiply")
            hint = did_you_mean(_OTHER_SPELLINGS.get(name, name), self.scope.functions)
            raise self._error(tree, f"unknown function '{name[:80]}'{hint}")
        given, wanted = len(tree.args), function.arguments
        if given < wanted or (given > wanted and not function.or_more):
            count = f"{'at least ' * function.or_more}{wanted} argument{'s' * (wanted != 1)}"
            raise self._error(tree, f"'{name}' takes {count}, not {given}")
        values = [self.node(argument) for argument in tree.args]
        self.spend(self.scope.sizes.get(name) or _size_of_builtin(name), tree)
        return function.build(*values)

    def _first(self, tree: ast.Call) -> Node:
        if not self.initial:
            raise self._error(tree, "first() can only stand in a state's 'initial'")
        match tree.args:
            case [ast.Name(id=name) as observation, fallback]:
                if name not in self.scope.observations:
                    hint = did_you_mean(name, self.scope.observations)
                    raise self._error(observation, f"'{name[:80]}' is not an observation{hint}")
                sample = graph.symbol(first_sample(name))
                return where(equal(sample, sample), sample, self.node(fallback))
        raise self._error(tree, "first() takes an observation's name and a fallback, as in first(V, -65)")
