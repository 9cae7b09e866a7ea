"""The particle filter's check of an estimate that the Gaussian filter has found."""

import math
from typing import NamedTuple

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import LOG_DENSITY
from pmsossm.filters.particle import ParticleFilter
from pmsossm.methods.objective import Objective
from pmsossm.methods.smoothing import PARTICLES_PER_RANK
from pmsossm.parallel.tasks import share_among_teams

_IMPOSSIBLE = -1e6  # stands for the log density of an observation that no particle survived
# Differences in log density are clipped, so that one lost spike does not decide. With `hh` the ratio is below
# 1.5 up to 2 mV of noise, and above 3 from 10 mV, where the Gaussian intervals held 84% of the true values.
_CLIP, _DISCORD = 0.3, 2.5


class Comparison(NamedTuple):
    """Differences in log-likelihood; each is 0 unless it is clear."""

    gain: float = 0.0  # of the refined estimate over the smoother's
    loss: float = 0.0  # the other way round
    roughness: float = 0.0  # what the Gaussian filter loses against the particle filter
    discord: bool = (
        False  # its forecasts differ from the particle filter's, far more than two runs of that do
    )


def compare(particles: ParticleFilter, gaussian: Objective, point: Floats, smoothed: Floats) -> Comparison:
    """Collective. On the pieces of `gaussian`, at its step."""
    refined, others = _by_particles(particles, gaussian, gaussian.cube.to_natural(point), smoothed)
    prior = gaussian.filter.problem.space.log_prior
    lead = refined - others + (prior(gaussian.cube.to_natural(point)) - prior(smoothed)) / len(refined)
    found = Comparison(_clear(lead, *constants.DIFFERENT), _clear(-lead, *constants.DIFFERENT))
    if gaussian.filter.linear:
        return found
    own = _by_gaussian(gaussian, point)
    found = found._replace(roughness=_clear(refined - own, *constants.ROUGHER))
    if found.roughness:
        return found
    other = particles.varied(particles.problem.particles, 0)
    (again,) = _by_particles(other, gaussian, gaussian.cube.to_natural(point))
    first, second = (np.clip(each - own, -_CLIP, _CLIP) for each in (refined, again))
    shared, noise = (first * second).sum(), 0.5 * ((first - second) ** 2).sum()
    return found._replace(discord=bool(shared > max(_DISCORD * noise, 1)))


def roughness_at(particles: ParticleFilter, gaussian: Objective, point: Floats) -> float:
    """Collective. That part of a `Comparison` alone."""
    (found,) = _by_particles(particles, gaussian, gaussian.cube.to_natural(point))
    return _clear(found - _by_gaussian(gaussian, point), *constants.ROUGHER)


def _by_particles(particles: ParticleFilter, gaussian: Objective, *values: Floats) -> list[Floats]:
    """At each of `values`, the log density of each sample."""
    terms = share_among_teams(
        gaussian.ranks,
        lambda task, team: np.maximum(particles.log_densities(*task, gaussian.dt, team), _IMPOSSIBLE),
        [(value, piece) for value in values for piece in gaussian.pieces],
        particles.problem.particles // PARTICLES_PER_RANK,
    )
    return np.split(np.concatenate(terms), len(values))


def _by_gaussian(gaussian: Objective, point: Floats) -> Floats:
    pairs = zip(gaussian.pieces, gaussian.innovations(point), strict=True)
    return np.concatenate([np.nansum(each[LOG_DENSITY, piece.skipped :], axis=1) for piece, each in pairs])


def _clear(differences: Floats, least: float, errors: float) -> float:
    blocks = np.array_split(differences, min(constants.COMPARED_BLOCKS, len(differences)))
    sums = np.array([block.sum() for block in blocks])
    return float(sums.sum()) if sums.sum() > max(least, errors * sums.std() * math.sqrt(len(sums))) else 0.0
