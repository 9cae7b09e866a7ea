"""Steady states and time constants of a model's gates, found from its equations and never from names."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.model import graph
from pmsossm.model.definition import Model
from pmsossm.model.graph import Node
from pmsossm.neuro.signals import electrode_currents, membrane_potentials

_NOT_LINEAR = 2


@dataclass(frozen=True, eq=False)
class Gate:
    name: str
    unit: str
    steady: Floats
    tau: Floats | None  # ms; None for a gate that follows the voltage at once


def gating_curves(model: Model, parameters: Mapping[str, float], voltage_mV: Floats) -> list[Gate]:
    """Each state whose drift is linear in itself and depends on one voltage, then the instantaneous gates."""
    voltages = membrane_potentials(model)
    # A gate may also feel the drop across the electrode; its curves are those with no current there.
    parameters = {**parameters, **dict.fromkeys(electrode_currents(model), 0.0)}
    gates = []
    for name, state in model.states.items():
        others = graph.symbols(state.drift) - parameters.keys() - {name}
        if name in voltages or len(others) != 1 or not others <= voltages.keys():
            continue
        if _degree(state.drift, name) != 1:
            continue
        (voltage,) = others
        values = {**parameters, voltage: voltage_mV / voltages[voltage], name: np.array([[0.0], [1.0]])}
        shut, opened = np.broadcast_to(graph.evaluate(state.drift, values), (2, len(voltage_mV)))
        with np.errstate(all="ignore"):
            tau = np.where(shut > opened, 1 / (shut - opened), np.nan)
            gates.append(Gate(name, state.unit, shut * tau, tau))
    return gates + _instantaneous(model, parameters, voltages, voltage_mV)


def _degree(root: Node, name: str) -> int:
    """0 if `root` is free of the symbol, 1 if it is linear in it, else `_NOT_LINEAR`."""
    degrees: dict[Node, int] = {}
    for node in graph.ordered([root]):
        of_args = [degrees[arg] for arg in node.args]
        if not any(of_args):
            degree = int(node.op == "symbol" and node.name == name)
        elif node.op in ("add", "subtract", "negative") or (node.op == "where" and not of_args[0]):
            degree = max(of_args)
        elif node.op == "multiply" or (node.op == "divide" and not of_args[1]):
            degree = sum(of_args)
        else:
            degree = _NOT_LINEAR
        degrees[node] = min(degree, _NOT_LINEAR)
    return degrees[root]


def _instantaneous(
    model: Model, parameters: Mapping[str, float], voltages: Mapping[str, float], voltage_mV: Floats
) -> list[Gate]:
    """The innermost terms of a voltage's drift that are sigmoids of that voltage, within [0, 1]."""
    names = {node: name for name, node in model.expressions.items()}
    gates = []
    for voltage in (name for name in model.states if name in voltages):
        known = {**parameters, voltage: voltage_mV / voltages[voltage]}
        candidates: dict[Node, Floats] = {}  # functions of the voltage alone, with no gate inside
        for node in graph.ordered([model.states[voltage].drift]):
            if not node.args:
                if node.op == "constant" or node.name in known:
                    candidates[node] = np.asarray(known.get(node.name, node.value))
            elif all(arg in candidates for arg in node.args):
                with np.errstate(all="ignore"):
                    values = graph.OPERATIONS[node.op](*(candidates[arg] for arg in node.args))
                if _is_sigmoid(values):
                    gates.append(Gate(names.get(node) or _name_for(node, voltage), "", values, None))
                else:
                    candidates[node] = values
    return gates


def _is_sigmoid(values: Floats) -> bool:
    if np.ndim(values) == 0 or not ((values >= 0) & (values <= 1)).all() or np.ptp(values) < 0.5:
        return False
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    return bool((steps >= 0).all() and 2 * max(steps[0], steps[-1]) < steps.max() < 0.5)


def _name_for(node: Node, voltage: str) -> str:
    """What its parameters' names share at their ends: m_Na, for V_half_m_Na and V_slope_m_Na."""
    words = [name.split("_")[::-1] for name in sorted(graph.symbols(node) - {voltage})]
    alike = itertools.takewhile(lambda same: len(set(same)) == 1, zip(*words, strict=False))
    shared = [same[0] for same in alike if len(same) > 1]
    return "_".join(shared[::-1]) or f"gate of {voltage}"
