"""Intervals from a Kalman filter whose lanes share one gain."""

import dataclasses

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.pieces import Piece
from pmsossm.methods.intervals import PRIOR_INFORMATION
from pmsossm.methods.objective import Objective
from pmsossm.optimise.steps import Slopes
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import summed

_PROBES = 2
_NEGLIGIBLE = 0.03  # a share of the information, which changes an interval by as much


def with_moving_gain(objective: Objective, point: Floats, slopes: Slopes) -> Slopes:
    """A shared gain stays put in the slopes, but moves with the estimate, and that can change its spread.

    A few directions are tried with gains of their own. If those matter, all are, and the information
    becomes Godambe's.
    """
    if not (objective.filter.shares_gain and np.isfinite(slopes.information).all()):
        return slopes
    unit = np.eye(len(point))
    information = slopes.information + PRIOR_INFORMATION * unit
    root = objective.ranks.on_root(lambda: np.linalg.inv(np.linalg.cholesky(information)))
    probes = objective.ranks.on_root(
        lambda: np.random.default_rng(0).standard_normal((_PROBES, len(point))) @ root
    )
    added = _added_by_gain(objective, point, probes)
    share = objective.ranks.on_root(
        lambda: ((root @ added) ** 2).sum() / ((probes @ information) * probes).sum()
    )
    if share < _NEGLIGIBLE**2:
        return slopes
    bread = information + _added_by_gain(objective, point, unit)

    def corrected() -> Slopes:
        turn = np.linalg.solve(information, bread)
        godambe = bread.T @ turn - PRIOR_INFORMATION * unit
        return dataclasses.replace(slopes, information=godambe, scatter=turn.T @ slopes.scatter @ turn)

    return objective.ranks.on_root(corrected)


def _added_by_gain(objective: Objective, point: Floats, directions: Floats) -> Floats:
    """A column for each direction: what the gain's own change takes from the gradient, per unit moved."""
    nudges, size = objective.nudges(point), len(point)
    lengths = np.abs(nudges[0]) / np.abs(directions).max(axis=1)
    lengths *= np.where((directions * nudges).sum(axis=1) < 0, -1, 1)  # mostly away from the bounds

    def task(rows: slice, piece: Piece, _: Ranks) -> Floats:
        moved = point + lengths[rows, None] * directions[rows]
        held = objective.differences(point, np.vstack([point + np.diag(nudges), moved]), piece)
        pairs = zip(held, objective.differences(point, moved, piece, own_gains=True), strict=True)
        return sum(a.products(b)[:size] - a.products(a)[:size, size:] for a, b in pairs) / lengths[rows]

    groups = [slice(at, at + 4 * _PROBES) for at in range(0, len(directions), 4 * _PROBES)]
    return np.hstack(summed(objective.ranks, task, groups, objective.pieces)) / nudges[:, None]
