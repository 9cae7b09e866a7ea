"""One expression of a model with compartments, rewritten in the flat names of one compartment."""

import ast
import copy
from collections.abc import Iterable
from dataclasses import dataclass, field

from pmsossm.errors import InputError, did_you_mean
from pmsossm.model.compartments import GEOMETRY, Compartments
from pmsossm.model.formula import Formula
from pmsossm.model.translate import MAX_DEPTH, MAX_OPERATIONS
from pmsossm.toml_file import Key

FORMS = {
    "optional": "optional(x)",
    "sum": "sum(x, region)",
    "inflow": "inflow(V, conductance)",
    "axial_current": "axial_current(V, resistivity)",
}
_MICROSIEMENS = 100.0  # in one um / (ohm cm)


@dataclass
class Indexer:
    """The families of one model: by name and compartment, the flat name."""

    compartments: Compartments
    values: dict[str, dict[int, str]] = field(default_factory=dict)
    observations: dict[str, dict[int, str]] = field(default_factory=dict)
    plain: set[str] = field(default_factory=set)  # other names, which hide the built-in ones; "f()" too
    plain_observations: set[str] = field(default_factory=set)
    spent: int = 0

    def flat(self, parsed: Formula, key: Key, here: int | None, arguments: tuple[str, ...]) -> Formula:
        formula = copy.copy(parsed)
        formula.key = key
        formula.tree = _Rewriter(self, formula, arguments).node(parsed.tree, here)
        return formula


def _at(place: ast.expr, new: ast.expr) -> ast.expr:
    return ast.copy_location(new, place)


def _joined(place: ast.expr, left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
    return _at(place, ast.BinOp(left, op, right))


def _total(place: ast.expr, terms: Iterable[ast.expr]) -> ast.expr:
    total = _at(place, ast.Constant(0))
    for term in terms:
        total = _joined(place, total, ast.Add(), term)
    return total


@dataclass
class _Rewriter:
    indexer: Indexer
    formula: Formula
    arguments: tuple[str, ...]
    depth: int = 0

    def node(self, tree: ast.expr, here: int | None) -> ast.expr:
        self.depth += 1
        self.indexer.spent += 1
        if self.depth > MAX_DEPTH:
            raise self._error(tree, f"an expression may nest at most {MAX_DEPTH} deep")
        if self.indexer.spent > MAX_OPERATIONS:
            raise self._error(tree, f"the model passes the limit of {MAX_OPERATIONS:,} operations")
        result = self._dispatch(tree, here)
        self.depth -= 1
        return result

    def _error(self, tree: ast.expr, cause: str) -> InputError:
        return self.formula.error(tree.col_offset, cause)

    def _dispatch(self, tree: ast.expr, here: int | None) -> ast.expr:
        match tree:
            case ast.Name(id=name) if name not in self.arguments and name not in self.indexer.plain:
                return self._name(tree, here)
            case ast.Subscript(value=value, slice=where):
                return self.node(value, self._one(where, here))
            case ast.Call(func=ast.Name(id=name), keywords=[]) if (
                name in FORMS and f"{name}()" not in self.indexer.plain
            ):
                if len(tree.args) != FORMS[name].count(",") + 1:
                    raise self._error(tree, f"write {FORMS[name]}")
                return getattr(self, f"_{name}")(tree, here, *tree.args)
            case ast.Call(func=ast.Name(id="first"), args=[ast.Name() | ast.Subscript() as seen, fallback]):
                return self._first(tree, here, seen, self.node(fallback, here))
            case ast.BinOp():
                steps = []  # in a loop, as a long sum leans to the left
                while isinstance(tree, ast.BinOp):
                    steps.append(tree)
                    tree = tree.left
                result = self.node(tree, here)
                for step in reversed(steps):
                    result = _joined(step, result, step.op, self.node(step.right, here))
                return result
        new = copy.copy(tree)
        for name, value in ast.iter_fields(tree):
            if isinstance(value, ast.expr) and name != "func":
                setattr(new, name, self.node(value, here))
            elif isinstance(value, list):
                setattr(new, name, [self.node(x, here) if isinstance(x, ast.expr) else x for x in value])
        return new

    def _name(self, tree: ast.Name, here: int | None) -> ast.expr:
        name, constants = tree.id, self.indexer.compartments.constants
        if name in self.indexer.values:
            family = self.indexer.values[name]
            if here is None:
                raise self._error(
                    tree, f"'{name}' is a family; name a compartment, as in {name}[{min(family)}]"
                )
            if here not in family:
                raise self._error(tree, f"compartment {here} has no '{name}'; optional({name}) is 0 there")
            return _at(tree, ast.Name(family[here]))
        if name in constants:
            return _at(tree, ast.Constant(constants[name][self._inside(tree, here)]))
        if name in GEOMETRY:
            raise self._error(tree, f"'{name}' needs 'length' and 'diameter', or 'swc', under [compartments]")
        return tree

    def _inside(self, tree: ast.expr, here: int | None) -> int:
        if here is None:
            raise self._error(tree, "this has a value in each compartment; name one after it, as in [0]")
        return here

    def _several(self, where: ast.expr, here: int | None) -> list[int]:
        compartments = self.indexer.compartments
        if isinstance(where, ast.Name) and where.id == "children":
            return compartments.children[self._inside(where, here)]
        if isinstance(where, ast.Name) and where.id == "parent":
            return [compartments.shape.parents[here]] if self._inside(where, here) and here else []
        try:
            return compartments.select(self.formula.text[where.col_offset : where.end_col_offset])
        except ValueError as error:
            raise self._error(where, str(error)) from None

    def _one(self, where: ast.expr, here: int | None) -> int:
        if len(found := self._several(where, here)) != 1:
            raise self._error(
                where, f"this names {len(found)} compartments, not one; sum(x, region) takes any"
            )
        return found[0]

    def _first(self, tree: ast.expr, here: int | None, seen: ast.expr, fallback: ast.expr) -> ast.expr:
        if isinstance(seen, ast.Subscript):
            here, seen = self._one(seen.slice, here), seen.value
        if isinstance(seen, ast.Name) and (family := self.indexer.observations.get(seen.id)):
            if here in family:
                seen = _at(seen, ast.Name(family[here]))
            elif seen.id not in self.indexer.plain_observations:
                self._inside(seen, here)
                return fallback
        return _at(tree, ast.Call(ast.Name("first"), [seen, fallback], []))

    def _optional(self, tree: ast.expr, here: int | None, value: ast.expr) -> ast.expr:
        if not (isinstance(value, ast.Name) and value.id in self.indexer.values):
            hint = did_you_mean(getattr(value, "id", ""), self.indexer.values)
            raise self._error(value, f"optional() takes the name of a family{hint}")
        present = self._inside(tree, here) in self.indexer.values[value.id]
        return self._name(value, here) if present else _at(tree, ast.Constant(0))

    def _sum(self, tree: ast.expr, here: int | None, value: ast.expr, where: ast.expr) -> ast.expr:
        return _total(tree, (self.node(value, each) for each in self._several(where, here)))

    def _flow(self, conductance: ast.expr, value: ast.expr, start: int, end: int) -> ast.expr:
        drop = _joined(value, self.node(value, start), ast.Sub(), self.node(value, end))
        return _joined(value, conductance, ast.Mult(), drop)

    def _inflow(self, tree: ast.expr, here: int | None, value: ast.expr, conductance: ast.expr) -> ast.expr:
        here, compartments = self._inside(tree, here), self.indexer.compartments
        joints = [(here, compartments.shape.parents[here])] if here else []
        joints += [(child, child) for child in compartments.children[here]]
        return _total(
            tree, (self._flow(self.node(conductance, joint), value, other, here) for joint, other in joints)
        )

    def _axial_current(
        self, tree: ast.expr, here: int | None, value: ast.expr, resistivity: ast.expr
    ) -> ast.expr:
        """A junction has no membrane, so the star-mesh transform removes it exactly."""
        here = self._inside(tree, here)
        if not self.indexer.compartments.shape.length:
            raise self._error(tree, "this needs 'length' and 'diameter', or 'swc', under [compartments]")

        def towards(junction: dict[int, float], member: int) -> ast.expr:
            factor = _at(tree, ast.Constant(_MICROSIEMENS / junction[member]))
            return _joined(tree, factor, ast.Div(), self.node(resistivity, member))

        flows = []
        for junction in self.indexer.compartments.junctions[here]:
            centre = next((member for member, path in junction.items() if not path), None)
            for other in junction:
                if other == here or centre not in (None, here, other):
                    continue
                if centre is None:
                    first, second = (towards(junction, member) for member in sorted((here, other)))
                    total = _total(tree, (towards(junction, member) for member in junction))
                    conductance = _joined(tree, _joined(tree, first, ast.Mult(), second), ast.Div(), total)
                else:
                    conductance = towards(junction, other if centre == here else here)
                flows.append(self._flow(conductance, value, other, here))
        return _total(tree, flows)
