"""Refinement ends with an answer or a reason, whatever little the data hold."""

import numpy as np
import pytest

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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("goal", ["parameters", "prediction"])
@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_within_the_bounds_or_has_a_reason(case, goal):
    problem = problem_of("hh", CASES[case](simulated("hh", 100, 1)), CONDUCTANCES)
    found = refine(problem, POOR_START, goal=goal, starts=2, iterations=15)
    assert ((problem.space.lower <= found.estimate) & (found.estimate <= problem.space.upper)).all()
    assert found.warnings or np.isfinite(found.interval).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("goal", ["parameters", "prediction"])
def test_only_noise_levels_are_free(goal):
    problem = problem_of("hh", [simulated("hh", 300, 1)], {"sigma_V": "free", "sigma_y": "free"})
    found = refine(problem, [1.5, 0.8], goal=goal, iterations=20)
    np.testing.assert_allclose(found.estimate, [1, 1] if goal == "parameters" else [1.5, 0.8], rtol=0.1)
