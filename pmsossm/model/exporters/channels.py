"""A membrane's equation taken apart into Hodgkin-Huxley channels, from its form and never from its names."""

from collections import Counter
from dataclasses import dataclass, field, replace

from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.exporters.equations import Equations
from pmsossm.model.exporters.subject import Membrane
from pmsossm.model.graph import ONE, ZERO, Node

_MOST_TERMS = 200
_LINEAR = ("symbol", "add", "subtract", "multiply", "divide", "negative")


class NotChannels(Exception):
    """Says what in the model is no such channel."""


@dataclass(frozen=True)
class Gate:
    """Formulas of the potential: both rates, or a steady state with or without a time constant."""

    name: str
    power: int
    rates: tuple[Node, Node] | None = None
    steady: Node | None = None
    tau: Node | None = None


@dataclass(frozen=True)
class Channel:
    name: str
    density: float  # mS/cm^2
    reversal: float  # mV
    gates: list[Gate]


@dataclass(frozen=True)
class _Term:
    """factor x gates x (V - reversal), or without the last part."""

    factor: float
    gates: Counter[Node] = field(default_factory=Counter)
    reversal: float | None = None
    name: str = ""


def channels_of(equations: Equations, membrane: Membrane | None) -> list[Channel]:
    if membrane is None or membrane.potential not in equations.states:
        raise NotChannels("no state is a membrane potential")
    if membrane.electrode and membrane.only_charges:
        equations = equations.substituted({membrane.electrode: ZERO})
    parts = _Parts(equations, membrane.potential)
    try:
        terms = parts.terms(equations.states[membrane.potential].formula)
    except RecursionError:
        raise NotChannels(f"the equation of {membrane.potential} is too deeply nested") from None
    channels = []
    for term in terms:
        gates = [parts.gate(node, power) for node, power in term.gates.items()]
        if term.reversal is not None:
            density, reversal = -term.factor * membrane.capacitance, term.reversal * membrane.millivolts
            channels.append(Channel(term.name, density, reversal, gates))
        elif term.factor:
            raise NotChannels(f"a current of {membrane.potential} is no conductance times a driving force")
    return channels


class _Parts:
    def __init__(self, equations: Equations, potential: str) -> None:
        self.equations, self.potential = equations, potential
        self.values = {name: each.value for name, each in equations.parameters.items()}
        self.written_out: dict[str, Node] = {}
        for name, each in equations.expressions.items():
            self.written_out[name] = graph.substitute(each.formula, self.written_out)
        self.names = {each.formula: name for name, each in equations.expressions.items()}

    def terms(self, node: Node) -> list[_Term]:
        whole = graph.substitute(node, self.written_out)
        varying = graph.symbols(whole) - self.values.keys()
        if not varying:
            return [_Term(self._value(whole))]
        of_potential = varying == {self.potential}
        if of_potential and not self._inner_currents(node) and _is_linear(whole, self.potential):
            slope = self._value(derivative(whole, self.potential))
            at_zero = self._value(graph.substitute(whole, {self.potential: ZERO}))
            if slope:
                return [_Term(slope, reversal=-at_zero / slope)]
        if node.name in self.equations.expressions:
            inner = self.terms(self.equations.expressions[node.name].formula)
            return [t if t.name or t.reversal is None else replace(t, name=node.name) for t in inner]
        if node.name in self.equations.states:
            return [_Term(1.0, Counter([node]))]
        found = self._combined(node)
        is_sum = (node.args[0] if node.op == "divide" else node).op in ("add", "subtract")
        if of_potential and (found is None or (is_sum and all(term.reversal is None for term in found))):
            return [_Term(1.0, Counter([node]))]
        if found is None or len(found) > _MOST_TERMS:
            others = ", ".join(sorted(varying - {self.potential})[:3])
            raise NotChannels(f"{self.potential} depends on {others} other than through a product of gates")
        return found

    def gate(self, node: Node, power: int) -> Gate:
        if node.name not in self.equations.states:
            return Gate(self.names.get(node, "instant"), power, steady=node)
        name = node.name
        own = {key: each for key, each in self.written_out.items() if name in graph.symbols(each)}
        drift = graph.substitute(self.equations.states[name].formula, own)
        whole = graph.substitute(drift, self.written_out)
        if not (graph.symbols(whole) <= {name, self.potential, *self.values} and _is_linear(whole, name)):
            raise NotChannels(f"{name} is no gate that depends on {self.potential} alone")
        if drift.op == "divide" and drift.args[0].op == "subtract" and drift.args[0].args[1] is node:
            steady, tau = drift.args[0].args[0], drift.args[1]
            if name not in graph.symbols(steady):
                return Gate(name, power, steady=steady, tau=tau)
        shut, opened = (graph.substitute(drift, {name: level}) for level in (ZERO, ONE))
        return Gate(name, power, rates=(shut, -opened))

    def _combined(self, node: Node) -> list[_Term] | None:
        if node.op == "negative":
            return _scaled(self.terms(node.args[0]), -1)
        if node.op in ("add", "subtract"):
            return self.terms(node.args[0]) + _scaled(self.terms(node.args[1]), 1 if node.op == "add" else -1)
        if node.op == "divide":
            divisor = graph.substitute(node.args[1], self.written_out)
            if graph.symbols(divisor) <= self.values.keys():
                return _scaled(self.terms(node.args[0]), self._value(1 / divisor))
        if node.op == "multiply":
            left, right = map(self.terms, node.args)
            if all(a.reversal is None or b.reversal is None for a in left for b in right):
                return [_product(a, b) for a in left for b in right]
        return None

    def _inner_currents(self, node: Node) -> bool:
        """Whether a named part depends on the potential; such a current keeps its name."""
        named = graph.symbols(node) & self.written_out.keys()
        return any(self.potential in graph.symbols(self.written_out[name]) for name in named)

    def _value(self, node: Node) -> float:
        return float(graph.evaluate(node, self.values))


def _is_linear(root: Node, name: str) -> bool:
    reached: set[Node] = set()
    for node in graph.ordered([root]):
        if node.name == name or not reached.isdisjoint(node.args):
            reached.add(node)
    return all(node.op in _LINEAR for node in reached) and name not in graph.symbols(derivative(root, name))


def _scaled(terms: list[_Term], by: float) -> list[_Term]:
    return [replace(term, factor=term.factor * by) for term in terms]


def _product(a: _Term, b: _Term) -> _Term:
    reversal = b.reversal if a.reversal is None else a.reversal
    return _Term(a.factor * b.factor, a.gates + b.gates, reversal, a.name or b.name)
