"""The free run as a filter: the states follow the model alone, and all error is the observations'."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.filters.pieces import Piece
from pmsossm.kernels.free_run import LOG_DENSITY, FreeRun
from pmsossm.kernels.layout import BLOCK, Precision
from pmsossm.parallel.ranks import Ranks
from pmsossm.problem import Problem


class FreeRunFilter:
    def __init__(self, problem: Problem, ranks: Ranks, precision: Precision = "double") -> None:
        self.problem, self.lanes = problem, BLOCK[precision]
        self._run = FreeRun(problem.model, "exponential", precision, ranks)

    def chunks(
        self, values: Floats, piece: Piece, dt: float, wanted: Sequence[str]
    ) -> Iterator[tuple[slice, NDArray[Any]]]:
        """As `FreeRun.chunks`, from the piece's first sample."""
        recording, columns = piece.cut_from(self.problem.recordings), self.problem.columns(values)
        return self._run.chunks(columns, recording, dt, wanted, lanes=len(values))

    @np.errstate(all="ignore")
    def log_likelihoods(self, values: Floats, piece: Piece, dt: float) -> Floats:
        total = np.zeros(len(values))
        for part, terms in self.chunks(values, piece, dt, [LOG_DENSITY]):
            total += terms[max(piece.skipped - part.start, 0) :, 0].sum(axis=0, dtype=np.float64)
        return np.where(np.isfinite(total), total, -np.inf)
