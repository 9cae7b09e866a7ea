"""A PROCEDURE that takes its own step, as in m = m + (1 - exp(-dt / tau)) * (inf - m), as an equation.

The drift is the new value's slope in dt, at dt = 0.
"""

import collections
from collections.abc import Mapping

from pmsossm.model.importers import terms
from pmsossm.model.importers.terms import ONE, ZERO, Term


class NoLimit(Exception):
    """The step does not become a differential equation as it shrinks."""


def drift_of_step(state: Term, stepped: Term, dt: Term, known: Mapping[str, Term]) -> Term:
    expanded: dict[Term, tuple[Term, Term]] = {dt: (ZERO, ONE)}

    def expand(term: Term) -> tuple[Term, Term]:
        """The value and the slope. What does not depend on the step keeps its name."""
        if term not in expanded:
            inner = [known[term.name]] if term.name in known else term.args
            if (parts := [expand(each) for each in inner]) == [(each, ZERO) for each in inner]:
                expanded[term] = term, ZERO
            else:
                expanded[term] = parts[0] if term.op == "name" else _chained(term.op, parts)
        return expanded[term]

    def summands(term: Term) -> collections.Counter[Term]:
        found = collections.Counter[Term]()
        if term.name in known:
            return summands(known[term.name])
        if term.op not in ("+", "-", "neg"):
            return collections.Counter([term])
        for index, arg in enumerate(reversed(term.args)):
            (found.update if index or term.op == "+" else found.subtract)(summands(arg))
        return found

    value, slope = expand(stepped)
    if summands(value) != summands(state):
        raise NoLimit
    return slope


def _chained(op: str, parts: list[tuple[Term, Term]]) -> tuple[Term, Term]:
    match op, parts:
        case "+" | "-", [(a, da), (b, db)]:
            return terms.binary(op, a, b), terms.binary(op, da, db)
        case "neg", [(a, da)]:
            return -a, -da
        case "*", [(a, da), (b, db)]:
            return a * b, da * b + a * db
        case "/", [(a, da), (b, db)] if b != ZERO:
            return a / b, (da - a / b * db) / b
        case "exp", [(a, da)] if a == ZERO:
            return ONE, da
        case "if", [(condition, _), (a, da), (b, db)]:
            return terms.choice(condition, a, b), terms.choice(condition, da, db)
        case _ if op in (*terms.COMPARISONS, "and", "or", "not"):
            return terms.rebuilt(op, [value for value, _ in parts]), ZERO
    raise NoLimit
