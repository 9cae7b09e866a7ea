"""What a voltage clamp adds to a model of a channel: the seal's leak, and the series resistance."""

import dataclasses
from typing import Annotated

from pydantic import Field

from pmsossm.model import graph
from pmsossm.model.definition import Model, Parameter, State
from pmsossm.model.graph import ZERO, symbol
from pmsossm.model.substitution import model_with
from pmsossm.toml_file import Flag, Number, Source, Table

MEMBRANE = "V_membrane"
LEAK = (
    Parameter("G_leak", 0.0, "uS", (0, 0.1), False),
    Parameter("E_leak", 0.0, "mV", (-100, 50), False),
)
SERIES_RESISTANCE = (
    Parameter("R_series", None, "MOhm", (0.1, 100), True),
    Parameter("C_cell", 20.0, "pF", (1, 1000), True),
    Parameter("uncompensated", 0.0, "", (0, 1), False),
)
_LEAST_RESISTANCE = 1e-6  # MOhm, so that 0 means a perfect clamp


class ClampTable(Table):
    command: str
    current: str
    millivolts: Annotated[Number, Field(gt=0)] = 1.0  # in the command's unit
    nanoamps: Annotated[Number, Field(gt=0)] = 1.0  # in the current's
    leak: Flag = False
    series_resistance: Flag = False


def with_amplifier(model: Model, clamp: ClampTable, source: Source) -> Model:
    if clamp.command not in model.inputs or clamp.current not in model.observations:
        raise source.error(("clamp",), "'command' must name an input, and 'current' an observation")
    added = {each.name: each for each in LEAK * clamp.leak + SERIES_RESISTANCE * clamp.series_resistance}
    taken = {*model.parameters, *model.inputs, *model.states, *model.expressions}
    if clash := sorted(taken & {*added, *[MEMBRANE] * clamp.series_resistance}):
        raise source.error((), f"the clamp's terms need the name {clash[0]}, which the model has too")
    command, recorded = symbol(clamp.command), model.observations[clamp.current]
    current = recorded.mean
    if clamp.leak:
        current += symbol("G_leak") * (command * clamp.millivolts - symbol("E_leak")) / clamp.nanoamps
    model = dataclasses.replace(model, parameters=model.parameters | added)
    if clamp.series_resistance:
        model, current = _behind_a_resistance(model, clamp, current)
    observations = model.observations | {
        clamp.current: dataclasses.replace(model.observations[clamp.current], mean=current)
    }
    return dataclasses.replace(model, observations=observations)


def _behind_a_resistance(model: Model, clamp: ClampTable, ionic: graph.Node) -> tuple[Model, graph.Node]:
    """The channel feels the membrane's own voltage, which the pipette's current charges."""
    command, membrane, declared = symbol(clamp.command), symbol(MEMBRANE), model.inputs[clamp.command]
    felt = {clamp.command: membrane}
    ionic, model = graph.substitute(ionic, felt), model_with(model, felt, initial=False)
    resistance = graph.maximum(symbol("R_series"), _LEAST_RESISTANCE)
    charging = (command - membrane) * (clamp.millivolts / clamp.nanoamps) / resistance - ionic
    drift = charging * (1000 * clamp.nanoamps / clamp.millivolts) / symbol("C_cell")
    state = State(MEMBRANE, declared.unit, drift, ZERO, (command, command), None, declared.role)
    states, order = model.states | {MEMBRANE: state}, (*model.initial_order, MEMBRANE)
    recorded = ionic + symbol("uncompensated") * charging
    return dataclasses.replace(model, states=states, initial_order=order), recorded
