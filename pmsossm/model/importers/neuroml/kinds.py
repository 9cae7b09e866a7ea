"""Component types: NeuroML's own from core_types.toml, and those that a file defines."""

import functools
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pmsossm.model.importers.neuroml.expressions import BadExpression, parse
from pmsossm.model.importers.sources import Element
from pmsossm.model.importers.terms import ZERO, Term

_DESCRIPTIVE = {"Exposure", "Requirement", "Text", "Path", "Link", "EventPort", "notes", "annotation"}
_REDUCTIONS = {"select": "", "sum": "add", "product": "multiply"}


@dataclass
class Variable:
    role: Literal["parameter", "number", "constant", "derived", "state"]
    dimension: str
    origin: Element | None = None  # None in a core type
    quantity: str = ""  # a constant's, or a parameter's default
    value: Term | None = None  # for a state, its time derivative
    select: str = ""
    reduce: str = ""
    initial: Term = ZERO
    limits: tuple[Term | None, Term | None] = (None, None)
    event: Element | None = None  # one that assigns to this state


@dataclass
class Kind:
    lineage: tuple[str, ...] = ()  # its name, then those of the types that it extends
    core: bool = True
    opaque: bool = False  # its children are not components
    variables: dict[str, Variable] = field(default_factory=dict)
    exposures: dict[str, str] = field(default_factory=dict)
    children: dict[str, str] = field(default_factory=dict)  # slot: type
    links: dict[str, str] = field(default_factory=dict)
    attachments: list[str] = field(default_factory=list)
    scheme: dict[str, str] = field(default_factory=dict)

    def extended(self, name: str, *, core: bool) -> "Kind":
        copies = (dict(self.variables), dict(self.exposures), dict(self.children), dict(self.links))
        return Kind((name, *self.lineage), core, self.opaque, *copies, list(self.attachments), self.scheme)


@functools.cache
def core_kinds() -> dict[str, Kind]:
    kinds: dict[str, Kind] = {}
    for name, table in tomllib.loads(Path(__file__).with_name("core_types.toml").read_text("utf-8")).items():
        kinds[name] = _core_kind(kinds.get(table.get("extends"), Kind()).extended(name, core=True), table)
    return kinds


def _core_kind(kind: Kind, table: dict[str, Any]) -> Kind:
    variables = kind.variables
    variables |= {name: Variable("parameter", each) for name, each in table.get("parameters", {}).items()}
    variables |= {name: Variable("number", each) for name, each in table.get("numbers", {}).items()}
    for name, text in table.get("constants", {}).items():
        dimension, quantity = text.split(": ")
        variables[name] = Variable("constant", dimension, quantity=quantity)
    for name, text in table.get("derived", {}).items():
        dimension, formula = text.split(": ")
        how, _, path = formula.partition(" ")
        if how in _REDUCTIONS:
            variables[name] = Variable("derived", dimension, select=path, reduce=_REDUCTIONS[how])
        else:
            variables[name] = Variable("derived", dimension, value=parse(formula))
    for name, (text, initial) in table.get("states", {}).items():
        dimension, formula = text.split(": ")
        limits = (ZERO if dimension == "concentration" else None, None)
        variables[name] = Variable(
            "state", dimension, value=parse(formula), initial=parse(initial), limits=limits
        )
    kind.children |= table.get("children", {})
    kind.links |= table.get("links", {})
    kind.attachments += table.get("attachments", [])
    kind.scheme, kind.opaque = table.get("scheme", kind.scheme), table.get("opaque", kind.opaque)
    return kind


def custom_kind(definition: Element, base: Kind) -> Kind:
    kind = base.extended(definition.need("name"), core=False)
    if definition.first("Dynamics"):  # which replace the inherited ones
        inherited = kind.variables.items()
        kind.variables = {n: v for n, v in inherited if v.role not in ("derived", "state") or _is_static(v)}
        kind.exposures, kind.scheme = {}, {}
    for part in sorted(definition.children, key=lambda each: each.tag == "Dynamics"):
        name, dimension = part.get("name"), part.get("dimension")
        match part.tag:
            case "Parameter" | "Property":
                kind.variables[name] = Variable("parameter", dimension, part, part.get("defaultValue"))
            case "Constant":
                kind.variables[name] = Variable("constant", dimension, part, part.need("value"))
            case "Fixed" if fixed := kind.variables.get(part.get("parameter")):
                kind.variables[part.get("parameter")] = Variable(
                    "constant", fixed.dimension, part, part.need("value")
                )
            case "DerivedParameter":
                kind.variables[name] = _derived(part)
            case "Child" | "Children":
                kind.children[name or part.need("type")] = part.get("type") or name
            case "ComponentReference":
                kind.links[name] = part.get("type")
            case "Attachments":
                kind.attachments.append(name)
            case "Dynamics":
                _read_dynamics(kind, part)
            case "Structure":
                for each in part.children:
                    if each.tag != "ChildInstance" or each.get("component") not in kind.links:
                        raise each.error("this structure cannot be expressed; a model is one cell")
            case tag if tag not in _DESCRIPTIVE:
                raise part.error("this part of a component type cannot be expressed")
    return kind


def _is_static(variable: Variable) -> bool:
    return variable.origin is not None and variable.origin.tag == "DerivedParameter"


def formula(element: Element, key: str = "value") -> Term:
    try:
        return parse(element.need(key))
    except BadExpression as error:
        raise element.error(str(error)) from None


def _derived(part: Element) -> Variable:
    variable = Variable(
        "derived", part.get("dimension"), part, select=part.get("select"), reduce=part.get("reduce")
    )
    if part.tag == "ConditionalDerivedVariable":
        cases = sorted(part.all("Case"), key=lambda case: not case.get("condition"))
        variable.value = ZERO  # as in LEMS, where no case holds
        for case in reversed(cases):
            value = formula(case)
            is_default = not case.get("condition")
            variable.value = (
                value if is_default else Term("if", (formula(case, "condition"), value, variable.value))
            )
    elif not variable.select:
        variable.value = formula(part)
    return variable


def _read_dynamics(kind: Kind, dynamics: Element) -> None:
    states = {
        each.need("name"): Variable("state", each.get("dimension"), each)
        for each in dynamics.all("StateVariable")
    }
    derived = dynamics.all("DerivedVariable", "ConditionalDerivedVariable")
    kind.variables |= states | {each.need("name"): _derived(each) for each in derived}
    kind.exposures |= {
        each.get("exposure"): each.get("name") for each in dynamics.children if each.get("exposure")
    }

    def state(element: Element) -> Variable:
        if element.need("variable") not in states:
            raise element.error(f"'{element.get('variable')[:80]}' is not a state variable")
        return states[element.get("variable")]

    for part in dynamics.children:
        match part.tag:
            case "TimeDerivative":
                state(part).value = formula(part)
            case "OnStart":
                for each in part.all("StateAssignment"):
                    state(each).initial = formula(each)
            case "OnCondition" | "OnEvent":
                for each in part.all("StateAssignment"):
                    _note_event(state(each), part, each)
            case "KineticScheme":
                keys = core_kinds()["gateKS"].scheme
                kind.scheme = {key: part.need(key) for key in keys}
            case "Regime":
                raise part.error("regimes switch at events, which cannot be expressed")
            case tag if tag != "StateVariable" and part not in derived:
                raise part.error("this part of the dynamics cannot be expressed")


def _note_event(state: Variable, event: Element, assignment: Element) -> None:
    """`if x < c then x = c` is a limit. Any other event is refused, once it is seen to matter."""
    if event.tag == "OnCondition":
        test = formula(event, "test")
        if test.op in ("<", "<=", ">", ">=") and test.args[0].name == assignment.get("variable"):
            low, high = state.limits
            if test.args[1] == (end := formula(assignment)):
                state.limits = (end, high) if "<" in test.op else (low, end)
                return
    state.event = state.event or event
