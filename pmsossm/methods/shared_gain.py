"""Intervals from a Kalman filter whose lanes share one gain."""

import dataclasses

import numpy as np

from pmsossm.arrays import Floats, Indices
from pmsossm.filters.colouring import Colouring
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
    lanes = objective.filter.colouring
    added = _added_by_gain(objective, point, probes, np.tile(range(_PROBES), (len(lanes.owners), 1)))
    share = objective.ranks.on_root(
        lambda: ((root @ added) ** 2).sum() / ((probes @ information) * probes).sum()
    )
    if share < _NEGLIGIBLE**2:
        return slopes
    signs = np.sign(objective.nudges(point))
    bread = information + _added_by_gain(objective, point, lanes.moves(signs), lanes.owners) * signs

    def corrected() -> Slopes:
        turn = np.linalg.solve(information, bread)
        godambe = bread.T @ turn - PRIOR_INFORMATION * unit
        return dataclasses.replace(slopes, information=godambe, scatter=turn.T @ slopes.scatter @ turn)

    return objective.ranks.on_root(corrected)


def _added_by_gain(objective: Objective, point: Floats, directions: Floats, owners: Indices) -> Floats:
    """What the gain's own change takes from the gradient, per unit moved: a column for each of `owners`.

    They are the parameters, or the probes, that each direction stands for in each observation.
    """
    nudges, lanes = objective.nudges(point), objective.filter.colouring
    lengths = np.abs(nudges[0]) / np.abs(directions).max(axis=1)
    lengths *= np.where((directions * nudges).sum(axis=1) < 0, -1, 1)  # mostly away from the bounds

    def task(rows: slice, piece: Piece, _: Ranks) -> Floats:
        moved, size = point + lengths[rows, None] * directions[rows], lanes.lanes
        held = objective.differences(point, np.vstack([point + lanes.moves(nudges), moved]), piece)
        own = objective.differences(point, moved, piece, own_gains=True)
        pairs = zip(*(objective.for_colours(each, piece) for each in (held, own)), strict=True)
        sums = sum(a.products(b)[..., :size, :] - a.products(a)[..., :size, size:] for a, b in pairs)
        return lanes.total(sums / lengths[rows], Colouring(np.arange(owners.max() + 1), owners[:, rows]))

    groups = [slice(at, at + 4 * _PROBES) for at in range(0, len(directions), 4 * _PROBES)]
    return np.sum(summed(objective.ranks, task, groups, objective.pieces), axis=0) / nudges[:, None]
