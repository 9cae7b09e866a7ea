"""Finding a model file, and turning its text into a checked `Model`."""

import graphlib
import math
import os
from pathlib import Path

import tomli_w

from pmsossm.errors import InputError, did_you_mean
from pmsossm.model import graph
from pmsossm.model.amplifier import with_amplifier
from pmsossm.model.definition import TIME, Input, Model, Observation, Parameter, State
from pmsossm.model.families import FlatSource, flattened
from pmsossm.model.formula import Formula
from pmsossm.model.groups import with_groups
from pmsossm.model.names import check_names, signatures
from pmsossm.model.schema import ModelFile, ObservationTable, StateTable
from pmsossm.model.singularities import without_removable_singularities
from pmsossm.model.stationary import STATIONARY, with_stationary_starts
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
    return parse_model(
        _standing_alone(Source(str(path), read_text(path, "model file")), path.parent), str(path)
    )


def _standing_alone(source: Source, folder: Path) -> str:
    """The model's text with the SWC file that it names at its end, so that a result needs no other file."""
    if "swc" not in source.text:
        return source.text
    file = source.validate(ModelFile, source.parse())
    if not (file.compartments and (name := file.compartments.swc)) or name in file.files:
        return source.text
    if "files" in file.model_fields_set:
        raise source.error(("files",), f"this lacks {shown(name)}; remove [files] to read that from disk")
    rows = Source(name, read_text(folder / name, "morphology")).text.replace("\ufffd", "?")
    return f"{source.text}\n{tomli_w.dumps({'files': {name: rows}}, multiline_strings=True)}"


def _file_named_like(path: Path) -> list[str]:
    return [f"{path.name}.toml"] if os.path.isfile(f"{path}.toml") else []  # noqa: PTH113


def parse_model(text: str, name: str) -> Model:
    """The model that `text` describes. Messages call it `name`."""
    source = FlatSource(name, text)
    file = flattened(source.validate(ModelFile, source.parse()), source)
    check_names(file, source)
    for section in ("states", "observations"):
        if not getattr(file, section):
            raise source.error((), f"a model needs at least one [{section}.NAME] table")
    variables = (*file.parameters, *file.inputs, *file.states, TIME)
    values = {"pi": graph.constant(math.pi)} | {each: graph.symbol(each) for each in variables}
    scope = Scope(values, file.observations)
    stationary = [each for each, table in file.states.items() if table.initial == (STATIONARY,)]
    ends = {each: table.initial for each, table in file.states.items()} | dict.fromkeys(stationary, ("t",))
    initial = {
        each: [source.formula(end, ("states", each, "initial")) for end in ends[each]] for each in ends
    }
    order = tuple(each for each in _define(file, initial, source, scope) if each in file.states)
    states = {n: _state(n, table, initial[n], source, scope) for n, table in file.states.items()}
    if stationary:  # until here the time has stood in for their initial values
        states, order = with_stationary_starts(states, stationary, source)
    model = Model(
        name=name,
        text=source.text,
        parameters={
            n: Parameter(n, p.value, p.unit, p.bounds, p.log, p.usual) for n, p in file.parameters.items()
        },
        inputs={n: Input(n, i.unit, i.value, i.range, i.role) for n, i in file.inputs.items()},
        states=states,
        observations={n: _observation(n, table, source, scope) for n, table in file.observations.items()},
        expressions={n: scope.values[n] for n in file.expressions},
        initial_order=order,
        goal=file.goal,
        families=source.families(observations=False),
        observed_families=source.families(observations=True),
    )
    model = without_removable_singularities(model)
    model = with_amplifier(model, file.clamp, source) if file.clamp else model
    return with_groups(model, file.groups, source) if file.groups else model


def _define(
    file: ModelFile, initial: dict[str, list[Formula]], source: FlatSource, scope: Scope
) -> list[str]:
    """Put the functions and named expressions in `scope`. Returns all names, each after those it uses."""
    functions = {f"{name}()": signature for name, signature in signatures(file, source).items()}
    formulas = {name: source.formula(text, ("expressions", name)) for name, text in file.expressions.items()}
    uses = {name: [used for end in ends for used in end.names()] for name, ends in initial.items()}
    uses |= {name: formula.names() for name, formula in formulas.items()}
    for name, (key, arguments) in functions.items():
        formulas[name] = source.formula(file.functions[key], ("functions", key), arguments)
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


def _state(name: str, table: StateTable, initial: list[Formula], source: FlatSource, scope: Scope) -> State:
    drift = scope.translate(source.formula(table.drift, ("states", name, "drift")))
    noise = scope.translate(source.formula(table.noise, ("states", name, "noise")))
    ends = [scope.translate(end, initial=True) for end in initial]
    numbers = [end.value for end in ends if end.op == "constant"]
    if numbers != sorted(numbers):
        raise source.error(initial[0].key, f"the ends are reversed; write [{numbers[1]:g}, {numbers[0]:g}]")
    for number in numbers:
        if table.limits and not table.limits[0] <= number <= table.limits[1]:
            raise source.error(initial[0].key, f"{number:g} lies outside the limits {list(table.limits)}")
    return State(name, table.unit, drift, noise, (ends[0], ends[-1]), table.limits, table.role)


def _observation(name: str, table: ObservationTable, source: FlatSource, scope: Scope) -> Observation:
    def positive(key: str, written: str | float | None) -> graph.Node | None:
        if written is None:
            return None
        node = scope.translate(source.formula(written, ("observations", name, key)))
        if node.op == "constant" and node.value <= 0:
            raise source.error(("observations", name, key), f"must be above 0, not {node.value:g}")
        return node

    mean = scope.translate(source.formula(table.mean, ("observations", name, "mean")))
    sd, dof = positive("sd", table.sd), positive("dof", table.dof)
    return Observation(name, table.unit, table.distribution, mean, sd, dof, table.role)
