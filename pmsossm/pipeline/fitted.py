"""A finished fit as a problem again, for the commands that go on from its estimate."""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.errors import InputError
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.methods.objective import Objective
from pmsossm.methods.outcome import FISHER
from pmsossm.parallel.ranks import Ranks
from pmsossm.problem import Problem
from pmsossm.results.result import Result
from pmsossm.settings.parameters import ParameterSpace

_Z = 1.959964


def problem_in(result: Result) -> Problem:
    if not result.complete:
        raise InputError(f"{result.path}: the fit is not complete; continue it with `fit --resume`")
    free = result.parameters
    lower, upper = np.reshape([each.bounds for each in free.values()], (-1, 2)).T.astype(float)
    given = {name: getattr(each, "prior", None) for name, each in result.settings.parameters.items()}
    log = np.array([each.log for each in free.values()], bool)
    space = ParameterSpace(
        result.fixed, tuple(free), lower, upper, log, {n: p for n, p in given.items() if p}
    )
    return Problem(result.model, space, tuple(result.recordings), result.settings.seed, str(result.path))


def estimate_in(result: Result) -> Floats:
    return np.array([each.estimate for each in result.parameters.values()])


def has_sound_likelihood(result: Result) -> bool:
    """Whether the Gaussian filter's likelihood of the cell alone gave the intervals."""
    return result.interval_method == FISHER and not result.rig


def objective_in(result: Result, ranks: Ranks) -> Objective:
    """Collective. What refinement maximised. Its calls run on the calling rank alone."""
    with ranks.together():
        problem = problem_in(result)
    assert result.refinement is not None
    gaussian, dt = KalmanFilter(problem, ranks), result.refinement["dt"]
    ranged = any(state.initial[0] is not state.initial[1] for state in problem.model.states.values())
    gaussian.censor(estimate_in(result), dt)
    return Objective(gaussian, all_pieces(problem.recordings, ranged and not gaussian.linear), dt, Ranks())


def normal_draws(result: Result, count: int) -> Floats:
    """Draws x free parameters with the fit's correlations, whose 95% ranges are its intervals.

    A parameter that the data do not determine is uniform within its bounds.
    """
    from scipy.special import ndtr

    assert result.correlation is not None
    values, vectors = np.linalg.eigh(result.correlation)
    deviates = np.random.default_rng(result.settings.seed).standard_normal((count, len(values)))
    draws = deviates @ (vectors * np.sqrt(np.maximum(values, 0))).T
    for column, each in zip(draws.T, result.parameters.values(), strict=True):
        if each.interval is None:
            column[:] = each.bounds[0] + ndtr(column) * (each.bounds[1] - each.bounds[0])
        else:
            reach = np.where(column < 0, each.estimate - each.interval[0], each.interval[1] - each.estimate)
            column[:] = np.clip(each.estimate + column * reach / _Z, *each.bounds)
    return draws
