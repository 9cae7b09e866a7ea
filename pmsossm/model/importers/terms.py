"""Expressions on their way from another format into a model file, kept as a reader would write them."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_BINDING = {
    "if": 0,
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(COMPARISONS, 4),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "%": 6,
    "neg": 7,
    "^": 8,
}


@dataclass(frozen=True)
class Term:
    op: str  # "number", "name", an operator of _BINDING, or a function of the model language
    args: tuple[Term, ...] = ()
    name: str = ""
    value: float = 0.0

    def __add__(self, other: Term | float) -> Term:
        return binary("+", self, other)

    def __sub__(self, other: Term | float) -> Term:
        return binary("-", self, other)

    def __mul__(self, other: Term | float) -> Term:
        return binary("*", self, other)

    def __truediv__(self, other: Term | float) -> Term:
        return binary("/", self, other)

    def __neg__(self) -> Term:
        if self.op == "number":
            return number(-self.value)
        return self.args[0] if self.op == "neg" else Term("neg", (self,))

    def __str__(self) -> str:
        if self.op in ("number", "name"):
            return self.name or number_text(self.value)
        if self.op not in _BINDING:
            return f"{self.op}({', '.join(map(str, self.args))})"
        level, (first, *rest) = _BINDING[self.op], self.args
        if self.op == "if":
            return f"{rest[0]._within(1)} if {first._within(1)} else {rest[1]}"
        if not rest:
            return f"-{first._within(level + 1)}" if self.op == "neg" else f"not {first._within(level)}"
        left = first._within(level + (self.op == "^" or self.op in COMPARISONS))
        return (self.op if self.op == "^" else f" {self.op} ").join([left, rest[0]._within(level + 1)])

    def _within(self, level: int) -> str:
        own = _BINDING["neg"] if self.value < 0 else _BINDING.get(self.op, 9)
        return f"({self})" if own < level else str(self)

    def names(self) -> Iterator[str]:
        stack = [self]
        while stack:
            term = stack.pop()
            stack += reversed(term.args)
            if term.op == "name":
                yield term.name

    def replacing(self, names: Mapping[str, Term]) -> Term:
        if not self.args:
            return names.get(self.name, self)
        return rebuilt(self.op, [arg.replacing(names) for arg in self.args])


def number(value: float) -> Term:
    return Term("number", value=float(value) + 0.0)


def name(text: str) -> Term:
    return Term("name", name=text)


def call(function: str, *args: Term) -> Term:
    return Term(function, args)


ZERO, ONE = number(0), number(1)


def number_text(value: float) -> str:
    """To 15 digits, which drops the dust that a change of units leaves."""
    return f"{value:.15g}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")


def choice(condition: Term, then: Term, otherwise: Term) -> Term:
    if condition.op == "number" or then == otherwise:
        return then if condition.value else otherwise
    return Term("if", (condition, then, otherwise))


def rebuilt(op: str, args: list[Term]) -> Term:
    if op == "if":
        return choice(*args)
    if op == "neg":
        return -args[0]
    return binary(op, *args) if op in _BINDING and len(args) == 2 else Term(op, tuple(args))


def total(terms: Iterable[Term]) -> Term:
    return sum(terms, ZERO)


def binary(op: str, a: Term, other: Term | float) -> Term:
    b = other if isinstance(other, Term) else number(other)
    if a.op == b.op == "number" and (function := _ARITHMETIC.get(op) or COMPARISONS.get(op)):
        try:
            return number(function(a.value, b.value))
        except (ArithmeticError, ValueError):
            return Term(op, (a, b))
    if (op in ("+", "-") and b == ZERO) or (op in ("*", "/", "^") and b == ONE):
        return a
    if op in ("+", "-") and a == ZERO:
        return b if op == "+" else -b
    if op in ("+", "-") and (b.op == "neg" or b.value < 0):
        return Term("+" if op == "-" else "-", (a, -b))
    if (op == "*" and ZERO in (a, b)) or (op == "/" and a == ZERO):
        return ZERO
    if op == "*" and abs(a.value) == 1:
        return b if a == ONE else -b
    return Term(op, (a, b))
