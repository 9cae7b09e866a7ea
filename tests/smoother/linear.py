"""A linear Gaussian model, data drawn from it, and its exact fixed-lag answer."""

import functools

import numpy as np
from scipy.linalg import expm

from tests.smoother.passes import recording_of

# Coupled states, a drift that depends on time, and observations that depend on the input and on time.
MODEL = """
[parameters]
tau = { value = 2.0, bounds = [0.5, 8] }
gain = { value = 1.0, bounds = [-1, 3] }
sigma_x = { value = 0.6, bounds = [0.1, 2] }
sigma_v = { value = 0.5, bounds = [0.1, 2] }
sigma_y = { value = 0.8, bounds = [0.2, 3] }
electrode = 0.5
trend = 0.05

[inputs]
u = {}

[states.x]
drift = "(gain * u - x) / tau + v"
noise = "sigma_x"
initial = 0.5

[states.v]
drift = "-0.3 * v - 0.4 * x + 0.02 * t"
noise = "sigma_v"
initial = "-x"

[observations.y]
mean = "x + electrode * u + trend * t"
sd = "sigma_y"

[observations.z]
mean = "v - 0.5 * x"
sd = 1.5
"""
VALUES = {
    "tau": 2.0,
    "gain": 1.0,
    "sigma_x": 0.6,
    "sigma_v": 0.5,
    "sigma_y": 0.8,
    "electrode": 0.5,
    "trend": 0.05,
}
DT = 0.0625
START = np.array([0.5, -0.5])
SEEING = np.array([[1.0, 0.0], [-0.5, 1.0]])


def transition(interval, euler, p):
    """The matrix and the noise's covariance over an interval, for the vector (x, v, u, t, 1)."""
    drift, diffusion = np.zeros((5, 5)), np.diag([p["sigma_x"] ** 2, p["sigma_v"] ** 2, 0, 0, 0])
    drift[0, :3] = -1 / p["tau"], 1, p["gain"] / p["tau"]
    drift[1, :4] = -0.4, -0.3, 0, 0.02
    drift[3, 4] = 1
    if not euler:  # the differential equation's own solution, by Van Loan's method
        blocks = expm(interval * np.block([[-drift, diffusion], [np.zeros((5, 5)), drift.T]]))
        return blocks[5:, 5:].T, blocks[5:, 5:].T @ blocks[:5, 5:]
    count = int(np.ceil(interval / DT))
    matrix, noise = np.eye(5), np.zeros((5, 5))
    for _ in range(count):
        step = np.eye(5) + drift * interval / count
        matrix, noise = step @ matrix, step @ noise @ step.T + diffusion * interval / count
    return matrix, noise


def _moves(time, u, euler, p):
    for k in range(1, len(time)):
        matrix, noise = transition(time[k] - time[k - 1], euler, p)
        yield matrix[:2, :2], matrix[:2, 2:] @ [u[k - 1], time[k - 1], 1], noise[:2, :2]


def _offsets(time, u, p):
    return np.column_stack([p["electrode"] * u + p["trend"] * time, np.zeros(len(time))])


def simulated(time, seed, **changes):
    p, rng, time = VALUES | changes, np.random.default_rng(seed), np.asarray(time, float)
    u = rng.uniform(-2, 2, len(time)).repeat(3)[: len(time)]
    states = [START]
    for matrix, shift, noise in _moves(time, u, False, p):
        states.append(rng.multivariate_normal(matrix @ states[-1] + shift, noise))
    errors = rng.standard_normal((len(time), 2)) * [p["sigma_y"], 1.5]
    y, z = (states @ SEEING.T + _offsets(time, u, p) + errors).T
    return recording_of(MODEL, time, u=u, y=y, z=z)


@functools.cache
def recordings():
    """Two of unequal length. They have uneven and empty intervals, gaps, and a signal with a slower rate."""
    uneven = np.cumsum(np.random.default_rng(1).choice([0.25, 0.4375, 0.75], 22))
    uneven[9] = uneven[8]
    short, long = simulated(uneven - 3, seed=2), simulated(0.5 * np.arange(33), seed=3)
    long.observations["z"][np.arange(33) % 3 > 0] = np.nan
    long.observations["y"][12:16] = np.nan
    short.observations["y"][13:15] = short.observations["z"][13:15] = np.nan
    return short, long


def exact(data, lag, euler=False, **changes):
    """Means and spreads (observations x recordings x states), and each observation's log-likelihood."""
    steps = max(len(recording.time) for recording in data)
    mean, sd = np.full((2, steps, len(data), 2), np.nan)
    log_likelihood = np.zeros(steps)
    for index, recording in enumerate(data):
        count = len(recording.time)
        for k, (centre, spread, term) in enumerate(_kalman(recording, euler, VALUES | changes)):
            log_likelihood[k] += term
            window = slice(max(k - lag, 0), k + 1)
            mean[window, index], sd[window, index] = centre.reshape(count, 2)[window], spread[window]
    return {"mean": mean, "sd": sd, "log_likelihood": log_likelihood}


def _kalman(recording, euler, p):
    """The joint normal distribution of the whole path, conditioned on one sample after another."""
    time, u = recording.time, recording.inputs["u"]
    mean, covariance = np.zeros(2 * len(time)), np.zeros((2 * len(time), 2 * len(time)))
    mean[:2] = START
    for k, (matrix, shift, noise) in enumerate(_moves(time, u, euler, p), 1):
        old, new = slice(2 * k - 2, 2 * k), slice(2 * k, 2 * k + 2)
        mean[new] = matrix @ mean[old] + shift
        covariance[new] = matrix @ covariance[old]
        covariance[:, new] = covariance[:, old] @ matrix.T
        covariance[new, new] += noise
    samples = np.column_stack(list(recording.observations.values())) - _offsets(time, u, p)
    for k, sample in enumerate(samples):
        now, term = slice(2 * k, 2 * k + 2), 0.0
        for value, row, sd in zip(sample, SEEING, (p["sigma_y"], 1.5), strict=True):
            if np.isfinite(value):
                cross = covariance[:, now] @ row
                variance, error = row @ cross[now] + sd**2, value - row @ mean[now]
                mean, covariance = (
                    mean + cross * error / variance,
                    covariance - np.outer(cross, cross) / variance,
                )
                term -= 0.5 * (error**2 / variance + np.log(2 * np.pi * variance))
        yield mean, np.sqrt(np.diag(covariance)).reshape(-1, 2), term
