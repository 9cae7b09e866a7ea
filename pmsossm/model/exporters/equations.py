"""A model's equations as its author wrote them: expressions keep their names; functions are expanded."""

import dataclasses
import graphlib
import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model
from pmsossm.model.families import FlatSource, flattened
from pmsossm.model.graph import ZERO, Node, apply, symbol, where
from pmsossm.model.names import signatures
from pmsossm.model.schema import ModelFile
from pmsossm.model.translate import Scope


@dataclass(frozen=True)
class Quantity:
    unit: str = ""
    description: str = ""
    value: float = 0.0  # of a parameter; of a state or an input, at the start
    formula: Node = ZERO  # of an expression; a state's drift


@dataclass(frozen=True)
class Equations:
    """Without noise. No name stands in two of the tables."""

    credit: list[str]  # the model file's opening comment and its description
    parameters: dict[str, Quantity]
    inputs: dict[str, Quantity]
    expressions: dict[str, Quantity]  # each after those that it uses
    states: dict[str, Quantity]
    observed: dict[str, str]  # for each observation, the quantity that is its mean

    @property
    def quantities(self) -> dict[str, Quantity]:
        return self.parameters | self.inputs | self.expressions | self.states

    def substituted(self, replacements: Mapping[str, Node]) -> "Equations":
        def changed(table: dict[str, Quantity]) -> dict[str, Quantity]:
            return {
                name: dataclasses.replace(each, formula=graph.substitute(each.formula, replacements))
                for name, each in table.items()
            }

        return dataclasses.replace(self, expressions=changed(self.expressions), states=changed(self.states))

    def with_used_parameters(self) -> "Equations":
        formulas = [each.formula for each in (self.expressions | self.states).values()]
        used = graph.symbols(*formulas) | set(self.observed.values())
        return dataclasses.replace(self, parameters={n: p for n, p in self.parameters.items() if n in used})

    def behind(self, *formulas: Node) -> set[str]:
        """The names that formulas depend on, directly or through expressions."""
        names = graph.symbols(*formulas)
        for name, each in reversed(self.expressions.items()):
            if name in names:
                names |= graph.symbols(each.formula)
        return names


def unused_name(wanted: str, taken: Collection[str]) -> str:
    numbered = (f"{wanted}_{count}" for count in itertools.count(2))
    return next(name for name in itertools.chain([wanted], numbered) if name not in taken)


def equations_of(model: Model, values: Mapping[str, float], held: Iterable[str] = ()) -> Equations:
    """`values` has the parameters, and the first inputs and states. `held` states stop at their limits."""
    source = FlatSource(model.name, model.text)
    file = flattened(source.validate(ModelFile, source.parse()), source)
    scope = _scope(file, source)

    def formula(written: str | float, *key: str) -> Node:
        return scope.translate(source.formula(written, key))

    formulas = {name: formula(written, "expressions", name) for name, written in file.expressions.items()}
    solved, names, expressions, states = model.expressions, dict[Node, str](), {}, {}
    for name in _in_order(formulas):
        expressions[name] = Quantity(formula=_as_solved(formulas[name], solved[name], solved, names))
        names.setdefault(solved[name], name)
    for name, state in file.states.items():
        drift = _as_solved(
            formula(state.drift, "states", name, "drift"), model.states[name].drift, solved, names
        )
        states[name] = Quantity(state.unit, state.description, values[name], drift)
    for name in held:
        drift = _within(name, states[name].formula, model.states[name].limits or (-math.inf, math.inf))
        states[name] = dataclasses.replace(states[name], formula=drift)
    observed = {}
    for name, each in file.observations.items():
        written = formula(each.mean, "observations", name, "mean")
        mean = _as_solved(written, model.observations[name].mean, solved, names)
        if mean.name in states or mean.name in expressions:
            observed[name] = mean.name
            if mean.name in expressions:
                expressions[mean.name] = dataclasses.replace(expressions[mean.name], unit=each.unit)
        else:
            observed[name] = unused_name(name, {*scope.values, *expressions})
            expressions[observed[name]] = Quantity(each.unit, each.description, formula=mean)
    return Equations(
        _credit(model.text) + file.description.splitlines(),
        {name: Quantity(each.unit, each.description, values[name]) for name, each in file.parameters.items()},
        {name: Quantity(each.unit, each.description, values[name]) for name, each in file.inputs.items()},
        expressions,
        states,
        observed,
    ).with_used_parameters()


def _as_solved(
    written: Node, whole: Node, expressions: Mapping[str, Node], names: Mapping[Node, str]
) -> Node:
    """`written`, unless the model cancelled a 0/0 in it. Then `whole`, with `names` for its parts."""
    if graph.substitute(written, expressions) is whole:
        return written
    new: dict[Node, Node] = {}
    for node in graph.ordered([whole]):
        if node.args and node in names:
            new[node] = symbol(names[node])
        else:
            new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return new[whole]


def _scope(file: ModelFile, source: FlatSource) -> Scope:
    names = (*file.parameters, *file.inputs, *file.expressions, *file.states, TIME)
    scope = Scope({"pi": graph.constant(math.pi)} | {name: symbol(name) for name in names}, file.observations)
    functions = signatures(file, source)
    bodies = {
        name: source.formula(file.functions[key], ("functions", key)) for name, (key, _) in functions.items()
    }
    calls = {
        name: [used[:-2] for used in body.names() if used.endswith("()")] for name, body in bodies.items()
    }
    for name in graphlib.TopologicalSorter(calls).static_order():
        if name in functions:
            scope.define(name, functions[name].arguments, bodies[name])
    return scope


def _in_order(formulas: Mapping[str, Node]) -> list[str]:
    """The file's own order, but for what must come earlier."""
    uses = {name: sorted(graph.symbols(node) & formulas.keys()) for name, node in formulas.items()}
    done: dict[str, None] = {}
    stack = list(formulas)[::-1]
    while stack:
        if waiting := [used for used in uses[stack[-1]] if used not in done]:
            stack += reversed(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def _within(name: str, drift: Node, limits: tuple[float, float]) -> Node:
    """What clipping after each step comes to as the step shrinks."""
    low, high = limits
    kept = drift
    if math.isfinite(high):
        kept = where(apply("less_equal", high, symbol(name)), graph.minimum(drift, 0), kept)
    if math.isfinite(low):
        kept = where(apply("less_equal", symbol(name), low), graph.maximum(drift, 0), kept)
    return kept


def _credit(text: str) -> list[str]:
    opening = itertools.takewhile(lambda line: line.startswith("#"), text.lstrip().splitlines())
    return [line.lstrip("#").strip() for line in opening]
