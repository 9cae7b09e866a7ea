"""The particle filter's log-likelihood as a noisy function on the unit cube, worked out by all ranks."""

from collections.abc import Sequence

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.particle import ParticleFilter
from pmsossm.filters.pieces import Piece, all_pieces, residual_tables
from pmsossm.filters.rank_residuals import rank_residuals
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.smoothing import PARTICLES_PER_RANK
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share, share_among_teams
from pmsossm.problem import Problem
from pmsossm.settings.schema import SmootherSettings


class ParticleObjective:
    """All calls are collective. A run's number sets its random numbers, so any ranks give the same bits."""

    def __init__(self, problem: Problem, ranks: Ranks, settings: SmootherSettings) -> None:
        self.filter, self.cube = ParticleFilter(problem, ranks, settings), Coordinates(problem.space)
        self._problem, self._ranks = problem, ranks
        # An initial range is a guess, often made from a noisy first sample, so the start does not count.
        settle = any(state.initial[0] is not state.initial[1] for state in problem.model.states.values())
        self.pieces = all_pieces(problem.recordings, settle)

    @property
    def at_once(self) -> int:
        """The fewest runs that give every rank a task."""
        return self._ranks.size // np.gcd(self._ranks.size, len(self.pieces)).item()

    def values(self, points: Floats, runs: Sequence[int], particles: int, dt: float) -> Floats:
        """With the log prior."""
        natural = self.cube.to_natural(points)

        def task(item: tuple[int, int], team: Ranks) -> float:
            row, index = item
            own = self.filter.varied(particles, runs[row] * len(self.pieces) + index)
            return float(own.log_densities(natural[row], self.pieces[index], dt, team).sum())

        items = list(np.ndindex(len(points), len(self.pieces)))
        found = share_among_teams(self._ranks, task, items, particles // PARTICLES_PER_RANK)
        totals = np.reshape(found, (len(points), -1)).cumsum(axis=1)[:, -1]
        return totals + self._problem.space.log_prior(natural)

    def residuals(self, point: Floats, particles: int, dt: float) -> tuple[Floats, ...]:
        """For each recording, samples x observations."""
        value = self.cube.to_natural(point)

        def task(item: tuple[int, Piece]) -> Floats:
            return rank_residuals(self.filter.varied(particles, item[0]).at(value, item[1], dt))[None]

        found = share(self._ranks, task, list(enumerate(self.pieces)))
        return residual_tables(self._problem.recordings, self.pieces, found)
