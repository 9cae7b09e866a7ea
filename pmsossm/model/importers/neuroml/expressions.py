"""LEMS expressions. They are respelt token by token for Python's parser; nothing runs them."""

import ast
import functools
import math
import re
from collections.abc import Callable

from pmsossm.model.formula import MAX_CHARACTERS
from pmsossm.model.importers import terms
from pmsossm.model.importers.neuroml.units import Scaled
from pmsossm.model.importers.terms import ONE, ZERO, Term, binary, call, choice, number
from pmsossm.toml_file import shown

_WORDS = {
    "gt": ">",
    "lt": "<",
    "geq": ">=",
    "ge": ">=",
    "leq": "<=",
    "le": "<=",
    "eq": "==",
    "neq": "!=",
    "ne": "!=",
    "and": "and",
    "or": "or",
}
_WORD = rf"\.(?:{'|'.join(_WORDS)})\."
_TOKEN = re.compile(
    rf"(?P<word>{_WORD})|(?P<number>(?:[0-9]+(?:(?!{_WORD})\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_]\w*)|(?P<sign>[<>=!]=|[-+*/^(),<>])|(?P<other>\S)",
    re.ASCII,
)
_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_FUNCTIONS: dict[str, Callable[[Term], Term]] = {
    **{
        f: functools.partial(call, f)
        for f in ("exp", "exprel", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor")
    },
    "ln": functools.partial(call, "log"),
    "ceil": lambda x: -call("floor", -x),
    "H": lambda x: (ONE + call("sign", x)) / 2,
}


class BadExpression(Exception):
    """The caller knows the place."""


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Term:
    """`text` as a term in the source's own names."""
    words = []
    for token in _TOKEN.finditer(text[: MAX_CHARACTERS + 1]):
        if token["other"] or len(text) > MAX_CHARACTERS:
            raise BadExpression(f"cannot read the expression {shown(text)}")
        if token["number"] or token["name"]:
            words.append(f"_{token[0]}" if token["name"] else repr(min(float(token[0]), 1e308)))
        else:
            words.append(_WORDS[token[0][1:-1]] if token["word"] else token[0].replace("^", "**"))
    try:
        return _term(ast.parse(" ".join(words), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise BadExpression(f"cannot read the expression {shown(text)}") from None


def _term(tree: ast.expr) -> Term:
    match tree:
        case ast.Constant(value=float(value)):
            return number(value)
        case ast.Name(id=name):
            return terms.name(name[1:])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return -_term(tree.operand) if isinstance(tree.op, ast.USub) else _term(tree.operand)
        case ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b]):
            return Term(_OPERATORS[type(op)], (_term(a), _term(b)))
        case ast.BoolOp():
            return functools.reduce(
                functools.partial(binary, _OPERATORS[type(tree.op)]), map(_term, tree.values)
            )
        case ast.Call(func=ast.Name(id="_where"), args=[_, _, _]):
            return Term("if", tuple(map(_term, tree.args)))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            if name[1:] not in (*_FUNCTIONS, "abs", "sqrt"):
                raise BadExpression(f"the function {shown(name[1:])} cannot be expressed")
            return call(name[1:], _term(argument))
    raise SyntaxError


def alike(*values: Scaled) -> tuple[list[Term], float]:
    """The values in one unit: that of the first which is more than a number."""
    scale = min(values, key=lambda each: (each.term == ZERO, each.term.op == "number")).scale
    return [each.to(scale) for each in values], scale


def evaluated(term: Term, meaning: Callable[[str], Scaled]) -> Scaled:
    """`term` with its names looked up."""
    if not term.args:
        return meaning(term.name) if term.op == "name" else Scaled(term)
    values = [evaluated(arg, meaning) for arg in term.args]
    a, b = values[0], values[-1]
    match term.op:
        case "+" | "-":
            both, scale = alike(a, b)
            return Scaled(binary(term.op, *both), scale)
        case "*" | "/":
            scale = a.scale * b.scale if term.op == "*" else a.scale / b.scale
            return Scaled(binary(term.op, a.term, b.term), _checked(scale))
        case "^" if b.term.op == "number" and b.scale == 1 and abs(b.term.value) <= 8:
            return Scaled(binary("^", a.term, b.term), _checked(a.scale**b.term.value))
        case "^" | "and" | "or":
            return Scaled(binary(term.op, a.to(1), b.to(1)))
        case "neg" | "abs":
            return Scaled(terms.rebuilt(term.op, [a.term]), a.scale)
        case "sqrt":
            root = number(math.sqrt(a.term.value)) if a.term.op == "number" and a.term.value >= 0 else None
            return Scaled(root or call("sqrt", a.term), math.sqrt(a.scale))
        case "if":
            both, scale = alike(*values[1:])
            return Scaled(choice(a.term, *both), scale)
        case op if op in terms.COMPARISONS:
            return Scaled(binary(op, *alike(a, b)[0]))
    return Scaled(_FUNCTIONS[term.op](a.to(1)))


def _checked(scale: float) -> float:
    if not 1e-150 < scale < 1e150:
        raise BadExpression("its units are too far from a cell's")
    return scale
