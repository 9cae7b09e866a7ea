"""Where refinement starts: the smoother's estimate, and points of its late path and its population."""

import numpy as np

from pmsossm.refine.coordinates import Coordinates
from pmsossm.refine.outcome import Floats
from pmsossm.smoother.output import Outcome

_LATE_PATH, _POPULATION = 12, 2  # the early path is as poor a start as a random point
_SCATTER = 0.08  # in the unit cube


def choose_starts(outcome: Outcome, coordinates: Coordinates, count: int, seed: int) -> Floats:
    """Points in the unit cube. The first is the smoother's estimate; the later ones are scattered."""
    candidates = outcome.candidates
    found = np.vstack([outcome.estimate, candidates[1:_LATE_PATH:2], candidates[-_POPULATION:]])
    points = coordinates.to_cube(found)
    more = np.resize(points, (max(count - len(points), 0), points.shape[1]))
    more = more + _SCATTER * np.random.default_rng(seed).standard_normal(more.shape)
    return np.vstack([points, 1 - np.abs(1 - np.abs(more))])[:count]
