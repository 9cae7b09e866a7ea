"""The product's own integrators converge to the reference spike times as the step shrinks."""

import functools

import numpy as np
import pytest

from pmsossm.data.recording import Recording
from pmsossm.kernels.trajectory import simulate_states
from tests.model.spike_times import CASES
from tests.model.test_builtin import builtin, defaults, start_of

INTERVAL = 0.004


@functools.cache
def start(name):
    return start_of(CASES[name])


def spike_times(name, integrator, dt):
    case = CASES[name]
    model = builtin(case.model)
    values = defaults(model) | case.changes | case.current
    time = np.arange(0, case.spikes[-1] + 5, INTERVAL)
    inputs = {each: np.full(len(time), float(values[each])) for each in model.inputs}
    recording = Recording(time, inputs, {each: np.full(len(time), np.nan) for each in model.observations})
    parameters = {each: values[each] for each in model.parameters}
    initial = dict(zip(model.states, start(name), strict=True))
    states = simulate_states(model, parameters, recording, dt=dt, integrator=integrator, initial=initial)
    voltage = states[next(iter(model.states))]
    before = np.flatnonzero((voltage[:-1] < 0) & (voltage[1:] >= 0))
    return time[before] + INTERVAL * voltage[before] / (voltage[before] - voltage[before + 1])


@pytest.mark.parametrize(("integrator", "order", "dt"), [("exponential", 2, 4e-3), ("euler", 1, 4e-4)])
@pytest.mark.parametrize("name", CASES)
def test_convergence(name, integrator, order, dt):
    case = CASES[name]
    coarse, middle, fine = (spike_times(name, integrator, dt / each) for each in (1, 2, 4))
    assert len(fine) == len(case.spikes)
    assert np.abs(coarse - middle).max() / np.abs(middle - fine).max() == pytest.approx(2**order, rel=0.1)
    limit = fine + (fine - middle) / (2**order - 1)  # Richardson's extrapolation to a step of 0
    np.testing.assert_array_less(np.abs(limit - case.spikes), case.tolerance)
