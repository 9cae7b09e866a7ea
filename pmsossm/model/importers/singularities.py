"""Rates of the form x / (exp(x) - 1) are 0/0 at one voltage. This rewrites them with `exprel`."""

import math
from collections.abc import Mapping

from pmsossm.model.importers.terms import ONE, Term, call, number, rebuilt


def with_exprel(term: Term, known: Mapping[str, Term]) -> Term:
    """`term` with each such quotient made continuous. `known` gives the named expressions."""
    if not term.args:
        return term
    term = rebuilt(term.op, [with_exprel(arg, known) for arg in term.args])
    if term.op not in ("*", "/"):
        return term
    above, below = _factors(term)
    for i, divisor in enumerate(below):
        if not (found := _exponent(divisor, known)):
            continue
        sign, exponent = found
        over, under = _factors(exponent)
        for j, factor in enumerate(above):
            for k, part in enumerate(over):
                if ratio := _ratio(factor, part, known):
                    top = [number(sign * ratio), *above[:j], *above[j + 1 :], *under]
                    bottom = [*below[:i], *below[i + 1 :], *over[:k], *over[k + 1 :]]
                    return _quotient(top, bottom) / call("exprel", exponent)
    return term


def _factors(term: Term) -> tuple[list[Term], list[Term]]:
    """Those above and below the line."""
    if term.op == "neg":
        above, below = _factors(term.args[0])
        return [number(-1), *above], below
    if term.op not in ("*", "/"):
        return [term], []
    (a, b), (c, d) = map(_factors, term.args)
    return (a + c, b + d) if term.op == "*" else (a + d, b + c)


def _quotient(above: list[Term], below: list[Term]) -> Term:
    top, bottom = (math.prod(each.value for each in side if each.op == "number") for side in (above, below))
    result = number(top) / bottom
    for each in above:
        result = result if each.op == "number" else result * each
    for each in below:
        result = result if each.op == "number" else result / each
    return result


def _exponent(term: Term, known: Mapping[str, Term]) -> tuple[float, Term] | None:
    """(c, x) where `term` is (exp(x) - 1) / c."""
    form = _linear(term, known)
    constant = form.pop(ONE, 0.0)
    if len(form) == 1:
        ((part, weight),) = form.items()
        if part.op == "exp" and weight == -constant:
            return 1 / weight, part.args[0]
    return None


def _ratio(a: Term, b: Term, known: Mapping[str, Term]) -> float | None:
    """a / b, where both vary and that is a constant."""
    first, second = _linear(a, known), _linear(b, known)
    if first.keys() != second.keys() or first.keys() <= {ONE}:
        return None
    ratios = [first[part] / second[part] for part in first]
    return ratios[0] if all(math.isclose(each, ratios[0], rel_tol=1e-13) for each in ratios) else None


def _linear(term: Term, known: Mapping[str, Term], depth: int = 2) -> dict[Term, float]:
    """`term` as a weighted sum, looking `depth` names deep."""
    if term.op == "name" and depth and term.name in known:
        return _linear(known[term.name], known, depth - 1)
    first, last = (term.args[0], term.args[-1]) if term.args else (term, term)
    if term.op == "number":
        return {ONE: term.value} if term.value else {}
    if term.op in ("+", "-"):
        parts = [(1.0, first), (1.0 if term.op == "+" else -1.0, last)]
    elif term.op == "neg":
        parts = [(-1.0, first)]
    elif term.op == "*" and first.op == "number":
        parts = [(first.value, last)]
    elif term.op in ("*", "/") and last.value:
        parts = [(last.value if term.op == "*" else 1 / last.value, first)]
    else:
        return {term: 1.0}
    form: dict[Term, float] = {}
    for weight, part in parts:
        for each, share in _linear(part, known, depth).items():
            form[each] = form.get(each, 0.0) + weight * share
    return {each: weight for each, weight in form.items() if weight}
