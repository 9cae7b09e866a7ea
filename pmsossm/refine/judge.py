"""The particle filter at fixed parameters, which assumes no Gaussian, as the judge of the Gaussian filter."""

import dataclasses
import math

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.errors import RunError
from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.pieces import Piece
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother

_PARTICLES_PER_STATE, _LEAST_PARTICLES = 32, 512
_BLOCKS = 40  # stretches of the data, long enough to count as independent
_IMPOSSIBLE = -1e6  # stands for the log density of an observation that no particle survived


def particle_terms(
    problem: SmootherProblem, estimate: Floats, piece: Piece, dt: float, ranks: Ranks
) -> Floats:
    """Collective. The log density of each counted sample of `piece`, given those before it."""
    changes = {
        "particles": max(_LEAST_PARTICLES, _PARTICLES_PER_STATE * len(problem.model.states)),
        "lag": 0,
        "integrator": "exponential",
        "dt": dt,
        "resample_below": 0.5,
    }
    alone = dataclasses.replace(
        problem.at(estimate),
        recordings=(piece.cut_from(problem.recordings),),
        settings=problem.settings.model_copy(update=changes),
    )
    terms, smoother = np.full(alone.steps, _IMPOSSIBLE), Smoother(alone, ranks)
    try:
        while not smoother.done:
            smoother.run()
            rows, _ = smoother.drain()
            terms[rows.start : rows.start + len(rows.log_likelihood)] = rows.log_likelihood
    except RunError:  # every particle died, on all ranks at once
        terms[:] = _IMPOSSIBLE
    return terms[piece.skipped :]


def advantage(first: list[Floats], second: list[Floats], least: float, errors: float) -> float:
    """By how much the log densities `first` sum to more than `second`; 0 unless that is clear."""
    differences = np.concatenate(first) - np.concatenate(second)
    sums = np.array([block.sum() for block in np.array_split(differences, min(_BLOCKS, len(differences)))])
    return float(sums.sum()) if sums.sum() > max(least, errors * sums.std() * math.sqrt(len(sums))) else 0.0
