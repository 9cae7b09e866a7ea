"""Parts of refinement that do nothing for a plain case: each has a case here that needs it."""

import numpy as np
import pytest

from pmsossm import constants
from pmsossm.filters.censoring import uncensored
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.methods.objective import Objective
from pmsossm.methods.stretches import in_stretches, shortest_run_in
from pmsossm.parallel.ranks import Ranks
from tests.fits import MODEL
from tests.methods.cases import refine, simulated
from tests.smoother.passes import problem_of


def leaky(**values):
    problem = problem_of(MODEL, [simulated(MODEL, 1200, 1, dt=0.1, **values)], values | {"gain": "free"})
    return Objective(KalmanFilter(problem, Ranks()), all_pieces(problem.recordings, True), 0.1, Ranks())


def test_stretches_count_each_sample_once_and_give_the_whole_likelihood():
    whole, points = leaky(), np.array([[0.85], [0.9]])
    stretches = in_stretches(whole.pieces, shortest_run_in(whole, points[1]))
    counted = np.concatenate([np.arange(each.start + each.skipped, each.stop) for each in stretches])
    assert len(stretches) >= 4
    np.testing.assert_array_equal(counted, np.arange(whole.pieces[0].skipped, 12_000))
    split = Objective(whole.filter, stretches, 0.1, Ranks())
    np.testing.assert_allclose(split.values(points), whole.values(points), atol=0.05, rtol=0)


def test_a_filter_that_remembers_its_start_keeps_its_pieces_whole():
    assert shortest_run_in(leaky(tau=500.0, sigma_x=0.001), np.array([0.9])) == 0


def test_a_slow_state_is_not_cut_short_in_a_long_recording(monkeypatch):
    slow = {"tau": 500.0, "sigma_x": 0.001}
    problem = problem_of(MODEL, [simulated(MODEL, 1200, 1, dt=0.1, **slow)], slow | {"gain": "free"}, dt=0.1)
    expected = refine(problem, [1.0])
    monkeypatch.setattr(constants, "PIECE", 3000)
    monkeypatch.setattr(constants, "RUN_IN", 300)
    found = refine(problem, [1.0])
    np.testing.assert_allclose(found.interval, expected.interval, atol=0.05 * np.ptp(expected.interval))


def test_an_optimum_as_likely_as_the_best_is_inside_the_interval():
    model = MODEL.replace("gain * u", "gain**2 * u")
    problem = problem_of(model, [simulated(model, 200, 1)], {"gain": [-4, 4]})
    ((low, high),) = refine(problem, [1.0], others=[[-1.0]], starts=2).interval
    assert low == pytest.approx(-2, abs=0.05)
    assert high == pytest.approx(2, abs=0.05)


def test_a_variance_that_grows_over_a_gap_censors_nothing():
    log_variances = np.zeros(1000)
    log_variances[100::20], log_variances[101::20] = np.nan, 1.0
    assert uncensored(np.arange(1000.0), log_variances).all()


def test_where_jumps_are_usual_they_censor_nothing():
    """As with photon counts, whose variance follows the signal."""
    rare, usual = (1.0 * (np.arange(1000) % period == 3) for period in (100, 5))
    assert uncensored(np.arange(1000.0), rare).mean() == 0.94
    assert uncensored(np.arange(1000.0), usual).all()
