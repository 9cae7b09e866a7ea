"""A particle that goes non-finite gets weight zero. If all do, the pass ends and keeps what it has."""

import numpy as np
import pytest
from scipy import stats

from tests.smoother import delay, linear
from tests.smoother.passes import assert_same_bits, first_samples, problem_of, smooth

precisions = pytest.mark.parametrize("precision", ["double", "single"])


@precisions
@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("resample_below", [0, 1])
def test_dead_particles_count_for_nothing(precision, lag, resample_below):
    """Those that start below 1 die, through a state that nothing observes, and in a gap."""
    data = delay.recording(4, floor_x=[1, -1e30, -1e30, -1e30])
    data.observations["y"][:] = np.nan
    settings = {"lag": lag, "precision": precision, "resample_below": resample_below}
    found = smooth(delay.problem([data], {}, particles=40_000, **settings))
    assert all(np.isfinite(values).all() for values in found.values())
    np.testing.assert_allclose(found["log_likelihood"], np.log([1, 0.25, 1, 1]), atol=0.04)
    assert found["ess"][1] == pytest.approx(10_000, rel=0.04)
    survivors = stats.uniform(1, 1)
    place = (0, 0, 0) if lag else (1, 0, delay.column(1))
    assert (found["mean"][place], found["sd"][place]) == pytest.approx((1.5, survivors.std()), abs=0.015)


@precisions
@pytest.mark.parametrize("lag", [0, 1, 5])
@pytest.mark.parametrize("last", [1, 4, 5, 6, 10, 13])
@pytest.mark.parametrize("resample_below", [0.3, 1])
def test_extinction_keeps_the_result_of_the_data_before_it(precision, lag, last, resample_below):
    data = delay.recording(20)
    data.inputs["floor_x"][last - 1] = 1e3
    settings = {"particles": 77, "lag": lag, "precision": precision, "resample_below": resample_below}
    found = smooth(delay.problem([data], **settings))
    message = found.pop("failure")
    assert message.startswith("run.toml: every particle")
    assert f"at {last} ms" in message
    shorter = smooth(delay.problem([first_samples(data, last)], **settings))
    for name in ("mean", "sd"):  # a lag is cut to the data's length, which changes the rounding
        np.testing.assert_allclose(found.pop(name), shorter[name], atol=1e-5, strict=True)
    assert_same_bits(found, {name: shorter[name] for name in found})


@pytest.mark.parametrize("lag", [0, 3])
def test_extinction_at_the_first_sample(lag):
    found = smooth(problem_of(linear.MODEL, linear.recordings(), {"sigma_y": 0}, lag=lag))
    assert "the sd is not above 0" in found["failure"]
    assert found["mean"].shape == (0, 2, 2)


def test_an_unstable_euler_step_is_named_and_the_default_survives_it():
    stiff = (linear.MODEL, linear.recordings(), {"tau": 1e-4})
    assert "Euler step of 0.01 ms is unstable" in smooth(problem_of(*stiff, integrator="euler"))["failure"]
    assert np.isfinite(smooth(problem_of(*stiff))["total"])


@precisions
@pytest.mark.parametrize("proposal", ["bootstrap", "guided"])
def test_a_wild_sample_is_survived_or_named(precision, proposal):
    def with_sample(value):
        data = first_samples(linear.recordings()[1], 33)
        data.observations["y"][4] = value
        return smooth(
            problem_of(linear.MODEL, [data], {"tau": "free"}, precision=precision, proposal=proposal)
        )

    assert all(np.isfinite(values).all() for values in with_sample(1e5).values())
    assert "at 2 ms" in with_sample(1e300)["failure"]
    assert "far outside" in with_sample(-1e30)["failure"]
