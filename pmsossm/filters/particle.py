"""The particle filter at fixed parameters, which assumes no Gaussian."""

import copy
import dataclasses
from typing import Self

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.errors import RunError
from pmsossm.filters.pieces import Piece
from pmsossm.kernels.cache import load_libraries
from pmsossm.parallel.ranks import Ranks
from pmsossm.problem import Problem
from pmsossm.settings.schema import SmootherSettings
from pmsossm.smoother.population import recipes
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother


def filtering(problem: Problem, settings: SmootherSettings) -> SmootherProblem:
    particles = max(constants.LEAST_PARTICLES, constants.PARTICLES_PER_STATE * len(problem.model.states))
    own = {"lag": 0, "integrator": "exponential", "resample_below": 0.5}
    return SmootherProblem.of(problem, settings).with_settings(
        particles=min(particles, constants.MOST_PARTICLES), **own
    )


class ParticleFilter:
    """Of `settings` it takes the proposal and the precision."""

    lanes = 1

    def __init__(self, problem: Problem, ranks: Ranks, settings: SmootherSettings) -> None:
        self.problem = filtering(problem, settings)
        load_libraries(recipes(self.problem), ranks)

    def varied(self, particles: int, run: int) -> Self:
        """The same filter with other particles, and random numbers that only this `run` has."""
        other, problem = copy.copy(self), self.problem
        seed = int(np.random.SeedSequence([problem.seed, run]).generate_state(1, np.uint64)[0] >> 1)
        settings = problem.settings.model_copy(update={"particles": particles})
        other.problem = dataclasses.replace(problem, seed=seed, settings=settings)
        return other

    def at(self, value: Floats, piece: Piece, dt: float) -> SmootherProblem:
        return dataclasses.replace(
            self.problem.at(value),
            recordings=(piece.cut_from(self.problem.recordings),),
            settings=self.problem.settings.model_copy(update={"dt": dt}),
        )

    def log_likelihoods(self, values: Floats, piece: Piece, dt: float) -> Floats:
        return np.array([self.log_densities(value, piece, dt, Ranks()).sum() for value in values])

    def log_densities(self, value: Floats, piece: Piece, dt: float, team: Ranks) -> Floats:
        """Collective within `team`. Of each counted sample, given those before it."""
        alone = self.at(value, piece, dt)
        terms, smoother = np.empty(alone.steps), Smoother(alone, team)
        try:
            while not smoother.done:
                smoother.run()
                rows, _ = smoother.drain()
                terms[rows.start : rows.start + len(rows.log_likelihood)] = rows.log_likelihood
        except RunError:  # every particle died, on all ranks at once
            terms[:] = -np.inf
        return terms[piece.skipped :]
