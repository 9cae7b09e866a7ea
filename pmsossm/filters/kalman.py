"""The extended Kalman filter."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm import constants
from pmsossm.arrays import Flags, Floats
from pmsossm.filters.censoring import uncensored
from pmsossm.filters.pieces import Piece
from pmsossm.kernels.batch import Batch, chunk_starts, sample_table
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.kalman import OUTLIER, kalman, outputs
from pmsossm.kernels.layout import BLOCK, Precision
from pmsossm.parallel.ranks import Ranks
from pmsossm.problem import Problem

ERROR, LOG_VARIANCE, LOG_DENSITY = range(3)
_KEPT_CHUNKS = 512


class KalmanFilter:
    def __init__(self, problem: Problem, ranks: Ranks, precision: Precision = "double") -> None:
        self.problem, self.precision, self.lanes = problem, precision, BLOCK[precision]
        compiled, observations = kalman(problem.model, precision), problem.model.observations
        self._kernel, self.linear = compiled.kernel, compiled.linear
        (self._library,) = load_libraries([self._kernel.recipe], ranks)
        self.normal = all(each.distribution == "normal" for each in observations.values())
        self._guarded = self.normal and not self.linear  # against its own linearisation
        self.outlier = constants.OUTLIER if self._guarded else 1e15
        self._rows = list(zip(*map(outputs, observations), strict=True))
        self._table = functools.lru_cache(_KEPT_CHUNKS)(self._make_table)
        self._counted = functools.cache(self._find_counted)
        self._censor: tuple[Floats, float] | None = None

    def _make_table(self, piece: Piece, dt: float, start: int) -> Floats:
        return sample_table(self.problem.model, piece.cut_from(self.problem.recordings), dt, start)

    def _run(self, values: Floats, piece: Piece, dt: float, kinds: list[int]) -> Iterator[NDArray[Any]]:
        """Chunk by chunk: samples x observations x `kinds` x vectors."""
        rows = self.problem.columns(values) | {OUTLIER: self.outlier**2}
        batch = Batch(self._kernel, self._library, rows, len(values))
        wanted = [row for each in zip(*(self._rows[kind] for kind in kinds), strict=True) for row in each]
        for start in chunk_starts(self.problem.model, piece.stop - piece.start):
            output = batch.advance(self._table(piece, dt, start), wanted)
            yield output.reshape(len(output), -1, len(kinds), len(values))

    def counted(self, values: Floats, piece: Piece, dt: float, kinds: list[int]) -> Iterator[NDArray[Any]]:
        """Chunk by chunk: the measurements that count x `kinds` x vectors."""
        counted, at = self._counted(piece), 0
        for output in self._run(values, piece, dt, kinds):
            kept = counted[at : (at := at + len(output))]
            yield output.reshape(-1, *output.shape[2:]) if kept.all() else output[kept]

    @np.errstate(all="ignore")
    def log_likelihoods(self, values: Floats, piece: Piece, dt: float) -> Floats:
        total = np.zeros(len(values))
        for densities in self.counted(values, piece, dt, [LOG_DENSITY]):
            total += densities[:, 0].astype(np.float64).cumsum(axis=0)[-1:].sum(axis=0)  # in order
        return np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def innovations(self, value: Floats, piece: Piece, dt: float) -> Floats:
        """(standardised ERROR, LOG_VARIANCE, LOG_DENSITY) x samples x observations; NaN in gaps."""
        chunks = self._run(value[None], piece, dt, [ERROR, LOG_VARIANCE, LOG_DENSITY])
        found = np.concatenate([chunk[..., 0].astype(np.float64) for chunk in chunks]).transpose(2, 0, 1)
        found[ERROR] *= np.exp(-0.5 * found[LOG_VARIANCE])
        return np.where(self._measured(piece), found, np.nan)

    def censor(self, value: Floats, dt: float) -> None:
        """From now on, do not count the samples about a jump of the variance predicted at `value`."""
        if self._guarded:
            self._censor = value.copy(), dt
            self._counted.cache_clear()

    def _measured(self, piece: Piece) -> Flags:
        observations = piece.cut_from(self.problem.recordings).observations
        measured = np.column_stack(
            [np.isfinite(observations[name]) for name in self.problem.model.observations]
        )
        measured[: piece.skipped] = False
        return measured

    def _find_counted(self, piece: Piece) -> Flags:
        if self._censor is None:
            return self._measured(piece)
        (value, dt), time = self._censor, piece.cut_from(self.problem.recordings).time
        columns = self.innovations(value, piece, dt)[LOG_VARIANCE].T
        return self._measured(piece) & np.column_stack([uncensored(time, column) for column in columns])
