"""On a linear Gaussian model the answer is known: a plain Kalman filter's, maximised by SciPy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize

from pmsossm import constants
from pmsossm.filters import pieces
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.methods.objective import Objective
from pmsossm.optimise.steps import bounded_step
from pmsossm.parallel.ranks import Ranks
from tests.methods.cases import refine, simulated
from tests.smoother import linear
from tests.smoother.passes import problem_of

FREE = ("tau", "gain", "sigma_x", "sigma_y")


def exact(values, free=FREE):
    changes = dict(zip(free, values, strict=True))
    return linear.exact(linear.recordings(), 0, **changes)["log_likelihood"].sum()


def objective_of(recordings, parts, dt):
    kalman = KalmanFilter(problem_of(linear.MODEL, recordings, dict.fromkeys(FREE, "free")), Ranks())
    objective = Objective(kalman, parts, dt, Ranks())
    return objective, objective.cube


def test_the_likelihood_and_its_gradient_with_gaps_and_uneven_times():
    objective, cube = objective_of(linear.recordings(), pieces.all_pieces(linear.recordings(), False), 0.002)
    points = np.random.default_rng(0).uniform(0.3, 0.9, (18, 4))  # more than one block
    expected = [exact(each) for each in cube.to_natural(points)]
    np.testing.assert_allclose(objective.values(points), expected, rtol=1e-5)
    ends = cube.to_natural(points[0] + 1e-5 * np.array([np.eye(4), -np.eye(4)]))
    slope = [(exact(up) - exact(down)) / 2e-5 for up, down in zip(*ends, strict=True)]
    np.testing.assert_allclose(objective.slopes(points[0]).gradient, slope, rtol=1e-3)


def test_the_error_is_of_second_order_in_the_step():
    parts, point = pieces.all_pieces(linear.recordings(), False), np.full((1, 4), 0.7)
    errors = []
    for dt in (0.0625, 0.03125):
        objective, cube = objective_of(linear.recordings(), parts, dt)
        errors.append(objective.values(point)[0] - exact(cube.to_natural(point[0])))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_a_long_recording_in_pieces_has_the_likelihood_of_the_whole(monkeypatch):
    data, point = (linear.simulated(0.5 * np.arange(1500), seed=1),), np.full((1, 4), 0.7)
    whole = objective_of(data, pieces.all_pieces(data, False), 0.1)[0].values(point)
    monkeypatch.setattr(constants, "PIECE", 400)
    monkeypatch.setattr(constants, "RUN_IN", 100)
    parts = pieces.all_pieces(data, False)
    assert len(parts) == 4
    np.testing.assert_allclose(objective_of(data, parts, 0.1)[0].values(point), whole, rtol=1e-9)


def test_the_estimate_is_the_maximum():
    free = ("tau", "gain", "sigma_y")
    problem = problem_of(linear.MODEL, linear.recordings(), dict.fromkeys(free, "free"))
    found = refine(problem, [6, -0.5, 2.5])
    bounds = list(zip(problem.space.lower, problem.space.upper, strict=True))
    best = minimize(lambda values: -exact(values, free), [2, 1, 0.8], bounds=bounds)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    np.testing.assert_allclose(found.estimate, best.x, rtol=0.02)


def test_intervals_and_correlation_are_those_of_a_regression():
    """With no state noise and x(0) = 0.5 = -v(0), the observations are linear in these two."""
    data = linear.simulated(0.5 * np.arange(400), seed=5, sigma_x=0, sigma_v=0)
    free = {"electrode": [-5, 5], "trend": [-1, 1], "sigma_x": 0, "sigma_v": 0}
    found = refine(problem_of(linear.MODEL, [data], free), [0, 0])
    design = np.column_stack([data.inputs["u"], data.time])
    covariance = 0.8**2 * np.linalg.inv(design.T @ design)
    sd = np.sqrt(np.diag(covariance))
    widths = np.ptp(found.interval, axis=1) / (2 * 1.96 * sd)
    assert ((widths > 0.999) & (widths < 1.1)).all()  # the sandwich can only widen them
    assert found.correlation[0, 1] == pytest.approx(covariance[0, 1] / sd.prod(), abs=1e-3)


def test_intervals_hold_the_truth_as_often_as_they_say():
    free, inside = dict.fromkeys(FREE, "free"), []
    truth = np.array([linear.VALUES[name] for name in FREE])
    for seed in range(100):
        data = simulated(linear.MODEL, 600, seed, interval=0.5, amplitude=(-4, 4), dt=0.01)
        found = refine(problem_of(linear.MODEL, [data], free, dt=0.25), [5, 0, 1.5, 2])
        assert found.warnings == ()
        inside += list((found.interval[:, 0] < truth) & (truth < found.interval[:, 1]))
    assert 0.92 < np.mean(inside) < 0.985  # three standard errors


@pytest.mark.parametrize("seed", range(20))
def test_a_step_is_the_best_within_the_bounds(seed):
    rng = np.random.default_rng(seed)
    slopes, errors = rng.standard_normal((12, 8)), 3 * rng.standard_normal(12)
    point = np.clip(rng.uniform(-0.3, 1.3, 8), 0, 1)
    step = bounded_step(point, slopes.T @ errors, slopes.T @ slopes, 0.0)
    expected = lsq_linear(slopes, errors, (-point, 1 - point), method="bvls").x
    np.testing.assert_allclose(step, expected, atol=1e-8)
