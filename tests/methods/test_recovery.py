"""Whole fits of a nonlinear model: from broad bounds to the truth, and intervals that hold it."""

import numpy as np
import pytest

from pmsossm.methods.method import Findings, Fit
from pmsossm.parallel.ranks import Ranks
from pmsossm.pipeline.methods import METHODS
from pmsossm.settings.schema import Settings
from tests.methods.cases import CONDUCTANCES, POOR_START, finish, refine, simulated
from tests.smoother.passes import model_of, problem_of, rms

BROAD = {
    "sigma_V": [0, 10],
    "sigma_y": [0.01, 10],
    "G_L": [0, 150],
    "G_Na": [0, 150],
    "G_K": [0, 150],
    "E_L": [-100, 0],
    "E_Na": [0, 100],
    "E_K": [-100, 0],
    "V_half_m_Na": [-70, -30],
    "V_half_m_K": [-70, -30],
    "tau_max_m_K": [0.01, 20],
}


def truth_of(problem):
    return np.array([model_of("hh").parameters[name].value for name in problem.space.free])


@pytest.mark.parametrize("seed", [1, 2])
def test_the_truth_is_found_from_broad_bounds(seed):
    problem = problem_of("hh", [simulated("hh", 300, seed)], BROAD, seed)
    fit = Fit(problem, Settings(model="given", smoother=problem.settings), Ranks(), Findings())
    for kind in METHODS:
        if kind.stage in ("smoothing", "refining") and kind.applies(fit):
            found = finish(kind(fit, None))
    errors = found.estimate - truth_of(problem)
    assert np.median(np.abs(errors / truth_of(problem))) < 0.03
    assert (np.abs(errors) < np.ptp(found.interval, axis=1)).all()  # four standard deviations


def test_intervals_of_a_spiking_model_hold_the_truth_as_often_as_they_say():
    """Errors in units of their stated standard deviation must have size 1, so too wide fails as well."""
    errors = []
    for seed in range(25):
        problem = problem_of("hh", [simulated("hh", 150, seed)], CONDUCTANCES)
        found = refine(problem, POOR_START)
        low, high = found.interval.T
        errors += list((truth_of(problem) - (low + high) / 2) / ((high - low) / 3.92))
    given = np.array(errors)[np.isfinite(errors)]
    assert len(given) > 90
    # Three standard errors, were half of them independent.
    assert np.mean(np.abs(given) < 1.96) > 0.86
    assert 0.7 < rms(given) < 1.3
