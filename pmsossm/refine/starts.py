"""Where refinement starts, as points in the unit cube."""

import numpy as np

from pmsossm.refine.coordinates import Coordinates
from pmsossm.refine.outcome import Floats
from pmsossm.settings.parameters import ParameterSpace
from pmsossm.smoother.output import Outcome

_LATE_PATH, _POPULATION = 12, 2  # the early path is as poor a start as a random point
_SCATTER = 0.08


def choose_starts(outcome: Outcome, coordinates: Coordinates, count: int, seed: int) -> Floats:
    """The smoother's estimate, points of its late path and its population, and more scattered about them."""
    candidates = outcome.candidates
    found = np.vstack([outcome.estimate, candidates[:_LATE_PATH:2], candidates[-_POPULATION:]])
    return _filled_up(coordinates.to_cube(found), count, seed)


def around_the_middle(space: ParameterSpace, count: int, seed: int) -> Floats:
    middle = space.from_search(space.to_search([space.lower, space.upper]).mean(axis=0, keepdims=True))
    return _filled_up(Coordinates(space).to_cube(middle), count, seed)


def _filled_up(points: Floats, count: int, seed: int) -> Floats:
    more = np.resize(points, (max(count - len(points), 0), points.shape[1]))
    more = more + _SCATTER * np.random.default_rng(seed).standard_normal(more.shape)
    return np.vstack([points, 1 - np.abs(1 - np.abs(more))])[:count]
