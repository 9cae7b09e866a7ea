"""The built-in models against spike times from separately written equations, and NeuroML's."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import root

from pmsossm.model import graph
from pmsossm.model.definition import first_sample
from pmsossm.model.load import builtin_names, load_model
from tests.model.spike_times import CASES


def builtin(name):
    return load_model(name, Path())


def defaults(model):
    return {name: each.value or 0.0 for name, each in (model.parameters | model.inputs).items()}


def drift_function(model, **changes):
    """All drifts in one pass over the graph, which is several times quicker than `graph.evaluate`."""
    constants = {name: graph.constant(value) for name, value in (defaults(model) | changes).items()}
    drifts = [graph.substitute(state.drift, constants) for state in model.states.values()]
    nodes = graph.ordered(drifts)
    known = {node: node.value for node in nodes}
    steps = [(node, graph.OPERATIONS[node.op]) for node in nodes if node.args]
    states = [graph.symbol(name) for name in model.states]

    def drift(_, values):
        known.update(zip(states, values, strict=True))
        with np.errstate(all="ignore"):
            for node, operation in steps:
                known[node] = operation(*[known[arg] for arg in node.args])
        return [known[node] for node in drifts]

    return drift


def rest(model, **changes):
    drift = drift_function(model, **changes)
    start = [-65.0 if state.unit == "mV" else 0.05 for state in model.states.values()]
    near = solve_ivp(drift, (0, 200), start, method="LSODA", rtol=1e-4).y[:, -1]
    found = root(lambda values: drift(0, values), near)
    assert found.success
    return found.x


def crossings(drift, start, duration, level):
    def crossing(_, values):
        return values[0] - level

    crossing.direction = 1
    solution = solve_ivp(drift, (0, duration), start, "LSODA", events=crossing, rtol=1e-8, atol=1e-9)
    return solution.t_events[0], solution.y_events[0]


def start_of(case):
    """The states when the current comes on."""
    model = builtin(case.model)
    if case.model != "hh":
        return rest(model, **case.changes)
    # This one has no rest: it fires without input, and the reference starts as it recovers from a spike.
    return crossings(drift_function(model), [-70, 0, 0.6, 0.3], 80, case.voltages[0])[1][-1]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_rest_and_spike_times(case):
    start = start_of(case)
    assert start[: len(case.voltages)] == pytest.approx(case.voltages, abs=1e-3)
    drift = drift_function(builtin(case.model), **case.changes, **case.current)
    times, _ = crossings(drift, start, case.spikes[-1] + 1, level=0)
    np.testing.assert_array_less(np.abs(times - case.spikes), case.tolerance)


def test_hh_fires_without_input():
    times, _ = crossings(drift_function(builtin("hh")), [-70, 0, 0.6, 0.3], 80, level=0)
    assert times[-1] - times[-2] == pytest.approx(18.2134, abs=1e-3)  # from separately written equations


def test_channel_and_synaptic_noise():
    model = builtin("hh_channel_noise")
    values = defaults(model) | {"V": -55.0, "m_Na": 0.1, "h_Na": 0.5, "m_K": 0.25, "C_m": 2.0}
    rates = 0.1 * 0.75 + 0.125 * np.exp(-10 / 80) * 0.25  # a_n is 0/0 here, with the limit 0.1
    assert graph.evaluate(model.states["m_K"].noise, values) == pytest.approx(0.02 * np.sqrt(rates))
    voltage, synapses = model.states["V"], values | {"gamma_E": 1, "gamma_I": 1}
    assert graph.evaluate(voltage.noise, values) == 0
    assert graph.evaluate(voltage.noise, synapses) == pytest.approx(np.sqrt(0.03 * 55**2 + 0.01 * 20**2) / 2)
    push = graph.evaluate(voltage.drift, synapses) - graph.evaluate(voltage.drift, values)
    assert push == pytest.approx((0.03 * 55 - 0.01 * 20) / 2)


def test_names_that_scripts_rely_on():
    assert builtin_names() == ["b4", "channel", "generic", "herg", "hh", "hh_channel_noise", "motoneuron"]
    kinds = ["V_half", "V_slope", "tau_min", "tau_max", "delta"]
    gates = [f"{kind}_{gate}" for kind in kinds for gate in ("m_Na", "h_Na", "m_K")]
    others = ["sigma_V", "sigma_y", "C_m", "G_L", "G_Na", "G_K", "E_L", "E_Na", "E_K"]
    assert list(builtin("hh").parameters) == others + gates
    motoneuron = builtin("motoneuron")
    assert (list(motoneuron.inputs), list(motoneuron.observations)) == (
        ["I_soma", "I_dend"],
        ["V_soma", "V_dend"],
    )


def test_a_gate_costs_two_exponentials():
    nodes = graph.ordered(state.drift for state in builtin("hh").states.values())
    assert sum(node.op == "exp" for node in nodes) == 6


@pytest.mark.parametrize("name", builtin_names())
def test_starts_at_the_first_sample_and_is_finite_within_the_bounds(name):
    model, random = builtin(name), np.random.default_rng(0)
    values = {n: random.uniform(*p.bounds, 1000) for n, p in model.parameters.items()}
    values |= dict.fromkeys(model.inputs, 0.0) | {first_sample(n): -30.0 for n in model.observations}
    for state in (model.states[n] for n in model.initial_order):
        low, high = (graph.evaluate(end, values) for end in state.initial)
        values[state.name] = low + (high - low) * random.random(1000)
    assert "I" in model.observations or np.abs(values[next(iter(model.states))] + 30).max() <= 1
    assert all(np.isfinite(graph.evaluate(state.drift, values)).all() for state in model.states.values())
    assert all(p.value is None or p.bounds[0] <= p.value <= p.bounds[1] for p in model.parameters.values())
