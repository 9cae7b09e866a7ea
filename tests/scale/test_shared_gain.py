"""The Kalman filter of a large model, against a plain one in numpy."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from pmsossm.filters.backward import KalmanSmoother
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.kalman import kalman
from pmsossm.methods.intervals import PRIOR_INFORMATION
from pmsossm.methods.shared_gain import with_moving_gain
from pmsossm.parallel.ranks import Ranks
from tests import mpi
from tests.methods.cases import refine
from tests.scale import cables
from tests.scale.cables import SEEN, SIZE, objective_of


def plain_system(values):
    coupling = np.diag(1 + (2 * np.arange(SIZE - 1) + 1) / 20, 1)
    matrix = coupling + coupling.T
    matrix -= np.diag(matrix.sum(axis=1) + [values[f"g{i}"] for i in range(SIZE)])
    step, steady = (
        expm(0.1 * matrix),
        solve_continuous_lyapunov(matrix, -(values["kick"] ** 2) * np.eye(SIZE)),
    )
    drive = np.linalg.solve(matrix, (step - np.eye(SIZE)).sum(axis=1))
    return step, steady, drive


def plain_innovations(problem, estimate):
    """Each measurement's error and variance, given all before it."""
    values, (recording,) = problem.values(estimate), problem.recordings
    step, steady, drive = plain_system(values)
    mean, covariance, found = np.zeros(SIZE), np.eye(SIZE) / 3, []
    for k, current in enumerate(recording.inputs["u"]):
        for i in SEEN:
            if np.isfinite(y := recording.observations[f"y{i}"][k]):
                found.append((y - mean[i], variance := covariance[i, i] + values["sd"] ** 2))
                gain = covariance[i] / variance
                mean, covariance = mean + gain * (y - mean[i]), covariance - np.outer(gain, covariance[i])
        mean, covariance = step @ mean + drive * current, step @ (covariance - steady) @ step.T + steady
    return np.array(found).T


def plain_log_likelihood(problem, estimate):
    error, variance = plain_innovations(problem, estimate)
    return -0.5 * (error**2 / variance + np.log(2 * np.pi * variance)).sum()


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_likelihood_is_the_exact_one(precision):
    objective = objective_of(["g4", "kick", "sd"], Ranks(), precision=precision)
    problem, values = objective.filter.problem, np.array([[0.5, 1, 1.5], [0.6, 0.7, 1.5], [0.4, 1, 1.2]])
    assert objective.filter.shares_gain
    found = objective.values(objective.cube.to_cube(values))
    np.testing.assert_allclose(found, [plain_log_likelihood(problem, each) for each in values], atol=0.3)


def test_the_estimate_is_close_to_the_exact_maximum():
    problem = objective_of(["g0", "g9", "kick", "sd"], Ranks(), duration=60).filter.problem
    found = refine(problem, [1.0, 0.2, 2.0, 3.0])
    best, truth = plain_log_likelihood(problem, found.estimate), np.array([0.5, 0.5, 1.0, 1.5])
    sd = np.diff(found.interval)[:, 0] / 4
    assert np.all(abs(found.estimate - truth) < 3.5 * sd)
    for move in (*np.diag(sd), *np.diag(-sd)):
        assert 0.1 < best - plain_log_likelihood(problem, found.estimate + move) < 1.5


def test_intervals_allow_for_the_gain_where_noise_alone_drives_the_cell():
    objective = objective_of(["g9"], Ranks(), duration=100, amplitude=(0, 0))
    problem, point = objective.filter.problem, objective.cube.to_cube(np.array([0.5]))
    held = objective.slopes(point, with_scatter=True)
    (error, variance), (moved, widened) = (
        plain_innovations(problem, objective.cube.to_natural(point + nudge)) for nudge in (0, 1e-5)
    )
    fisher = ((moved - error) ** 2 / variance + 0.5 * np.log(widened / variance) ** 2).sum() / 1e-10
    corrected = with_moving_gain(objective, point, held).information[0, 0]
    assert corrected != held.information[0, 0]
    # No estimating equation holds more information than the likelihood, and this one loses little.
    assert 0.8 < (corrected + PRIOR_INFORMATION) / (fisher + PRIOR_INFORMATION) < 1.001


def test_ranks_that_share_out_the_lanes_get_the_same_bits(tmp_path):
    alone = cables.slopes(Ranks())
    mpi.run_script(mpi.REPOSITORY / "tests/scale/cables.py", 3, [tmp_path])
    for rank in range(3):
        np.testing.assert_equal(pickle.loads((tmp_path / f"{rank}.pickle").read_bytes()), alone)


def test_the_smoothed_states_are_the_exact_ones():
    problem = objective_of(["g4"], Ranks(), duration=3).filter.problem
    values, (recording,) = problem.values(np.array([0.5])), problem.recordings
    (library,) = load_libraries([kalman(problem.model, "double").kernel.recipe], Ranks())
    smoother = KalmanSmoother(problem.model, library, values, recording, 0.005)
    windows = [smoother.window(start, start + 9, 30) for start in (3, 12, 24)]

    # All the states of all times as one normal vector, conditioned on all the data at once.
    step, steady, drive = plain_system(values)
    means, spread = [np.zeros(SIZE)], [np.eye(SIZE) / 3]
    for current in recording.inputs["u"][:-1]:
        means.append(step @ means[-1] + drive * current)
        spread.append(step @ (spread[-1] - steady) @ step.T + steady)
    ahead = [
        [np.linalg.matrix_power(step, abs(a - b)) @ spread[min(a, b)] for b in range(30)] for a in range(30)
    ]
    joint = np.block(
        [[each if a >= b else each.T for b, each in enumerate(row)] for a, row in enumerate(ahead)]
    )
    data = np.full((30, SIZE), np.nan)
    data[:, SEEN] = np.transpose([recording.observations[f"y{i}"] for i in SEEN])
    seen = np.isfinite(data).ravel()
    gain = np.linalg.solve(joint[seen][:, seen] + values["sd"] ** 2 * np.eye(seen.sum()), joint[seen]).T
    mean = (np.ravel(means) + gain @ (data - means).ravel()[seen]).reshape(30, SIZE)
    sd = np.sqrt(np.diag(joint - gain @ joint[seen])).reshape(30, SIZE)
    exact = np.pad([mean, sd], ((0, 0), (0, 3), (0, 0)), constant_values=np.nan)
    np.testing.assert_allclose(np.hstack(windows), exact[:, np.r_[3:21, 24:33]], atol=2e-3)
