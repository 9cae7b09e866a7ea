"""Models at the edges of the language, against answers worked out by other means."""

import numpy as np
import pytest
from scipy import stats

from pmsossm.kernels.trajectory import observe, simulate_states
from tests.smoother.passes import model_of, problem_of, recording_of, smooth

# No parameter, no input and no noise: x is its start plus sin(t).
BARE = """
[states.x]
drift = "cos(t)"
initial = [0, 2]

[observations.x]
mean = "x"
sd = 1
"""
DISTRIBUTIONS = """
[inputs]
u = {}

[states.level]
drift = 0
initial = "first(heavy, 3)"

[observations.heavy]
distribution = "student_t"
mean = "level"
sd = 0.7
dof = "1 + u"

[observations.counts]
distribution = "poisson"
mean = "u * level"
"""
# The concentration often touches 0 between samples, and the baseline runs away quickly.
DYE = """
[states.c]
drift = "0.5 - c"
noise = "1 + 0.2 * c"
initial = [0.1, 1]
limits = [0, inf]

[states.baseline]
drift = 30
initial = 0

[observations.glow]
mean = "log(c)"
sd = 1

[observations.total]
mean = "c + baseline"
sd = 0.2
"""


def test_a_bare_model():
    time, samples = np.array([0, 0.3, 0.3, 2, 5]), np.array([1.9, np.nan, 2.5, 3.1, 0.2])
    found = smooth(problem_of(BARE, [recording_of(BARE, time, x=samples)], particles=100_000))
    middle, width = np.nanmean(samples - np.sin(time)), 0.5
    start = stats.truncnorm(-middle / width, (2 - middle) / width, middle, width)
    np.testing.assert_allclose(found["mean"][:, 0, 0], start.mean() + np.sin(time), atol=0.01)
    np.testing.assert_allclose(found["sd"], start.std(), atol=0.01)


def test_a_free_run_starts_in_the_middle_or_where_it_is_told():
    time = 0.01 * np.arange(20_000)  # more than one table of samples
    arguments = (model_of(BARE), {}, recording_of(BARE, time))
    for initial, start in ((None, 1), ({"x": -4}, -4)):
        states = simulate_states(*arguments, dt=0.025, initial=initial)
        np.testing.assert_allclose(states["x"], start + np.sin(time), atol=1e-5)
    assert simulate_states(model_of(BARE), {}, recording_of(BARE, [7]), dt=1)["x"].tolist() == [1]


@pytest.mark.parametrize("particles", [1, 40])
def test_student_and_poisson_densities(particles):
    u, heavy = np.array([0, 0.5, 2, 30, 400]), np.array([np.nan, 2, -40, 2.1, 5])
    counts = np.array([0, 3, np.nan, 0, 850])
    data = [recording_of(DISTRIBUTIONS, np.arange(5), u=u, heavy=heavy, counts=counts)]
    found = smooth(problem_of(DISTRIBUTIONS, data, particles=particles))
    terms = [stats.t.logpdf(heavy, 1 + u, 2, 0.7), stats.poisson.logpmf(counts, 2 * u)]
    np.testing.assert_allclose(found["log_likelihood"], np.nansum(terms, axis=0), atol=1e-8)


def test_simulated_observations_have_their_distributions():
    blank = recording_of(DISTRIBUTIONS, np.arange(20_000), u=2)
    drawn = observe(
        model_of(DISTRIBUTIONS), {}, blank, {"level": np.full(20_000, 3)}, np.random.default_rng(0)
    )
    assert stats.kstest(drawn["heavy"], stats.t(3, 3, 0.7).cdf).pvalue > 1e-5
    assert (drawn["counts"].mean(), drawn["counts"].var()) == pytest.approx((6, 6), rel=0.05)


def test_guiding_changes_no_answer_where_its_forecast_is_undefined_or_poor():
    time, gap = 0.5 * np.arange(6), np.nan
    signals = {"glow": [0, gap, -1, gap, gap, -2], "total": 30 * time + [gap, 0.1, gap, gap, 0.8, 0.2]}
    blind, guided = (
        smooth(
            problem_of(DYE, [recording_of(DYE, time, **signals)], particles=100_000, dt=0.1, proposal=each)
        )
        for each in ("bootstrap", "guided")
    )
    for name in ("mean", "sd", "log_likelihood"):
        np.testing.assert_allclose(guided[name], blind[name], atol=0.04, err_msg=name)
    assert guided["ess"].min() > 0.3 * blind["ess"].min()
