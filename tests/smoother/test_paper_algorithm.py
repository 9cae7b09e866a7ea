"""The fast path against a plain statement of the algorithm.

They draw different random numbers. With many particles both approach one limit, which depends on every step.
"""

import functools

import numpy as np
import pytest

from tests.smoother import linear
from tests.smoother.paper import paper_smoother
from tests.smoother.passes import problem_of, rms, smooth

BOUNDS = {"tau": (0.5, 8), "gain": (-1, 3), "sigma_x": (0.1, 2), "sigma_v": (0.1, 2), "sigma_y": (0.2, 3)}
PARTICLES, DT = 240_000, 0.25
# Far above the usual rates, so that each leaves its mark within a few observations.
RATES = {"a": 0.15, "b": 0.25, "c": 0.4, "scale_bounds": (0.1, 1.2)}
LOG = ["tau", "sigma_y"]
RANGES = np.array([np.ptp(np.log(ends) if name in LOG else ends) for name, ends in BOUNDS.items()])
CHOICES = {"paper": {}, "default": {"reflect": True, "log": LOG, "q": np.diag((0.1 * RANGES) ** 2)}}
AGREEMENT = 0.02


@functools.cache
def data():
    recording = linear.simulated(0.5 * np.arange(16), seed=5)
    recording.observations["y"][6:8] = recording.observations["z"][7:12] = np.nan
    return recording


@functools.cache
def plain(method):
    rng = np.random.default_rng(0)
    return paper_smoother(data(), BOUNDS, rng, particles=PARTICLES, lag=2, dt=DT, **RATES, **CHOICES[method])


def distances(method, **changes):
    """Root mean square differences, in units of the particles' spread where there is one."""
    log = CHOICES[method].get("log", [])
    parameters = {name: {"bounds": ends, "log": name in log} for name, ends in BOUNDS.items()}
    rates = dict(
        zip(("mean_rate", "covariance_rate", "scale_rate", "scale_bounds"), RATES.values(), strict=True)
    )
    settings = {"method": method, "particles": 2 * PARTICLES, "lag": 2, "dt": DT, "integrator": "euler"}
    fast, slow = (
        smooth(problem_of(linear.MODEL, [data()], parameters, **settings | rates | changes)),
        plain(method),
    )
    units = {"scale": 0.3, "log_likelihood": 1}
    units |= dict.fromkeys(("parameter_mean", "parameter_sd"), slow["parameter_sd"])
    units |= dict.fromkeys(("mean", "sd"), np.maximum(slow["sd"], 0.01))
    if changes.get("proposal") == "bootstrap":
        # Up to the first resampling: rounding may put a later one a step sooner or later.
        first = slice(np.argmax(slow["ess"] < PARTICLES / 2) + 1)
        np.testing.assert_allclose(fast["ess"][first] / 2, slow["ess"][first], rtol=0.03)
    return {name: rms((fast[name] - slow[name]) / unit) for name, unit in units.items()}


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("proposal", ["bootstrap", "guided"])
@pytest.mark.parametrize("method", CHOICES)
def test_agreement(method, proposal, precision):
    found = distances(method, proposal=proposal, precision=precision)
    assert max(found.values()) < AGREEMENT, found


@pytest.mark.parametrize(
    "change",
    [
        {"mean_rate": 0.1},
        {"covariance_rate": 0.1},
        {"scale_rate": 0.2},
        {"scale_bounds": (0.1, 1.0)},
        {"boundary": "reflect"},
        {"initial_covariance": "range"},
        {"lag": 1},
        {"lag": 3},
    ],
    ids=str,
)
def test_a_change_to_any_step_would_be_seen(change):
    assert max(distances("paper", **change).values()) > 2 * AGREEMENT
