"""Refinement ends with an answer or a reason, whatever little the data hold."""

import numpy as np
import pytest

from pmsossm.kernels.trajectory import simulate_states
from tests.methods.cases import CONDUCTANCES, POOR_START, refine, simulated
from tests.smoother.passes import first_samples, problem_of


def sparse(data):
    data.observations["V"][np.random.default_rng(0).random(len(data.time)) < 0.7] = np.nan
    return [data]


def mostly_one_gap(data):
    data.observations["V"][5:] = np.nan
    return [data]


def flat(data):
    data.observations["V"][:] = -65
    return [data]


CASES = {
    "one sample": lambda data: [first_samples(data, 1)],
    "two samples": lambda data: [first_samples(data, 2)],
    "many short recordings": lambda data: [first_samples(data, count) for count in range(1, 40)],
    "sparse": sparse,
    "mostly one gap": mostly_one_gap,
    "flat": flat,
}


def refined(case, goal):
    problem = problem_of("hh", CASES[case](simulated("hh", 100, 1)), CONDUCTANCES)
    found = refine(problem, POOR_START, goal=goal, starts=2, iterations=15)
    assert ((problem.space.lower <= found.estimate) & (found.estimate <= problem.space.upper)).all()
    return problem, found


def squared_error(problem, estimate):
    runs = (
        simulate_states(problem.model, problem.values(estimate), each, dt=0.025)
        for each in problem.recordings
    )
    pairs = zip(runs, problem.recordings, strict=True)
    return sum(np.nansum((run["V"] - data.observations["V"]) ** 2) for run, data in pairs)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_odd_data_give_intervals_about_the_truth_or_a_reason(case):
    _, found = refined(case, "parameters")
    widths = np.ptp(found.interval, axis=1)
    assert not (np.abs(found.estimate - [0.3, 120, 36, -77]) > widths).any()
    assert np.isfinite(widths).all() or found.warnings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_odd_data_are_predicted_no_worse_than_from_the_start(case):
    problem, found = refined(case, "prediction")
    share = 0.5 if case in ("sparse", "flat") else 1.0  # the others leave little to gain
    assert squared_error(problem, found.estimate) <= share * squared_error(problem, POOR_START)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("goal", ["parameters", "prediction"])
def test_only_noise_levels_are_free(goal):
    problem = problem_of("hh", [simulated("hh", 300, 1)], {"sigma_V": "free", "sigma_y": "free"})
    found = refine(problem, [1.5, 0.8], goal=goal, iterations=20)
    np.testing.assert_allclose(found.estimate, [1, 1] if goal == "parameters" else [1.5, 0.8], rtol=0.1)
