"""Where refinement starts, as points in the unit cube."""

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.intervals import PRIOR_INFORMATION, inverse
from pmsossm.problem import Problem
from pmsossm.smoother.output import Outcome

# The last mean, two from the late path, and a particle. The early path is no better than chance.
_CANDIDATES = [0, 3, 6, -1]


def smoothers_own(outcome: Outcome, coordinates: Coordinates) -> Floats:
    return coordinates.to_cube(np.vstack([outcome.estimate, outcome.candidates[_CANDIDATES]]))


def choose_starts(outcome: Outcome, coordinates: Coordinates, count: int, seed: int) -> Floats:
    """The smoother's own points mostly lead to one optimum, so the rest are scattered about them."""
    own = smoothers_own(outcome, coordinates)
    return np.vstack([own, scattered(own, max(count - len(own), 0), [seed, 0])])[:count]


def scattered(points: Floats, count: int, seed: list[int]) -> Floats:
    """In turn, far about `points`, and near the halfway points from them to the middle of the cube."""
    centres, inward = np.resize(points, (count, points.shape[1])), np.arange(count)[:, None] % 2 == 1
    return _jittered(
        np.where(inward, (centres + 0.5) / 2, centres), np.where(inward, constants.NEAR, constants.FAR), seed
    )


def around_the_middle(problem: Problem, count: int, seed: int) -> Floats:
    """The first is the middle of the bounds itself, on the scale of the smoother's search.

    The model's usual value takes its place, unless the run's bounds rule that out.
    """
    space = problem.space
    middle = space.from_search(space.to_search([space.lower, space.upper]).mean(axis=0, keepdims=True))
    usual = np.array([problem.model.parameters[name].usual for name in space.free], np.float64)
    middle = np.where((space.lower <= usual) & (usual <= space.upper), usual, middle)
    centres = Coordinates(space).to_cube(middle).repeat(count, axis=0)
    return _jittered(centres, np.where(np.arange(count)[:, None] > 0, constants.NEAR, 0.0), [seed, 0])


def _jittered(centres: Floats, spread: Floats, seed: list[int]) -> Floats:
    points = centres + spread * np.random.default_rng(seed).standard_normal(centres.shape)
    return np.clip(1 - np.abs(1 - np.abs(points)), 0, 1)


def along_ridges(point: Floats, information: Floats) -> Floats:
    """Far to both sides of an optimum, along the directions in which parameters best make up for each other.

    A second optimum often lies there, such as a larger conductance with a gate that opens less.
    """
    covariance, points = inverse(information + PRIOR_INFORMATION * np.eye(len(point))), []
    for _ in range(min(constants.RIDGES, len(point))):
        inflation = np.diag(covariance) * np.diag(information)
        index = inflation.argmax()
        if inflation[index] < constants.LEAST_INFLATION:
            break
        direction = covariance[index] / np.sqrt(covariance[index, index])
        points += [point + constants.RIDGE_REACH * direction, point - constants.RIDGE_REACH * direction]
        covariance = covariance - np.outer(direction, direction)
    return np.clip(np.reshape(points, (-1, len(point))), 0, 1)
