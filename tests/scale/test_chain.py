import re

import numpy as np
import pytest

from pmsossm.data.recording import Recording
from pmsossm.kernels.dynamics import dynamics
from pmsossm.kernels.trajectory import simulate_states
from pmsossm.kernels.vector.compiler import assembly
from pmsossm.pipeline.run import read_run
from pmsossm.pipeline.simulation import true_parameters
from tests.mpi import REPOSITORY


@pytest.fixture(scope="module")
def run():
    return read_run(REPOSITORY / "configs/examples/chain.toml")


def plain_axon(values, current, dt, steps):
    """The voltages after Euler steps, written without the model file."""
    sodium, potassium, axial = (
        np.array([values[f"{name}_{i + 1}"] for i in range(count)])
        for name, count in (("G_Na", 25), ("G_K", 25), ("G_axial", 24))
    )
    half, slope, shortest, longest, delta = np.array(
        [[-39.6, 9.5, 0.0093, 1, 0.4], [-62.2, -7.1, 0.4, 16.1, 0.4], [-51.5, 16.4, 0.5, 8.9, 0.8]]
    ).T[..., None]
    v, gates = np.full(25, -66.0), np.outer([0.06, 0.62, 0.29], np.ones(25))
    for _ in range(steps):
        (m, h, n), u = gates, (half - v) / slope
        steady = 1 / (1 + np.exp(u))
        gates = gates + dt * (steady - gates) / (shortest + (longest - shortest) * steady * np.exp(delta * u))
        ionic = 0.3 * (v + 54.4) + sodium * m**3 * h * (v - 55) + potassium * n**4 * (v + 77)
        v = v - dt * (ionic + np.diff([current, *(-axial * np.diff(v)), 0]))
    return v


def test_the_chain_is_large(run):
    assert len(run.model.states) >= 100
    assert len(run.space.free) >= 60


def test_a_spike_travels_as_in_plain_numpy(run):
    values, gaps = true_parameters(run), dict.fromkeys(run.model.observations, np.full(2, np.nan))
    recording = Recording(np.array([0.0, 5.0]), {"I_ext": np.full(2, 40.0)}, gaps)
    states = simulate_states(run.model, values, recording, dt=0.005, integrator="euler")
    expected = plain_axon(values, 40.0, 0.005, 1000)
    assert expected.max() > 0 and expected.argmax() > 3
    np.testing.assert_allclose([states[f"V_{i + 1}"][-1] for i in range(25)], expected, atol=1e-6)


def test_it_stays_vectorised(run):
    text = assembly(dynamics(run.model, "euler", False, "double").recipe.functions(), "double")
    x86, arm = (
        r"^\s*v?(?:add|sub|mul|div|fn?m(?:add|sub)\d*)",
        r"^\s*f(?:add|sub|mul|div|ml[as]|n?m(?:add|sub))",
    )
    vectors = len(re.findall(rf"{x86}pd\s|{arm}(?:\s+v\d+)?\.2d", text, re.MULTILINE))
    scalars = len(re.findall(rf"{x86}sd\s|{arm}\s+d\d", text, re.MULTILINE))
    assert vectors > 100 and scalars < 20 and scalars < vectors / 20
