"""The Kalman filter on stiff trees, against the exact one: inverted, by columns, and with a shared gain."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from pmsossm.filters.kalman import ERROR, LOG_VARIANCE, KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.parallel.ranks import Ranks
from tests.kernels.linear_systems import model_text, tree
from tests.smoother.passes import problem_of, recording_of


@pytest.mark.parametrize("size", [3, 9, 17])
def test_the_innovations_are_the_exact_ones(size):
    drifts, matrix, mean = tree(size, size, strongest=200)
    text, time = model_text(drifts, mean, 'noise = "2"'), 0.1 * np.arange(60)
    y = np.random.default_rng(0).normal(5, 2, len(time))
    y[20:25] = np.nan
    problem = problem_of(text, [recording_of(text, time, y=y)], {"sd": "free"})
    (piece,) = all_pieces(problem.recordings, False)
    found = KalmanFilter(problem, Ranks()).innovations(np.array([0.7]), piece, 0.002)[..., 0]

    whole, steady = expm(0.1 * matrix), solve_continuous_lyapunov(matrix[:-1, :-1], -4 * np.eye(size))
    step, covariance = whole[:-1, :-1], np.zeros((size, size))
    for k, value in enumerate(y):
        if np.isfinite(value):
            variance, error = covariance[0, 0] + 0.49, value - mean[0]
            assert found[ERROR, k] == pytest.approx(error / np.sqrt(variance), abs=0.01)
            assert found[LOG_VARIANCE, k] == pytest.approx(np.log(variance), abs=0.002)
            gain = covariance[0] / variance
            mean, covariance = mean + gain * error, covariance - np.outer(gain, covariance[0])
        mean, covariance = whole[:-1] @ [*mean, 1], step @ (covariance - steady) @ step.T + steady
