"""Profile likelihoods: the best fit that is left when one parameter is held away from its estimate."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.methods.intervals import PRIOR_INFORMATION, inverse
from pmsossm.methods.jackknife import reaches
from pmsossm.methods.objective import Objective
from pmsossm.optimise.steps import trial_points
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share

_Z = 1.959964
_REACH = 3.0  # standard deviations that the first grid spans on each side
_LEAST_GAIN, _MOST_ITERATIONS = 0.005, 50


class Profile(NamedTuple):
    values: Floats  # natural units, rising
    falls: Floats  # of the log-likelihood from the estimate's; below 0 where the fit is better
    interval: tuple[float, float]
    open: tuple[bool, bool]  # whether each end is the bound, and not set by the data
    inflation: float  # of the variance by misfit; the falls are divided by it


def profiles(
    objective: Objective, point: Floats, columns: Sequence[int], side: int, ranks: Ranks, *, misfit: bool
) -> list[Profile]:
    """Collective. `side` points to each side, and more where the profile has not yet left the interval.

    Under `misfit` each profile is scaled so that its curvature is the jackknife's.
    """
    slopes = ranks.on_root(lambda: objective.slopes(point))
    covariance = ranks.on_root(
        lambda: inverse(np.nan_to_num(slopes.information) + PRIOR_INFORMATION * np.eye(len(point)))
    )
    inflation = np.ones(len(point))
    if misfit:
        plain, widest = ranks.on_root(lambda: reaches(objective, point, slopes.information))
        inflation = (widest / plain) ** 2
    found = {column: {float(point[column]): (point, slopes.value)} for column in columns}

    def grid(column: int, last: float, span: float) -> list[tuple[int, float]]:
        places = np.unique(np.clip(last + span * np.arange(1, side + 1) / side, 0, 1))
        return [(column, place) for place in places.tolist() if place not in found[column]]

    def task(item: tuple[int, float]) -> tuple[Floats, float]:
        column, place = item
        near = found[column][min(found[column], key=lambda known: abs(known - place))][0]
        ridge = covariance[column] / covariance[column, column] * (place - near[column])
        starts = np.clip(near + np.outer([1, 0.5, 0], ridge), 0, 1)
        starts[:, column] = place
        return _climb(
            objective, starts[objective.values(starts).argmax()], column, _LEAST_GAIN * inflation[column]
        )

    reach = _REACH * np.sqrt(np.diag(covariance) * inflation)
    items = [item for c in columns for sign in (-1, 1) for item in grid(c, point[c], sign * reach[c])]
    while items:
        for (column, place), best in zip(items, share(ranks, task, items), strict=True):
            found[column][place] = best
        items = [
            item
            for column, known in found.items()
            for end in (min(known), max(known))
            if slopes.value - known[end][1] < inflation[column] * _Z**2 / 2
            for item in grid(column, end, 2 * (end - point[column]))
        ]
    return [_profile(objective, c, found[c], slopes.value, float(inflation[c])) for c in columns]


def _climb(objective: Objective, point: Floats, held: int, least_gain: float) -> tuple[Floats, float]:
    earlier, value = point, -np.inf
    for _ in range(_MOST_ITERATIONS):
        slopes = objective.slopes(point)
        gradient = np.where(np.arange(len(point)) == held, np.nan, slopes.gradient)  # so it is not moved
        trials = trial_points(point, earlier, dataclasses.replace(slopes, gradient=gradient), 10.0)
        values, value = objective.values(trials), slopes.value
        if not values.max() > value + least_gain:
            break
        earlier, point, value = point, trials[values.argmax()], float(values.max())
    return point, value


def _profile(
    objective: Objective, column: int, known: dict[float, tuple[Floats, float]], top: float, inflation: float
) -> Profile:
    points, heights = (
        np.array(each) for each in zip(*(known[place] for place in sorted(known)), strict=True)
    )
    values = objective.cube.to_natural(points)[:, column]
    # The root of twice the fall is nearly straight, so it is what is interpolated.
    roots = np.sqrt(2 * np.minimum((heights.max() - heights) / inflation, 1e6))
    first, last = np.flatnonzero(roots < _Z)[[0, -1]].tolist()
    is_open = first == 0, last == len(values) - 1
    low, high = (
        float(values[at] if bound else np.interp(_Z, roots[[at, beyond]], values[[at, beyond]]))
        for at, beyond, bound in zip((first, last), (first - 1, last + 1), is_open, strict=True)
    )
    return Profile(values, (top - heights) / inflation, (low, high), is_open, inflation)
