"""Intervals that allow for errors which are correlated in time, or of the wrong size.

The data are cut into blocks, and the estimate is moved, by one scoring step, to where it would lie without
each. The scatter of those moves is a sandwich estimate that needs only the blocks to be independent. Unlike
the plain one, it does not shrink where a few blocks alone determine a parameter.
"""

import dataclasses

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.pieces import Piece
from pmsossm.methods.intervals import PRIOR_INFORMATION, Uncertainty, inverse
from pmsossm.methods.objective import Objective
from pmsossm.parallel.tasks import share

# Blocks, and Student's 97.5% point for so many. Many give a steady answer; few allow for slow errors too.
_CUTS = {64: 1.998, 16: 2.131}
_FINEST = max(_CUTS)
_UNDETERMINED_REACH = 0.4  # in the unit cube: past it, the bounds say more than the data


def reaches(objective: Objective, point: Floats, information: Floats) -> tuple[Floats, Floats]:
    """Collective. Half the width of each interval in the unit cube: by the information, and the widest."""
    whole = np.nan_to_num(information, posinf=0.0, neginf=0.0) + PRIOR_INFORMATION * np.eye(len(point))
    gradients, informations = _by_block(objective, point)
    gradients -= gradients.mean(axis=0)  # on a bound they do not add up to 0
    plain = reach = 2 * np.sqrt(np.diag(inverse(whole)))
    for count, quantile in _CUTS.items():
        blocks = (each.reshape(count, -1, *each.shape[1:]).sum(axis=1) for each in (gradients, informations))
        moves = np.array([_without(whole, own) @ gradient for gradient, own in zip(*blocks, strict=True)])
        reach = np.maximum(reach, quantile * np.sqrt((count - 1) * moves.var(axis=0)))
    return plain, reach


def widened(found: Uncertainty, objective: Objective, point: Floats, information: Floats) -> Uncertainty:
    """Collective. No interval becomes narrower."""
    plain, reach = reaches(objective, point, information)
    low, high = objective.cube.interval(point, reach).T
    interval = np.column_stack(
        [np.minimum(found.interval[:, 0], low), np.maximum(found.interval[:, 1], high)]
    )
    undetermined = found.undetermined | (reach > _UNDETERMINED_REACH)
    interval[undetermined] = np.nan
    pressure = found.pressure * (plain / reach) ** 2
    return dataclasses.replace(found, interval=interval, undetermined=undetermined, pressure=pressure)


def _without(whole: Floats, own: Floats) -> Floats:
    rest = whole - own
    np.fill_diagonal(rest, np.maximum(np.diag(rest), PRIOR_INFORMATION))  # against rounding
    return inverse(rest)


def _by_block(objective: Objective, point: Floats) -> tuple[Floats, Floats]:
    """The gradient and the information of each of the finest blocks, which run on from piece to piece."""
    recordings, size = objective.filter.problem.recordings, len(point)
    counts = [
        sum(
            int(np.isfinite(y[piece.skipped :]).sum())
            for y in piece.cut_from(recordings).observations.values()
        )
        for piece in objective.pieces
    ]

    @np.errstate(all="ignore")
    def of_piece(task: tuple[Piece, int]) -> list[tuple[int, Floats, Floats]]:
        piece, at = task
        sums: dict[int, tuple[Floats, Floats]] = {}
        for chunk in objective.sensitivities(point, piece):
            blocks = np.arange(at, at := at + len(chunk.standard)) * _FINEST // sum(counts)
            for block in np.unique(blocks).tolist():
                part, (gradient, information) = chunk.rows(blocks == block), sums.get(block, (0.0, 0.0))
                sums[block] = gradient + part.gradient, information + part.products(part)
        return [(block, *each) for block, each in sums.items()]

    tasks = list(zip(objective.pieces, np.cumsum([0, *counts[:-1]]).tolist(), strict=True))
    gradients, informations = np.zeros((_FINEST, size)), np.zeros((_FINEST, size, size))
    for sums in share(objective.ranks, of_piece, tasks):
        for block, gradient, information in sums:
            gradients[block] += gradient
            informations[block] += information
    return gradients, informations
