"""The parts of the data on which a rig's terms are tried, and fitted."""

import dataclasses

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.filters.pieces import Piece, all_pieces, lively_pieces
from pmsossm.problem import Problem

FEW_SAMPLES, MANY_SAMPLES = 8000, 70_000  # gross flaws are found cheaply on a few, and slight ones on more
_UNSETTLED = 5  # samples at the start, before the noise in a filter has built up


def counted_pieces(problem: Problem) -> list[Piece]:
    """Nearly all samples where the model states its start, since the first say most of the size of a hum."""
    ranged = any(low is not high for low, high in (state.initial for state in problem.model.states.values()))
    return [
        piece if ranged or piece.start else dataclasses.replace(piece, skipped=min(piece.skipped, _UNSETTLED))
        for piece in all_pieces(problem.recordings, True)
    ]


def part_of(recordings: tuple[Recording, ...], samples: int) -> list[Piece]:
    """The recordings' openings, unless they are dull: a piece cut later starts its slow states wrongly."""
    lively = lively_pieces(recordings, samples, True)

    def variance(pieces: list[Piece]) -> float:
        parts = (y for piece in pieces for y in piece.cut_from(recordings).observations.values())
        return sum(float(np.nanvar(y)) for y in parts if np.isfinite(y).any()) / len(pieces)

    if all(piece.start == 0 for piece in lively):
        return lively
    openings = all_pieces(tuple(each.part(slice(samples)) for each in recordings), True)
    openings.sort(key=lambda piece: -variance([piece]))
    count = int(np.searchsorted(np.cumsum([piece.stop for piece in openings]), 0.8 * samples)) + 1
    return openings[:count] if variance(openings[:count]) > 0.5 * variance(lively) else lively
