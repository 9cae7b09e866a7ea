"""Finding a model file, and turning its text into a checked `Model`."""

import graphlib
import math
import os
from pathlib import Path

from pmsossm.errors import InputError, did_you_mean
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Input, Model, Observation, Parameter, State
from pmsossm.model.formula import Formula
from pmsossm.model.names import check_names, signatures
from pmsossm.model.schema import ModelFile, ObservationTable, StateTable
from pmsossm.model.translate import Scope
from pmsossm.toml_file import Source, read_text, shown

_BUILTIN = Path(__file__).with_name("builtin")


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_model(name_or_path: str, folder: Path) -> Model:
    """A built-in model, or else the model file at a path relative to `folder`."""
    if name_or_path in builtin_names():
        return parse_model(read_text(_BUILTIN / f"{name_or_path}.toml", "model file"), name_or_path)
    path = folder / os.path.expanduser(name_or_path)  # noqa: PTH111 (pathlib's raises on an unknown user)
    if not os.path.isfile(path) and not set(name_or_path) & set("./\\"):  # noqa: PTH113 (never raises)
        hint = did_you_mean(name_or_path, [*builtin_names(), *_file_named_like(path)])
        raise InputError(f"model {shown(name_or_path)} is neither built in nor a file in {folder}{hint}")
    return parse_model(read_text(path, "model file"), str(path))


def _file_named_like(path: Path) -> list[str]:
    return [f"{path.name}.toml"] if os.path.isfile(f"{path}.toml") else []  # noqa: PTH113


def parse_model(text: str, name: str) -> Model:
    """The model that `text` describes. Messages call it `name`."""
    source = Source(name, text)
    file = source.validate(ModelFile, source.parse())
    check_names(file, source)
    for section in ("states", "observations"):
        if not getattr(file, section):
            raise source.error((), f"a model needs at least one [{section}.NAME] table")
    variables = (*file.parameters, *file.inputs, *file.states, TIME)
    values = {"pi": graph.constant(math.pi)} | {each: graph.symbol(each) for each in variables}
    scope = Scope(values, file.observations)
    initial = {
        each: [Formula(end, source, ("states", each, "initial")) for end in table.initial]
        for each, table in file.states.items()
    }
    order = _define(file, initial, source, scope)
    return Model(
        name=name,
        text=source.text,
        parameters={n: Parameter(n, p.value, p.unit, p.bounds, p.log) for n, p in file.parameters.items()},
        inputs={n: Input(n, i.unit, i.value, i.range, i.role) for n, i in file.inputs.items()},
        states={n: _state(n, table, initial[n], source, scope) for n, table in file.states.items()},
        observations={n: _observation(n, table, source, scope) for n, table in file.observations.items()},
        expressions={n: scope.values[n] for n in file.expressions},
        initial_order=tuple(each for each in order if each in file.states),
        goal=file.goal,
    )


def _define(file: ModelFile, initial: dict[str, list[Formula]], source: Source, scope: Scope) -> list[str]:
    """Put the functions and named expressions in `scope`. Returns all names, each after those it uses."""
    functions = {f"{name}()": signature for name, signature in signatures(file, source).items()}
    formulas = {name: Formula(text, source, ("expressions", name)) for name, text in file.expressions.items()}
    uses = {name: [used for end in ends for used in end.names()] for name, ends in initial.items()}
    uses |= {name: formula.names() for name, formula in formulas.items()}
    for name, (key, arguments) in functions.items():
        formulas[name] = Formula(file.functions[key], source, ("functions", key))
        local = set(arguments)
        uses[name] = [used for used in formulas[name].names() if used not in local]
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        start = formulas.get(cycle[0]) or initial[cycle[0]][0]
        steps = [f"initial {name}" if name in initial else name for name in cycle]
        if len(steps) > 12:
            steps[6:-5] = ["..."]
        raise source.error(start.key, f"circular definition: {' -> '.join(steps)}") from None
    # Stand-ins, so that a misspelt name is matched against those not yet translated too.
    scope.values |= dict.fromkeys(file.expressions, graph.ZERO)
    scope.functions |= {name[:-2]: scope.functions["exp"] for name in functions}
    for name in order:
        if name in functions:
            scope.define(name[:-2], functions[name].arguments, formulas[name])
        elif name in formulas:
            scope.values[name] = scope.translate(formulas[name])
    return order


def _state(name: str, table: StateTable, initial: list[Formula], source: Source, scope: Scope) -> State:
    drift = scope.translate(Formula(table.drift, source, ("states", name, "drift")))
    noise = scope.translate(Formula(table.noise, source, ("states", name, "noise")))
    ends = [scope.translate(end, initial=True) for end in initial]
    numbers = [end.value for end in ends if end.op == "constant"]
    if numbers != sorted(numbers):
        raise source.error(initial[0].key, f"the ends are reversed; write [{numbers[1]:g}, {numbers[0]:g}]")
    for number in numbers:
        if table.limits and not table.limits[0] <= number <= table.limits[1]:
            raise source.error(initial[0].key, f"{number:g} lies outside the limits {list(table.limits)}")
    return State(name, table.unit, drift, noise, (ends[0], ends[-1]), table.limits, table.role)


def _observation(name: str, table: ObservationTable, source: Source, scope: Scope) -> Observation:
    def positive(key: str, written: str | float | None) -> graph.Node | None:
        if written is None:
            return None
        node = scope.translate(Formula(written, source, ("observations", name, key)))
        if node.op == "constant" and node.value <= 0:
            raise source.error(("observations", name, key), f"must be above 0, not {node.value:g}")
        return node

    mean = scope.translate(Formula(table.mean, source, ("observations", name, "mean")))
    sd, dof = positive("sd", table.sd), positive("dof", table.dof)
    return Observation(name, table.unit, table.distribution, mean, sd, dof, table.role)
