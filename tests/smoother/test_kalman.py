"""On a linear Gaussian model, the smoother converges to the exact fixed-lag answer."""

import functools
import itertools

import numpy as np
import pytest

from tests.smoother import linear
from tests.smoother.passes import first_samples, problem_of, rms, smooth

LAG = 3
SEEDS_AT = {500: 24, 8_000: 12, 128_000: 3}
VARIANTS = list(itertools.product(["bootstrap", "guided"], ["euler", "exponential"], ["double", "single"]))
variants = pytest.mark.parametrize("variant", VARIANTS, ids="-".join)


@functools.cache
def passes(variant, particles):
    settings = dict(zip(("proposal", "integrator", "precision"), variant, strict=True))
    settings |= {"particles": particles, "lag": LAG, "dt": linear.DT}
    return [
        smooth(problem_of(linear.MODEL, linear.recordings(), seed=seed, **settings))
        for seed in range(SEEDS_AT[particles])
    ]


def errors(found, exact):
    """Root mean square errors: of means and spreads in exact spreads, and of the log-likelihood's terms."""
    varies = exact["sd"] > 0
    return np.array(
        [
            *(
                rms([(each[name] - exact[name])[varies] / exact["sd"][varies] for each in found])
                for name in ("mean", "sd")
            ),
            rms([each["log_likelihood"] - exact["log_likelihood"] for each in found]),
        ]
    )


def exact_for(variant, lag=LAG):
    return linear.exact(linear.recordings(), lag, euler="euler" in variant)


def allowed(particles):
    """Independent draws would give 1 / sqrt(N). Weights and shared ancestors cost a small factor."""
    return 4 / np.sqrt(particles)


@variants
def test_error_falls_as_the_root_of_the_particles(variant):
    found = np.array([errors(passes(variant, particles), exact_for(variant)) for particles in SEEDS_AT])
    assert (found.max(axis=1) < allowed(np.array([*SEEDS_AT]))).all()
    slopes = np.polyfit(np.log([*SEEDS_AT]), np.log(found), 1)[0]
    np.testing.assert_allclose(slopes, -0.5, atol=0.08)


@variants
@pytest.mark.parametrize("wrong_lag", [LAG - 1, LAG + 1])
def test_a_lag_that_is_off_by_one_fails(variant, wrong_lag):
    most = max(SEEDS_AT)
    mean_error, _, _ = errors(passes(variant, most), exact_for(variant, wrong_lag))
    assert mean_error > 5 * allowed(most)


@variants
def test_total_log_likelihood(variant):
    exact = exact_for(variant)["log_likelihood"]
    for found in passes(variant, max(SEEDS_AT)):
        assert found["total"] == pytest.approx(found["log_likelihood"].sum(), abs=1e-9)
        assert found["total"] == pytest.approx(exact.sum(), abs=0.15)
        assert np.count_nonzero(exact == 0) == 2  # both recordings have a gap there
        np.testing.assert_allclose(found["log_likelihood"][exact == 0], 0, atol=1e-9)


@variants
def test_the_start_is_exact_and_the_end_of_a_shorter_recording_is_nan(variant):
    found, exact = passes(variant, min(SEEDS_AT))[0], exact_for(variant)
    for name in ("mean", "sd"):
        np.testing.assert_array_equal(np.isnan(found[name]), np.isnan(exact[name]))
        np.testing.assert_allclose(found[name][0], exact[name][0], atol=1e-6)


@pytest.mark.parametrize(
    ("samples", "lag"), [(1, 0), (1, 100), (2, 1), (12, 0), (12, 1), (12, 6), (12, 11), (12, 12), (12, 10**9)]
)
def test_any_lag_on_any_length(samples, lag):
    data = [first_samples(linear.recordings()[0], samples)]
    found = smooth(problem_of(linear.MODEL, data, particles=100_000, lag=lag, dt=linear.DT))
    for name, exact in linear.exact(data, lag).items():
        np.testing.assert_allclose(found[name], exact, atol=0.02, strict=True, err_msg=name)


@pytest.mark.parametrize("resample_below", [0, 1])
def test_never_and_always_resampling(resample_below):
    data = [first_samples(linear.recordings()[1], 8)]
    settings = {"particles": 200_000, "lag": LAG, "dt": linear.DT, "resample_below": resample_below}
    found = smooth(problem_of(linear.MODEL, data, **settings))
    assert set(found["resampled"][1:]) == {bool(resample_below)}
    assert errors([found], linear.exact(data, LAG)).max() < allowed(200_000)


@pytest.mark.parametrize("integrator", ["euler", "exponential"])
@pytest.mark.parametrize("changes", [{}, {"electrode": 3.0}, {"trend": 4.0}], ids=str)
def test_guiding_keeps_more_particles_where_observations_are_sharp(integrator, changes):
    """Also where the observation jumps with the input, or runs on with time."""
    changes = changes | {"sigma_y": 0.05}
    data = [linear.simulated(0.5 * np.arange(40), seed=4, **changes)]
    settings = {"particles": 20_000, "integrator": integrator, "dt": linear.DT, "resample_below": 1}
    blind, guided = (
        smooth(problem_of(linear.MODEL, data, changes, proposal=proposal, **settings))
        for proposal in ("bootstrap", "guided")
    )
    assert np.median(guided["ess"]) > 3 * np.median(blind["ess"])
    assert guided["ess"].min() > 3 * blind["ess"].min()
    exact = linear.exact(data, 0, integrator == "euler", **changes)
    assert guided["total"] == pytest.approx(exact["log_likelihood"].sum(), abs=0.5)
