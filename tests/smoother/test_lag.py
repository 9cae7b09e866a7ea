"""The lag window is exact, not merely right on average."""

import numpy as np
import pytest

from tests.smoother import delay
from tests.smoother.passes import smooth


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("resample_below", [0.1, 0.5, 1])
@pytest.mark.parametrize("particles", [1, 2, 17, 333, 20_011])
def test_smoothed_states_are_those_that_the_particles_carry(particles, resample_below, precision):
    data, settings = [delay.recording(45)], {"particles": particles, "resample_below": resample_below}
    filtered = smooth(delay.problem(data, lag=0, precision=precision, **settings))
    for lag in (1, 2, 5, delay.LENGTH):
        smoothed = smooth(delay.problem(data, lag=lag, precision=precision, **settings))
        np.testing.assert_array_equal(smoothed["log_likelihood"], filtered["log_likelihood"])
        for name in ("mean", "sd"):
            carried = filtered[name][:, 0]
            last = carried[-1, [delay.column(age) for age in reversed(range(lag))]]
            expected = np.append(carried[lag:, delay.column(lag)], last)
            # A variance is rounded, so a spread near zero is known less well than a mean.
            np.testing.assert_allclose(smoothed[name][:, 0, 0], expected, atol=2e-5 if name == "sd" else 2e-6)


def test_a_run_of_several_stretches():
    data = [delay.recording(9000), delay.recording(4100, seed=1)]
    filtered, smoothed = (smooth(delay.problem(data, particles=50, lag=lag)) for lag in (0, 7))
    for index, length in enumerate((9000, 4100)):
        found, expected = smoothed["mean"][:, index, 0], filtered["mean"][:, index, delay.column(7)]
        np.testing.assert_allclose(found[: length - 7], expected[7:length], atol=2e-6)
        assert np.isnan(found[length:]).all()
