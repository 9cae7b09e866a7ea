import numpy as np
import pytest

from pmsossm.kernels import dynamics
from pmsossm.kernels.free_run import free_run_kernel
from pmsossm.kernels.kalman import kalman
from pmsossm.kernels.trajectory import simulate_states
from tests.scale.cables import cable
from tests.smoother.passes import model_of, recording_of

SWAPS = """
[states]
a = { drift = "b - a", noise = "0.3", initial = "c" }
b = { drift = "(-b if a > 0 else 2) - exp(a) * b", initial = 1 }
c = { drift = "0", initial = [0, 1] }
d = { drift = "a - c", initial = "c", limits = [0, 2] }
[observations]
y = { mean = "a", sd = "1" }
"""


@pytest.mark.parametrize(
    ("text", "integrator"),
    [("hh", "exponential"), (cable(5, [0]), "exponential"), (SWAPS, "euler")],
    ids=["hh", "cable", "swaps"],
)
def test_loops_give_the_bits_of_straight_code(text, integrator, monkeypatch):
    model, time = model_of(text), 0.1 * np.arange(200)
    values = {name: each.value for name, each in model.parameters.items()}
    blank, runs = recording_of(text, time, **dict.fromkeys(model.inputs, np.full(200, 12.0))), []
    for most in (1000, 0):
        monkeypatch.setattr(dynamics, "MOST_STRAIGHT", most)
        monkeypatch.setattr(dynamics, "_recent", {})
        runs.append(simulate_states(model, values, blank, dt=0.01, seed=3, integrator=integrator))
        assert bool(dynamics.dynamics(model, integrator, False, "double").recipe.tables) == (most == 0)
    assert all(np.isfinite(each).all() for each in runs[0].values())
    np.testing.assert_equal(*runs)


def test_the_source_does_not_grow_with_the_compartments():
    def sources(size):
        model = model_of(cable(size, range(size)))
        kernels = (
            dynamics.dynamics(model, "exponential", True, "double"),
            kalman(model, "double").kernel,
            free_run_kernel(model, "exponential", "double"),
        )
        return np.array([len(each.recipe.source) for each in kernels])

    assert np.all(sources(180) < 1.25 * sources(45))
