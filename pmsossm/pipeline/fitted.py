"""A finished fit as a problem again, for the commands that go on from its estimate."""

import os

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.errors import InputError
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.methods.clamp import whole_recordings
from pmsossm.methods.objective import Objective
from pmsossm.methods.rig_pieces import counted_pieces
from pmsossm.neuro.rig.found import Rig
from pmsossm.parallel.ranks import Ranks
from pmsossm.problem import Problem
from pmsossm.results.result import Result, load_result
from pmsossm.settings.parameters import ParameterSpace

GivenFit = Result | str | os.PathLike[str]
_Z = 1.959964


def opened(fit: GivenFit) -> Result:
    """Refuses what is not complete."""
    result = fit if isinstance(fit, Result) else load_result(fit)
    if not result.complete:
        raise InputError(f"{result.path}: the fit is not complete; continue it with `fit --resume`")
    return result


def problem_in(result: Result) -> Problem:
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


def summit_in(result: Result, ranks: Ranks) -> tuple[Objective, Floats]:
    """Collective. What refinement maximised, whose calls run on the calling rank alone, and where."""
    with ranks.together():
        cell, rig = problem_in(result), Rig.of(result.rig)
    assert result.refinement is not None
    problem = rig.free_in(cell)
    gaussian, dt = KalmanFilter(problem, ranks), result.refinement["dt"]
    estimate = np.array([{**result.values, **rig.values}[name] for name in problem.space.free])
    gaussian.censor(estimate, dt)
    if rig.terms:
        pieces = counted_pieces(cell)
    elif cell.is_noiseless_clamp:
        pieces = whole_recordings(cell)
    else:
        ranged = any(state.initial[0] is not state.initial[1] for state in cell.model.states.values())
        pieces = all_pieces(cell.recordings, ranged and not gaussian.linear)
    objective = Objective(gaussian, pieces, dt, Ranks())
    return objective, ranks.broadcast(objective.cube.to_cube(estimate))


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
