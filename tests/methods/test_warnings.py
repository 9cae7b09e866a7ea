"""Each doubt is raised where it should be, and takes the intervals away where they would be false."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from pmsossm.methods.diagnosis import about_starts, obstacle
from pmsossm.methods.whiteness import whiteness
from tests.methods.cases import CONDUCTANCES, refine, simulated
from tests.smoother import linear
from tests.smoother.passes import problem_of


def linear_fit(parameters, start, data=None, **settings):
    data = data or simulated(linear.MODEL, 1000, 1, interval=0.5, amplitude=(-4, 4), dt=0.01)
    return refine(problem_of(linear.MODEL, [data], parameters, dt=0.25), start, **settings)


def said(found, pattern):
    return any(re.search(pattern, warning) for warning in found.warnings)


def test_a_parameter_that_the_data_do_not_determine_gets_no_interval():
    data = simulated(linear.MODEL, 1000, 1, interval=0.5, amplitude=(0, 0), dt=0.01)
    found = linear_fit({"tau": "free", "gain": "free"}, [4, 2], data)
    assert found.undetermined == ("gain",)
    assert np.isfinite(found.interval).tolist() == [[True, True], [False, False]]
    assert said(found, "do not determine gain")


def test_two_parameters_that_only_act_together_are_both_undetermined():
    data = simulated(linear.MODEL, 1000, 1, interval=0.5, amplitude=(2, 2), dt=0.01)
    data.observations["z"][:] = np.nan
    data.observations["y"][:100] = np.nan
    found = linear_fit({"gain": [-2, 4], "electrode": [-0.3, 1.3], "sigma_y": "free"}, [0, 1, 0], data)
    assert found.undetermined == ("gain", "electrode")
    assert found.correlation[0, 2] < -0.99


def test_a_bound_just_short_of_the_optimum_gives_a_one_sided_interval():
    optimum = linear_fit({"gain": "free"}, [2]).estimate[0]
    found = linear_fit({"gain": [-1, optimum - 0.005]}, [0])
    assert found.on_bound == ("gain",)
    assert found.interval[0, 0] < found.interval[0, 1] == found.estimate[0] == optimum - 0.005
    assert said(found, "On a bound: gain")


def test_bounds_that_exclude_the_truth_void_all_intervals():
    found = linear_fit({"tau": "free", "gain": [1.5, 3]}, [3, 2])
    assert found.on_bound == ("gain",)
    assert np.isnan(found.interval).all()
    assert said(found, "push hard against the bounds of gain = 1.5")


def test_a_noise_level_that_is_fixed_too_low_is_named():
    found = linear_fit({"gain": "free", "sigma_y": 0.2}, [2])
    assert "jackknife" in found.interval_method
    assert said(found, "times the size that the noise levels imply.*free .*sigma_y")


def test_a_wrong_model_is_told_with_the_time_and_the_noise_that_absorbs_it():
    data = simulated(linear.MODEL, 1000, 1, interval=0.5, amplitude=(-4, 4), dt=0.01)
    data.observations["y"][1200:1300] += 8
    found = linear_fit({"gain": "free", "sigma_y": "free"}, [2, 1], data)
    assert said(found, r"not white noise: they are correlated in time.*largest at 6[0-4]\d")
    assert said(found, "absorbing the model's error: sigma_y")
    assert "jackknife" in found.interval_method


def test_too_few_iterations_give_no_intervals():
    found = refine(problem_of("hh", [simulated("hh", 200, 1)], CONDUCTANCES), [9, 20, 140, -20], iterations=1)
    assert said(found, "ran out of iterations")
    assert np.isnan(found.interval).all()


def test_a_filter_that_breaks_down_keeps_the_smoothers_estimate():
    found = linear_fit({"gain": "free", "sigma_x": 0, "sigma_v": 0, "sigma_y": 0}, [2])
    assert (found.accepted, found.estimate.tolist()) == (False, [2])
    assert said(found, "broke down.*the smoother's")


def test_noise_too_large_for_a_gaussian_filter_does_not_spoil_a_good_estimate():
    """The Gaussian filter's optimum is far from the truth here, and the particle filter must see that."""
    problem = problem_of("hh", [simulated("hh", 1000, 1, sigma_y=50)], CONDUCTANCES | {"sigma_y": 50})
    found = refine(problem, [0.3, 120, 36, -77])
    assert (found.accepted, found.estimate.tolist()) == (False, [0.3, 120, 36, -77])
    assert np.isnan(found.interval).all()
    assert said(found, "did not help: .*particle filter finds")


def test_noise_that_a_gaussian_filter_can_take_is_refined_without_a_warning():
    problem = problem_of("hh", [simulated("hh", 500, 1, sigma_y=2)], CONDUCTANCES | {"sigma_y": 2})
    found = refine(problem, [0.6, 120, 36, -77])
    assert found.warnings == ()
    assert (np.abs(found.estimate - [0.3, 120, 36, -77]) < np.ptp(found.interval, axis=1)).all()


@pytest.mark.parametrize(("dof", "applies"), [(5, True), (2, False), ([3, 30], False)])
def test_students_t_needs_a_known_variance(dof, applies):
    text = linear.MODEL.replace("sd = 1.5", 'sd = 1.5\ndistribution = "student_t"\ndof = "nu"')
    problem = problem_of(text.replace("trend = 0.05", "trend = 0.05\nnu = 4"), [], {"nu": dof})
    assert (obstacle(problem) is None) == applies


def test_the_starts_disagree_when_none_confirms_the_best():
    assert not list(about_starts(np.array([-100, -900, -101, -np.inf]), 10))
    assert not list(about_starts(np.array([-100.0]), 10))
    (doubt,) = about_starts(np.array([-800, -100, -900.0]), 10)
    assert "only one of 3" in doubt.text and "700 lower" in doubt.text


@pytest.mark.parametrize("samples", [1, 30, 1000, 100_000])
def test_white_noise_passes(samples):
    for seed in range(20):
        found = whiteness([np.random.default_rng(seed).standard_normal((samples, 2))])
        assert not (found.correlated or found.wrong_size)


@pytest.mark.parametrize(("memory", "share"), [(0.5, 0.5), (0.999, 0.005)])
def test_fast_and_slow_colour_are_both_found(memory, share):
    white, other = np.random.default_rng(0).standard_normal((2, 50_000))
    coloured = lfilter([np.sqrt(share * (1 - memory**2))], [1, -memory], other)
    assert whiteness([(np.sqrt(1 - share) * white + coloured)[:, None]]).correlated
