import numpy as np

from pmsossm.kernels.samples import substeps
from pmsossm.kernels.trajectory import simulate_states
from tests.smoother import linear
from tests.smoother.passes import model_of, recording_of


def test_rounded_times_cost_no_extra_step():
    intervals = np.array([0, 1e-9, 0.025, 0.1 - 1e-6, 0.1 + 1e-6, 0.101])
    assert substeps(intervals, 0.025).tolist() == [0, 1, 1, 4, 4, 5]


def test_a_simulation_has_the_equations_own_mean_and_noise():
    time, u = 0.5 * np.arange(20_000), np.random.default_rng(0).uniform(-2, 2, 20_000)
    arguments = (model_of(linear.MODEL), linear.VALUES, recording_of(linear.MODEL, time, u=u))
    states, again, other = (simulate_states(*arguments, dt=0.02, seed=1, stream=each) for each in (0, 0, 1))
    np.testing.assert_array_equal(states["x"], again["x"])
    assert np.std(states["x"] - other["x"]) > 0.5
    matrix, noise = linear.transition(0.5, False, linear.VALUES)
    path = np.array([states["x"], states["v"], u, time, np.ones(len(time))])
    kicks = (path[:, 1:] - matrix @ path[:, :-1])[:2]
    white = np.linalg.solve(np.linalg.cholesky(noise[:2, :2]), kicks)
    np.testing.assert_allclose(white @ white.T / len(time), np.eye(2), atol=0.04)
