"""The maximum of a simulated log-likelihood, by rounds of runs through which a quadratic is fitted.

It works in levels. The first finds the neighbourhood with a long step. Each later one has
half the step, or more particles, and fits only its own runs.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.optimise.surface import Region, Surface, central, coefficients

GOING, FOUND, OUT_OF_RUNS, TOO_NOISY, NO_SUMMIT = range(5)
LEAST_ROUNDS = 5  # about what an easy search takes
# The summit's distance in radii, and the factor by which the widths are off, for the points to have held it.
_NEAR, _HELD = (0.7, 2.0), (0.5, 1.5)
_MOST_ERROR = 0.2  # the variance that Monte Carlo error adds to a parameter's, as a share of it
_NOISY = 2.0  # times the noise aimed at: beyond it, more particles help more than more runs
_MOST_ROUNDS = 12  # of one level
_MOST_GROWTH, _MOST_PARTICLES = 4, 64  # times the last level's particles, and the first level's
_SETTLED = 2.0  # standard deviations that halving the step may move the summit; a third of that remains


def round_size(size: int) -> int:
    """Enough runs to fit a quadratic of `size` parameters, and to see their noise."""
    return 4 * math.ceil(0.3 * coefficients(size) + 1.5)


@dataclass
class SurfaceSearch:
    """Every field is a number or an array, and goes into a checkpoint."""

    centre: Floats
    axes: Floats
    particles: int
    dt: float
    noise: float  # the standard deviation of a run's log-likelihood that is aimed at
    prior: float  # the information that the bounds give
    most_runs: int
    seed: int
    points: Floats = field(default_factory=lambda: np.empty(0))  # of this level
    values: Floats = field(default_factory=lambda: np.empty(0))  # of the first of them
    coarse: Floats = field(default_factory=lambda: np.empty(0))  # the summit at twice the step, if known
    coarse_error: Floats = field(default_factory=lambda: np.empty(0))
    growth: float = 1.0
    runs: int = 0
    status: int = GOING

    @property
    def region(self) -> Region:
        # Noisier values need a larger fall to show the curvature.
        return Region(self.centre, self.axes, math.sqrt(max(2 * len(self.centre) + 1, 6) * self.noise / 1.5))

    @property
    def rounds(self) -> int:
        return len(self.points) // round_size(len(self.centre))

    @property
    def waiting(self) -> Floats:
        return self.points[len(self.values) :]

    def surface(self) -> Surface | None:
        return Surface.through(self.points, self.values, self.region)

    def error(self, surface: Surface) -> Floats:
        return surface.monte_carlo_error(self.prior, np.random.default_rng([self.seed, self.runs, 1]))

    def tell(self, values: Floats) -> None:
        self.values, self.runs = np.append(self.values, values), self.runs + len(values)

    def plan(self) -> None:
        """Once no point is waiting: end, or place the next round."""
        if len(self.points):
            self._judge()
        size = len(self.centre)
        if self.status == GOING and self.runs + round_size(size) > self.most_runs:
            self.status = OUT_OF_RUNS
        if self.status == GOING:
            earlier, rng = self.points.reshape(-1, size), np.random.default_rng([self.seed, self.runs])
            self.points = np.vstack([earlier, self.region.design(round_size(size), earlier, rng)])

    def _judge(self) -> None:
        if (surface := self.surface()) is None:  # in most runs every particle died
            self.axes = self.axes / 4
            self.status = TOO_NOISY if self.rounds >= 3 else GOING
            return
        first, (distance, factor) = not len(self.coarse), surface.mismatch(self.prior)
        held = all(np.less((distance, factor), _NEAR if first else _HELD))
        summit, information = surface.summit(self.prior)
        excess = surface.noise / self.noise
        if held and not first and self.rounds > 1 and excess < _NOISY:
            error = self.error(surface)
            if (np.diag(error) < _MOST_ERROR * np.diag(np.linalg.inv(information))).all():
                shift = summit - self.coarse
                if (
                    shift @ information @ shift - np.sum(information * (error + self.coarse_error))
                    < _SETTLED**2
                ):
                    self.status = FOUND
                    return
                self._halve_step(surface, excess**2)
                return
        if held and first and excess < 2 * _NOISY:
            self._halve_step(surface, excess**2)
            return
        self._move(surface)
        # A region that is far too wide looks noisy too, so until it holds, only runs at one point count.
        if not held:
            excess = 1.5 * float(self._at_centres().std(axis=1, ddof=1).min()) / self.noise
        if self.rounds > (1 if held else 3) and not excess <= _NOISY * (1 + first):
            self._begin_level(4)
        elif self.rounds >= _MOST_ROUNDS:
            self.status = NO_SUMMIT

    def _at_centres(self) -> Floats:
        """Rounds x the values at each one's centre."""
        count = round_size(len(self.centre))
        return np.maximum(self.values.reshape(-1, count)[:, : central(count)], -1e100)

    def _move(self, surface: Surface) -> None:
        """Towards the summit; or back, if the last move led downhill."""
        region, heights = surface.next_region(self.prior), np.median(self._at_centres(), axis=1)
        self.centre, self.axes = region.centre, region.axes
        if heights[-1] < heights.max() - 2 * self.noise:
            self.centre = self.points[heights.argmax() * round_size(len(self.centre))]

    def _halve_step(self, surface: Surface, growth: float) -> None:
        self.coarse, self.coarse_error = surface.summit(self.prior)[0], self.error(surface)
        self.dt /= 2
        self._move(surface)
        self._begin_level(min(max(growth, 1), _MOST_GROWTH, _MOST_PARTICLES / self.growth))

    def _begin_level(self, growth: float) -> None:
        self.growth *= growth
        if self.growth > 1.001 * _MOST_PARTICLES:
            self.status = TOO_NOISY
            return
        self.particles = 32 * round(self.particles * growth / 32)
        self.points, self.values = np.empty(0), np.empty(0)
