"""Each warning fires on a pass that has its fault, and on no other."""

import numpy as np
import pytest

from pmsossm.smoother.warnings import smoother_warnings
from tests.smoother import linear
from tests.smoother.passes import first_samples, problem_of, smooth

FREE = {"tau": {"bounds": (0.5, 8), "log": True}, "gain": "free"}


@pytest.fixture(scope="module")
def clean():
    return linear.simulated(0.25 * np.arange(600), seed=8)


@pytest.fixture
def data(clean):
    return first_samples(clean, 600)


def warned(recordings, parameters=FREE, **settings):
    problem = problem_of(linear.MODEL, recordings, parameters, **{"particles": 500, "dt": 0.25} | settings)
    found = smooth(problem)
    return smoother_warnings(problem, found["ess"], found["log_likelihood"], found["parameter_sd"]), found


@pytest.mark.parametrize("settings", [{}, {"method": "paper", "dt": 0.125}, {"precision": "single"}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_a_good_fit(data, seed, settings):
    assert warned([data], seed=seed, **settings)[0] == []


@pytest.mark.parametrize("samples", [1, 2, 45])
def test_little_data_or_none(data, samples):
    assert warned([first_samples(data, samples)])[0] == []
    for values in data.observations.values():
        values[:] = np.nan
    assert warned([first_samples(data, samples)])[0] == []


def test_many_recordings_of_which_one_goes_on_alone(data):
    """The terms of the log-likelihood jump where the others end."""
    others = [linear.simulated(0.25 * np.arange(60), seed) for seed in range(9)]
    assert warned([first_samples(data, 100), *others], {}, particles=5000)[0] == []


def test_a_lasting_collapse(data):
    (warning,), _ = warned([data], particles=12, scale_bounds=(0, 0), mean_rate=0, resample_below=1)
    assert "collapsed onto one set of parameters" in warning


def test_a_collapse_that_the_particles_recover_from(data):
    data.observations["y"][3] += 1e5
    warnings, found = warned([data], proposal="bootstrap")
    assert found["parameter_sd"][3].max() < 5e-6
    assert found["parameter_sd"][100].max() > 0.01
    assert warnings == []


@pytest.mark.parametrize("every", [1, 4])
@pytest.mark.parametrize("proposal", ["bootstrap", "guided"])
def test_lost_tracking(data, every, proposal):
    data.observations["y"][300:400] += 40 * (-1) ** (np.arange(100) // every)
    for values in data.observations.values():
        values[np.arange(600) % every > 0] = np.nan
    (warning,), _ = warned([data], proposal=proposal)
    assert "Tracking was lost at 75 ms" in warning
    assert ("guided" in warning) == (proposal == "bootstrap")


@pytest.mark.parametrize("every", [1, 5])
def test_starved_particles(data, every):
    data.observations["y"][np.arange(600) % every > 0] = np.nan
    data.observations["z"][:] = np.nan
    warnings, _ = warned([data], {"sigma_y": 0.001}, particles=50, proposal="bootstrap")
    assert any("One particle took nearly all the weight" in warning for warning in warnings)
