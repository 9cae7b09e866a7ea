"""The compartment of a model that another simulator can treat as its own: its size and its electrode."""

import math
from collections.abc import Mapping

from pmsossm.data.units import UnitError, convert, is_current, kind_of
from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import Model
from pmsossm.model.exporters.subject import Membrane
from pmsossm.neuro.signals import injected_currents, membrane_currents, membrane_potentials, voltages

_AREA = 1000.0  # um^2, where the model gives none
_NF_PER_UM2 = 1e-5  # at 1 uF/cm^2


def main_membrane(model: Model, values: Mapping[str, float]) -> Membrane | None:
    """That of the first observed membrane potential, else the first that the model has."""
    potentials = membrane_potentials(model)
    observed = [model.observations[name].mean.name for name in voltages(model)]
    potential = next((name for name in (*observed, *potentials) if name in potentials), None)
    if potential is None:
        return None
    if potential in model.inputs:
        current = next((n for n in membrane_currents(model) if is_current(model.observations[n].unit)), None)
        nanoamps = _nanoamps(model.observations[current].unit, _AREA) if current else 1.0
        return Membrane(
            potential, potentials[potential], 1.0, _AREA, True, nanoamps=nanoamps, current=current
        )
    return _free_membrane(model, values, potential, potentials[potential])


def _free_membrane(model: Model, values: Mapping[str, float], potential: str, millivolts: float) -> Membrane:
    drift = model.states[potential].drift
    used = graph.symbols(drift)
    specific, whole = (_only_value(model, values, used, unit) for unit in ("uF/cm^2", "nF"))
    electrode = next(
        (n for n in injected_currents(model) if n in used and is_current(model.inputs[n].unit)), None
    )
    unit = model.inputs[electrode].unit if electrode else ""
    rate = _charging_rate(model, values, potential, electrode) if electrode else None
    if rate and kind_of(unit) == "current":
        whole = convert(1.0, unit, "nA") / (rate * millivolts)
    elif rate:
        specific = convert(1.0, unit, "uA/cm^2") / (rate * millivolts)
    capacitance = float(f"{specific or 1.0:.15g}")
    area = whole / capacitance / _NF_PER_UM2 if whole else _AREA
    nanoamps = _nanoamps(unit, area) if electrode else 1.0
    return Membrane(potential, millivolts, capacitance, area, not whole, electrode, nanoamps, bool(rate))


def _charging_rate(model: Model, values: Mapping[str, float], potential: str, electrode: str) -> float | None:
    """The drift for each unit of current, if that is a constant and the current does nothing else."""
    elsewhere = [state.drift for name, state in model.states.items() if name != potential]
    if electrode in graph.symbols(*elsewhere, *(each.mean for each in model.observations.values())):
        return None
    drift = model.states[potential].drift
    slope = derivative(drift, electrode)
    tests = [
        node
        for node in graph.ordered([drift])
        if node.op in ("less", "less_equal", "equal", "floor", "where")
    ]
    # A step in the current has no slope, so the derivative would not show it.
    if not graph.symbols(slope) <= values.keys() or electrode in graph.symbols(*tests):
        return None
    rate = float(graph.evaluate(slope, values))
    return rate if 0 < rate < math.inf else None


def _only_value(model: Model, values: Mapping[str, float], names: set[str], unit: str) -> float | None:
    """The value in `unit` that the parameters of that kind agree on."""
    found = set()
    for name in names & model.parameters.keys():
        if "F" in model.parameters[name].unit:
            try:
                found.add(float(convert(values[name], model.parameters[name].unit, unit)))
            except UnitError:
                continue
    return found.pop() if len(found) == 1 and min(found) > 0 else None


def _nanoamps(unit: str, area: float) -> float:
    return float(f"{convert(1.0, unit, 'nA', f'{area!r} um^2'):.15g}")
