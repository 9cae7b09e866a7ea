"""LEMS components as equations. A variable enters the draft when something first asks for it."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pmsossm.model.definition import TIME
from pmsossm.model.importers import terms
from pmsossm.model.importers.draft import Draft, Entry
from pmsossm.model.importers.neuroml.document import Document
from pmsossm.model.importers.neuroml.expressions import BadExpression, alike, evaluated
from pmsossm.model.importers.neuroml.kinds import Variable
from pmsossm.model.importers.neuroml.units import Scaled, of, unit_of
from pmsossm.model.importers.sources import Element
from pmsossm.model.importers.terms import ONE, ZERO, Term, number
from pmsossm.toml_file import shown

DESCRIPTIVE = ("notes", "annotation", "property")
_MAX_COMPONENTS = 50_000
_STEP = re.compile(r"([\w.]+)(?:\[(?:\*|(\w+)=['\"]([^'\"]*)['\"])\])?")
# Names are made of the ids on the way to a variable. These parts are shortened or left out.
_LABELS = {
    "forwardRate": "alpha",
    "reverseRate": "beta",
    "steadyState": "inf",
    "rate": "",
    "q10Settings": "",
    "biophysicalProperties": "",
    "membraneProperties": "",
}
_PRINCIPAL = {
    "baseVoltageDepRate": "r",
    "baseVoltageDepVariable": "x",
    "baseVoltageDepTime": "t",
    "baseGate": "q",
    "subGate": "q",
    "KSState": "occupancy",
    "specificCapacitance": "value",
    "initMembPotential": "value",
}
_INLINED = ("fcond", "fopen0", "qfrac")  # of core types


@dataclass
class Context:
    """What all the components of one import share."""

    document: Document
    draft: Draft
    parameters: dict[tuple[object, str], Scaled] = field(default_factory=dict)
    pending: list[Callable[[], None]] = field(default_factory=list)  # the states that still lack equations
    components: list[Component] = field(default_factory=list)
    linked: dict[Element, int] = field(default_factory=dict)  # how often each was instantiated

    def finish(self) -> None:
        """Write out every state that moves, and say which parts turned out to do nothing."""
        for component in self.components:
            while self.pending:
                self.pending.pop(0)()
            for name, variable in component.kind.variables.items():
                if variable.role == "state" and variable.value is not None:
                    component.get(name)
        while self.pending:
            self.pending.pop(0)()
        for each in self.components:
            if not each.values and any(
                re.match("base(Q10|Gate|Ion|Chan|Cond|Volt|Point)", n) for n in each.kind.lineage
            ):
                self.draft.note(f"{each.element.place} has no effect in the source, and so none here")


@dataclass
class Surroundings:
    """Gives components what they require, such as `v`."""

    given: dict[str, Callable[[], Scaled]]
    outer: Surroundings | None = None

    def find(self, name: str) -> Scaled | None:
        if name in self.given:
            return self.given[name]()
        return self.outer.find(name) if self.outer else None


class Component:
    """`prefix` starts its variables' names; `owner` those of its parameters, which instances share."""

    def __init__(
        self,
        context: Context,
        element: Element,
        outer: Component | Surroundings,
        prefix: str,
        owner: str | None = None,
        where: str = "",
        filled: dict[str, Component] | None = None,
    ) -> None:
        self.context, self.element, self.outer, self.where = context, element, outer, where
        self.prefix, self.owner = prefix, prefix if owner is None else owner
        self.kind = context.document.kind_of(element)
        self.values: dict[str, Scaled] = {}
        self.entries: dict[str, Entry] = {}
        self.attached: Callable[[], Scaled] | None = None  # the current of its inputs
        self._resolving: set[str] = set()
        context.components.append(self)
        if len(context.components) > _MAX_COMPONENTS:
            raise element.error(f"a model may have {_MAX_COMPONENTS:,} components")
        self.slots: dict[str, list[Component]] = {slot: [] for slot in self.kind.children}
        for child in () if self.kind.opaque else element.children:
            if child.tag not in DESCRIPTIVE:
                self._adopt(child)
        for slot, base in self.kind.links.items():
            self.slots[slot] = [(filled or {}).get(slot) or self._link(slot, base)]
        if self.kind.scheme:
            self._start_scheme()

    def _adopt(self, child: Element) -> None:
        lineage = self.context.document.kind_of(child).lineage
        fitting = [slot for slot, base in self.kind.children.items() if base in lineage]
        slot = child.tag if child.tag in self.slots else next(iter(fitting), None)
        if slot is None:
            raise child.error(f"a {self.kind.lineage[0]} has no place for this")
        label = _LABELS.get(slot, child.get("id") or slot.removesuffix("s"))
        names = (_joined(self.prefix, label), _joined(self.owner, label))
        self.slots[slot].append(Component(self.context, child, self, *names, self.where))

    def _link(self, slot: str, base: str) -> Component:
        element = self.context.document.component(self.element, slot, base)
        if any(each.element is element for each in self._upwards()):
            raise element.error("this refers to itself")
        return linked(self.context, element, self, self.prefix, self.where)

    def _upwards(self) -> Iterator[Component]:
        at: Component | Surroundings = self
        while isinstance(at, Component):
            yield at
            at = at.outer

    def _named(self, prefix: str, name: str) -> str:
        is_principal = any(_PRINCIPAL.get(each) == name for each in self.kind.lineage)
        return prefix if is_principal and prefix else _joined(prefix, name)

    def find(self, name: str) -> Scaled | None:
        """Its own variable, else that of the nearest enclosing component."""
        if name in self.kind.variables or name in self.values or name in self.kind.exposures:
            return self.get(name if name in self.kind.variables else self.kind.exposures.get(name, name))
        return self.outer.find(name)

    def exposed(self, name: str, asker: Element) -> Scaled:
        name = self.kind.exposures.get(name, name)
        if name not in self.kind.variables and name not in self.values:
            raise asker.error(
                f"the {self.kind.lineage[0]} on line {self.element.line} gives no {shown(name)}"
            )
        return self.get(name)

    def get(self, name: str) -> Scaled:
        if name not in self.values:
            variable = self.kind.variables[name]
            if name in self._resolving:
                raise (variable.origin or self.element).error(f"'{name}' is defined in a circle")
            self._resolving.add(name)
            self.values[name] = getattr(self, f"_{variable.role}")(name, variable)
        return self.values[name]

    def value_of(self, term: Term, origin: Element | None) -> Scaled:
        place = origin or self.element

        def meaning(name: str) -> Scaled:
            if name == TIME and name not in self.kind.variables:
                return of(terms.name(TIME), "time")
            if name == "weight" and self.kind.core:
                return self.values.get(name, Scaled(ONE))
            if (found := self.find(name)) is not None:
                return found
            if constant := self.context.document.constants.get(name):
                dimension = constant.get("dimension")
                return of(number(self.context.document.units.value(constant, "value", dimension)), dimension)
            raise place.error(f"nothing around it defines {shown(name)}")

        try:
            return evaluated(term, meaning)
        except BadExpression as error:
            raise place.error(str(error)) from None

    def _number(self, name: str, variable: Variable) -> Scaled:
        units, dimension = self.context.document.units, variable.dimension
        if variable.role == "constant" or (variable.quantity and not self.element.get(name)):
            return of(
                number(units.read(variable.quantity, dimension, variable.origin or self.element, name)),
                dimension,
            )
        return of(number(units.value(self.element, name, dimension)), dimension)

    def _parameter(self, name: str, variable: Variable) -> Scaled:
        return self._shared(self.element, self._named(self.owner, name), name, variable)

    def _constant(self, name: str, variable: Variable) -> Scaled:
        """A unit in disguise, such as 1 mV, or a constant of nature stays a number."""
        is_number = re.fullmatch(r"[01](\.0*)?\s*([A-Za-z]\w*)?|10 ?K", variable.quantity)
        if (
            variable.origin is None
            or is_number
            or variable.dimension in ("charge_per_mole", "idealGasConstantDims")
        ):
            value = self._number(name, variable)
            return (
                Scaled(ONE, value.term.value * value.scale) if is_number and value.term.value > 0 else value
            )
        return self._shared(variable.origin, _joined(self.kind.lineage[0], name), name, variable)

    def _shared(self, element: Element, wanted: str, name: str, variable: Variable) -> Scaled:
        if (element, name) not in self.context.parameters:
            value = self._number(name, variable)
            term = self.context.draft.parameter(wanted, value.term.value, unit_of(variable.dimension)[0])
            self.context.parameters[element, name] = Scaled(term, value.scale)
        return self.context.parameters[element, name]

    def _derived(self, name: str, variable: Variable) -> Scaled:
        value = self.value_of(variable.value, variable.origin) if variable.value else self._selected(variable)
        if not value.term.args or (variable.origin is None and name in _INLINED):
            return value
        unit, scale = unit_of(variable.dimension)
        term = self.context.draft.expression(
            self._named(self.prefix, name), value.to(scale), unit, self.where
        )
        return Scaled(term, scale)

    def _selected(self, variable: Variable) -> Scaled:
        place, (*steps, last) = variable.origin or self.element, variable.select.split("/")
        if steps and steps[0].removesuffix("[*]") in self.kind.attachments:
            return self.attached() if self.attached and last in ("i", "I") else Scaled(ZERO)
        found = [self]
        for step in steps:
            found = [inner for each in found for inner in each._step(step, place)]
        values = [each.exposed(last, place) for each in found]
        if variable.reduce == "multiply":
            return Scaled(
                math.prod((each.term for each in values), start=ONE), math.prod(each.scale for each in values)
            )
        if variable.reduce == "add":
            parts, scale = alike(Scaled(ZERO), *values)
            return Scaled(terms.total(parts), scale)
        if len(values) != 1:
            raise place.error(f"{shown(variable.select)} must lead to one value, but leads to {len(values)}")
        return values[0]

    def _step(self, step: str, place: Element) -> list[Component]:
        if not (parts := _STEP.fullmatch(step)):
            raise place.error(f"cannot follow {shown(step)} in a path")
        if step == ".." and isinstance(self.outer, Component):
            return [self.outer]
        everyone = (each for members in self.slots.values() for each in members)
        found = self.slots.get(parts[1]) or [each for each in everyone if each.element.get("id") == parts[1]]
        if not found and parts[1] not in self.slots:
            raise place.error(
                f"the {self.kind.lineage[0]} on line {self.element.line} has no {shown(parts[1])}"
            )
        return [each for each in found if not parts[2] or each.element.get(parts[2]) == parts[3]]

    def _state(self, name: str, variable: Variable) -> Scaled:
        draft, (unit, scale) = self.context.draft, unit_of(variable.dimension)
        if variable.event:
            raise variable.event.error(f"an event sets '{name}', which cannot be expressed")
        if variable.value is None:
            start = self.value_of(variable.initial, variable.origin)
            if not draft.varies(start.term):
                return start
        wanted = "V" if name == "v" and not self.prefix else self._named(self.prefix, name)
        self.entries[name] = entry = draft.state(wanted, unit, self.where)

        def fill() -> None:
            def term(value: Term, scale: float) -> Term:
                return self.value_of(value, variable.origin).to(scale)

            entry.keys |= {
                "drift": term(variable.value or ZERO, 1e3 * scale),
                "initial": term(variable.initial, scale),
            }
            if any(variable.limits):
                ends = zip(variable.limits, (-math.inf, math.inf), strict=True)
                entry.keys["limits"] = [
                    self._limit(term(end, scale), name) if end else open_ for end, open_ in ends
                ]

        self.context.pending.append(fill)
        return Scaled(terms.name(entry.name), scale)

    def _limit(self, end: Term, name: str) -> float:
        values = {each.name: number(each.keys["value"]) for each in self.context.draft.parameters}
        if (end := end.replacing(values)).op != "number":
            raise self.element.error(
                f"an event holds '{name}' to a limit that moves, which cannot be expressed"
            )
        return end.value

    def _start_scheme(self) -> None:
        scheme, draft = self.kind.scheme, self.context.draft
        entries = {}
        for node in self.slots.get(scheme["nodes"], []):
            entry = draft.state(node._named(node.prefix, scheme["stateVariable"]), "", self.where)
            entry.keys |= {"drift": ZERO, "initial": terms.call("stationary")}
            node.values[scheme["stateVariable"]] = Scaled(terms.name(entry.name))
            entries[node.element.need("id")] = entry
        for edge in self.slots.get(scheme["edges"], []):
            self.context.pending.append(functools.partial(self._connect, edge, entries))

    def _connect(self, edge: Component, entries: dict[str, Entry]) -> None:
        scheme = self.kind.scheme
        ends = [edge.element.need(scheme[key]) for key in ("edgeSource", "edgeTarget")]
        if unknown := [end for end in ends if end not in entries]:
            raise edge.element.error(f"the gate has no state {shown(unknown[0])}")
        for key, (start, end) in (("forwardRate", ends), ("reverseRate", ends[::-1])):
            flux = edge.exposed(scheme[key], edge.element).to(1e3) * terms.name(entries[start].name)
            entries[start].keys["drift"] -= flux
            entries[end].keys["drift"] += flux


def linked(
    context: Context, element: Element, outer: Component | Surroundings, user: str, where: str
) -> Component:
    """An instance of a top-level component, such as a channel. The first is named by its id."""
    context.linked[element] = context.linked.get(element, 0) + 1
    name = element.get("id")
    return Component(context, element, outer, name if context.linked[element] == 1 else user, name, where)


def _joined(*parts: str) -> str:
    return "_".join(filter(None, parts))
