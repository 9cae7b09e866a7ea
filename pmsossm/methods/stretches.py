"""Stretches of time that the filter can take one at a time, so that a single start keeps many ranks busy.

Each begins with a run-in, which is as long as the filter is seen to need to forget how it began.
"""

import dataclasses
import math
from itertools import pairwise

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.pieces import Piece, samples_in
from pmsossm.methods.objective import Objective


def in_stretches(pieces: list[Piece], run_in: int) -> list[Piece]:
    """Each piece in a power of two of them, which most numbers of ranks share evenly. 0 leaves them whole."""
    shortest, found = max(constants.RUN_INS * run_in, samples_in(pieces) / constants.MOST_STRETCHES), []
    for piece in pieces:
        first = piece.start + piece.skipped
        count = 2 ** int(math.log2(max((piece.stop - first) / shortest, 1))) if run_in else 1
        cuts = np.linspace(first, piece.stop, count + 1).astype(int).tolist()
        found.append(dataclasses.replace(piece, stop=cuts[1]))
        found += [Piece(piece.recording, start - run_in, stop, run_in) for start, stop in pairwise(cuts[1:])]
    return found


def shortest_run_in(whole: Objective, point: Floats) -> int:
    """Collective. With it, stretches give the forecasts that whole pieces give at `point`; 0 if none does."""
    run_in, expected = constants.SHORTEST_RUN_IN, None
    while (stretches := in_stretches(whole.pieces, run_in)) != whole.pieces:
        expected = whole.forecasts(point) if expected is None else expected
        change = dataclasses.replace(whole, pieces=stretches).forecasts(point) - expected
        if whole.ranks.broadcast(bool((change**2).sum() < constants.FORGOTTEN)):
            return run_in
        run_in *= 2
    return 0
