"""The extended Kalman filter."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmsossm import constants
from pmsossm.arrays import Flags, Floats, Indices
from pmsossm.filters.censoring import uncensored
from pmsossm.filters.colouring import coloured
from pmsossm.filters.pieces import Piece
from pmsossm.kernels.batch import Batch, chunk_starts, sample_table
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.covariance import LEADS
from pmsossm.kernels.kalman import OUTLIER, kalman, outputs
from pmsossm.kernels.layout import BLOCK, Precision
from pmsossm.parallel.ranks import Ranks
from pmsossm.problem import Problem

ERROR, LOG_VARIANCE, LOG_DENSITY = range(3)
_KEPT_CHUNKS = 512


class Reach(NamedTuple):
    """In links between states; 0 is no limit."""

    covariances: int = 0
    sensitivities: int = 0


WHOLE = Reach()


class KalmanFilter:
    def __init__(self, problem: Problem, ranks: Ranks, precision: Precision = "double") -> None:
        self.problem, self.precision, self.lanes = problem, precision, BLOCK[precision]
        compiled, observations = kalman(problem.model, precision), problem.model.observations
        self._compiled, self._kernel, self.linear = compiled, compiled.kernel, compiled.linear
        self.reach, self.colouring = WHOLE, coloured(problem, 0)
        self.shares_gain = compiled.noise_parameters is not None
        self.sizes_noise = np.isin(problem.space.free, list(compiled.noise_parameters or ()))
        (self._library,) = load_libraries([self._kernel.recipe], ranks)
        self.normal = all(each.distribution == "normal" for each in observations.values())
        self._guarded = self.normal and not self.linear  # against its own linearisation
        self.outlier = constants.OUTLIER if self._guarded else 1e15
        self._rows = list(zip(*map(outputs, observations), strict=True))
        self._table = functools.lru_cache(_KEPT_CHUNKS)(self._make_table)
        self._counted = functools.cache(self._find_counted)
        self._censor: tuple[Floats, float] | None = None

    def localise(self, reach: Reach) -> None:
        """From now on, leave out what lies beyond it."""
        self.reach, self._kernel = reach, self._compiled.within(reach.covariances)
        self.colouring = coloured(self.problem, reach.sensitivities)

    def band_reaches(self) -> list[int]:
        """Those that would save enough of the work on the covariance to be worth trying."""
        return [
            r for r in constants.BAND_REACHES if self._compiled.share_within(r) < constants.WORTH_LOCALISING
        ]

    def colour_reaches(self) -> list[int]:
        """The same for the lanes of the sensitivities. Of those with as many blocks of lanes, the longest."""
        blocks = {
            r: len(self.blocks(coloured(self.problem, r).lanes + 2)) for r in (0, *constants.COLOUR_REACHES)
        }
        longest = {count: r for r, count in blocks.items() if count < constants.WORTH_LOCALISING * blocks[0]}
        return sorted(longest.values())

    def counted_places(self, piece: Piece) -> Indices:
        """The sample and the observation of each measurement that `counted` gives."""
        return np.argwhere(self._counted(piece))

    def _make_table(self, piece: Piece, dt: float, start: int) -> Floats:
        return sample_table(self.problem.model, piece.cut_from(self.problem.recordings), dt, start)

    def _batches(self, values: Floats, anchor: Floats | None) -> Iterator[tuple[Batch, Indices]]:
        """Each with the rows of `values` that its last lanes hold."""

        def batch(lanes: Floats) -> Batch:
            rows = self.problem.columns(lanes) | {OUTLIER: self.outlier**2}
            if self.shares_gain:
                rows[LEADS] = 1.0 * (np.arange(len(lanes)) == 0)
            return Batch(self._kernel, self._library, rows, len(lanes))

        if not self.shares_gain:
            yield batch(values), np.arange(len(values))
            return
        leaders = values if anchor is None else np.where(self.sizes_noise, values, anchor)
        distinct, groups = np.unique(leaders, axis=0, return_inverse=True)
        for index, leader in enumerate(distinct):
            members = np.flatnonzero(groups.ravel() == index)
            lanes = values[members]
            yield batch(lanes if (lanes[0] == leader).all() else np.vstack([leader, lanes])), members

    def _run(
        self, values: Floats, piece: Piece, dt: float, kinds: list[int], anchor: Floats | None = None
    ) -> Iterator[NDArray[Any]]:
        """Chunk by chunk: samples x observations x `kinds` x vectors."""
        batches = list(self._batches(values, anchor))
        order = np.concatenate([members for _, members in batches]).argsort()
        wanted = [row for each in zip(*(self._rows[kind] for kind in kinds), strict=True) for row in each]
        for start in chunk_starts(self.problem.model, piece.stop - piece.start):
            table = self._table(piece, dt, start)
            parts = [batch.advance(table, wanted)[..., -len(members) :] for batch, members in batches]
            output = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)[..., order]
            yield output.reshape(len(output), -1, len(kinds), len(values))

    def blocks(self, count: int) -> list[slice]:
        """`count` vectors in blocks of lanes. A shared gain takes a lane of each."""
        size = self.lanes - self.shares_gain
        return [slice(at, at + size) for at in range(0, count, size)]

    def counted(
        self,
        values: Floats,
        piece: Piece,
        dt: float,
        kinds: list[int],
        anchor: Floats | None = None,
        team: Ranks | None = None,
    ) -> Iterator[NDArray[Any]]:
        """Chunk by chunk: the measurements that count x `kinds` x vectors.

        If the filter shares its gain, each vector takes that of `anchor` with the vector's own noise levels.
        A `team`, of at most a rank to a block, shares out the vectors, and all its ranks get the whole.
        """
        counted, at, team = self._counted(piece), 0, team or Ranks()
        blocks = self.blocks(len(values))
        mine = np.array_split(np.arange(len(blocks)), team.size)[team.rank]
        for own in self._run(values[blocks[mine[0]].start : blocks[mine[-1]].stop], piece, dt, kinds, anchor):
            output = np.concatenate(team.allgather(own), axis=-1) if team.size > 1 else own
            kept = counted[at : (at := at + len(output))]
            yield np.ascontiguousarray(output.reshape(-1, *output.shape[2:]) if kept.all() else output[kept])

    @np.errstate(all="ignore")
    def log_likelihoods(
        self, values: Floats, piece: Piece, dt: float, anchor: Floats | None = None
    ) -> Floats:
        total = np.zeros(len(values))
        for densities in self.counted(values, piece, dt, [LOG_DENSITY], anchor):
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
