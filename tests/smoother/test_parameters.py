"""The parameters' prior, bounds and scales, and their recovery."""

import functools

import numpy as np
import pytest
from scipy import stats

import pmsossm
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.smoother import Smoother
from pmsossm.smoother.warnings import smoother_warnings
from tests.smoother import linear
from tests.smoother.passes import population, problem_of, recording_of, smooth, take

precisions = pytest.mark.parametrize("precision", ["double", "single"])
FREE = {"tau": {"bounds": (0.01, 100), "log": True}, "gain": (-1, 3)}
ENDS = np.array([np.log([0.01, 100]), [-1, 3]])


def without_data(scale, **settings):
    data = [recording_of(linear.MODEL, 0.01 * np.arange(6), u=0)]
    rates = {"mean_rate": 0, "covariance_rate": 0, "scale_bounds": (scale, scale)}
    return Smoother(problem_of(linear.MODEL, data, FREE, particles=20_000, **rates | settings), Ranks())


def shares_of_range(smoother, step):
    take(smoother, step)
    return (population(smoother)[0][:, 1:3] - ENDS[:, 0]) / np.ptp(ENDS, axis=1)


@precisions
@pytest.mark.parametrize("scale", [0, 1, 8, 300])
def test_reflection_leaves_the_prior_uniform(precision, scale):
    """Also when a jump crosses the whole range many times."""
    smoother = without_data(scale, precision=precision)
    prior, moved = shares_of_range(smoother, 1), shares_of_range(smoother, 6)
    assert np.mean(prior != moved) > 0.99 if scale else (prior == moved).all()
    for shares in moved.T:
        assert -1e-6 < shares.min() < shares.max() < 1 + 1e-6
        assert stats.kstest(shares, "uniform").pvalue > 1e-5


@precisions
def test_clipping_piles_particles_on_the_bounds(precision):
    smoother = without_data(1, precision=precision, boundary="clip")
    shares = shares_of_range(smoother, 2)
    for bound in (0, 1):  # of a uniform population, a normal jump of 0.1 carries this share over an end
        np.testing.assert_allclose(
            np.mean(abs(shares - bound) < 1e-6, axis=0), 0.1 / np.sqrt(2 * np.pi), rtol=0.15
        )


@precisions
def test_candidates_stay_within_the_bounds(precision):
    smoother = without_data(1e4, precision=precision, boundary="clip")
    take(smoother)
    candidates = smoother.outcome().candidates
    assert ((candidates >= [0.01, -1]) & (candidates <= [100, 3])).all()


def test_a_log_scale_reports_the_geometric_mean():
    rows, _ = take(without_data(0), 1)[0][0]
    np.testing.assert_allclose(rows.parameter_mean, [[1, 1]], rtol=0.07)
    np.testing.assert_allclose(rows.parameter_sd, [np.ptp(ENDS, axis=1) / np.sqrt(12)], rtol=0.07)


@precisions
def test_parameters_that_never_move_follow_bayes_rule(precision):
    data, grid = [linear.simulated(0.5 * np.arange(10), seed=6)], np.linspace(-1, 3, 41)[:-1] + 0.05
    likelihood = np.exp([linear.exact(data, 0, gain=gain)["log_likelihood"].sum() for gain in grid])
    mean = np.average(grid, weights=likelihood)
    spread = np.sqrt(np.average((grid - mean) ** 2, weights=likelihood))
    settings = {"particles": 100_000, "mean_rate": 0, "scale_bounds": (0, 0), "dt": linear.DT}
    found = smooth(problem_of(linear.MODEL, data, {"gain": "free"}, precision=precision, **settings))
    assert (*found["estimate"], *found["spread"]) == pytest.approx((mean, spread), abs=0.02)
    assert found["total"] == pytest.approx(np.log(likelihood.mean()), abs=0.05)


@functools.cache
def hh_second(seed):
    return pmsossm.simulate(
        {"model": "hh", "seed": seed, "simulate": {"duration": 1000, "dt": 0.005}}
    ).recordings


def conductance_errors(seed, method):
    """The relative errors of G_Na and G_K in the end, with both noise levels free too."""
    free = dict.fromkeys(("sigma_V", "sigma_y", "G_Na", "G_K"), "free")
    found = smooth(problem := problem_of("hh", hh_second(seed), free, seed, method=method))
    assert smoother_warnings(problem, found["ess"], found["log_likelihood"], found["parameter_sd"]) == []
    return found["estimate"][2:] / [120, 36] - 1


@pytest.mark.parametrize("method", ["paper", "default"])
def test_the_conductances_of_hh(method):
    errors = [conductance_errors(seed, method) for seed in range(11)]
    assert np.median(np.abs(errors), axis=0).max() < 0.02
