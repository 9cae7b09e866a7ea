"""The Gaussian filter's log-likelihood, its gradient and the Fisher information, for one piece of data."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.dynamics import parameter_rows
from pmsossm.kernels.kalman import kalman
from pmsossm.kernels.layout import BLOCK, padded
from pmsossm.kernels.library import aligned
from pmsossm.kernels.samples import empty_table, fill_table
from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.coordinates import Coordinates
from pmsossm.refine.pieces import Piece
from pmsossm.refine.surges import clear_of_surges
from pmsossm.smoother.problem import SmootherProblem

Flags = NDArray[np.bool_]
LANES = BLOCK["double"]
_NUDGE = 1e-7  # in the unit cube, for finite differences
_CHUNK_VALUES, _KEPT_CHUNKS = 1024, 512
_OUTLIER = 4.0  # standard deviations, past which an error costs only its logarithm


@dataclass(frozen=True)
class Slopes:
    log_likelihood: float
    gradient: Floats
    information: Floats
    bend: Floats  # what the predictions' departure from a straight line takes from the gradient
    scatter: Floats  # the sum of each observation's own gradient times itself; zero unless asked for

    def __add__(self, other: "Slopes") -> "Slopes":
        return Slopes(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


class Likelihood:
    """Points are rows, in the unit cube. Only the constructor is collective."""

    def __init__(self, problem: SmootherProblem, ranks: Ranks, rough: bool = False) -> None:
        self._problem, model = problem, problem.model
        self.compiled = kalman(model, rough)
        (library,) = load_libraries([self.compiled.recipe], ranks)
        self._filter = library.bind("run_filter", plan=self.compiled.plan)
        self.coordinates = Coordinates(problem.space)
        self._row = parameter_rows(model)
        self.observations = len(model.observations)
        self._chunk = max(_CHUNK_VALUES // self.observations, 1)
        self._samples = functools.lru_cache(_KEPT_CHUNKS)(self._make_samples)
        self.normal = all(each.distribution == "normal" for each in model.observations.values())
        self._guarded = self.normal and not self.compiled.linear  # against its own linearisation
        self._limit = _OUTLIER**2 if self._guarded else math.inf
        self._reference: tuple[Floats, float] | None = None
        self._steady = functools.cache(self._find_steady)

    def _make_samples(self, piece: Piece, dt: float, start: int) -> tuple[Floats, Flags]:
        """A chunk's table, and for each of its observations whether it counts."""
        model, recording = self._problem.model, piece.cut_from(self._problem.recordings)
        table = empty_table(model, min(self._chunk, len(recording.time) - start), 1)
        fill_table(table, model, [recording], dt, start)
        part = slice(start, start + len(table))
        counts = np.column_stack(
            [np.isfinite(recording.observations[name][part]) for name in model.observations]
        )
        counts[: max(piece.skipped - start, 0)] = False
        return table, counts.reshape(-1)

    def _run(self, points: Floats, piece: Piece, dt: float) -> Iterator[tuple[Flags, Floats, Floats]]:
        """Chunk by chunk: which observations there are, and each point's errors and log variances."""
        space, lanes = self._problem.space, padded(len(points), LANES)
        values = self.coordinates.to_natural(np.resize(points, (lanes, points.shape[1])))
        work = aligned((lanes // LANES, self.compiled.work_rows, LANES), np.float64)
        for name, value in space.fixed.items():
            work[:, self._row[name]] = value
        for name, column in zip(space.free, values.T, strict=True):
            work[:, self._row[name]] = column.reshape(-1, LANES)
        out = aligned((2, self._chunk * self.observations, lanes), np.float64)
        addresses = [
            (w.ctypes.data, *(o[0, LANES * i :].ctypes.data for o in out)) for i, w in enumerate(work)
        ]
        for start in range(0, piece.stop - piece.start, self._chunk):
            table, counts = self._samples(piece, dt, start)
            for block, errors, log_variances in addresses:
                self._filter(block, table.ctypes.data, errors, log_variances, lanes, len(table), start == 0)
            yield counts, out[0, : len(counts), : len(points)], out[1, : len(counts), : len(points)]

    def _counted(self, points: Floats, piece: Piece, dt: float) -> Iterator[tuple[Floats, Floats]]:
        """Chunk by chunk, each point's errors and log variances at the observations that count."""
        steady, at = self._steady(piece) if self._reference is not None else None, 0
        for counts, errors, log_variances in self._run(points, piece, dt):
            kept = counts if steady is None else counts & steady[at : at + len(counts)]
            at += len(counts)
            yield (errors, log_variances) if kept.all() else (errors[kept], log_variances[kept])

    def leave_out_surges(self, point: Floats, dt: float) -> None:
        """From now on, do not count the samples about a surge of the variance predicted at `point`."""
        if self._guarded:
            self._reference = point.copy(), dt
            self._steady.cache_clear()

    def _find_steady(self, piece: Piece) -> Flags:
        assert self._reference is not None
        point, dt = self._reference
        time = self._problem.recordings[piece.recording].time[piece.start : piece.stop]
        columns = [clear_of_surges(time, column) for column in self.terms(point, piece, dt)[2].T]
        return np.column_stack(columns).reshape(-1)

    def _log_densities(self, errors: Floats, log_variances: Floats) -> Floats:
        squares = errors * errors * np.exp(-log_variances)
        if (far := squares > self._limit).any():
            squares[far] = self._limit * (1 + np.log(squares[far] / self._limit))
        return -0.5 * (squares + log_variances + math.log(2 * math.pi))

    @np.errstate(all="ignore")
    def values(self, points: Floats, piece: Piece, dt: float) -> Floats:
        """Each point's log-likelihood; minus infinity where the filter breaks down."""
        total = np.zeros(len(points))
        for errors, log_variances in self._counted(points, piece, dt):
            total += self._log_densities(errors, log_variances).sum(axis=0)
        return np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def slopes(self, point: Floats, earlier: Floats, piece: Piece, dt: float, with_scatter: bool) -> Slopes:
        """By finite differences of the predicted means and variances. The bend is that towards `earlier`."""
        size, nudges = len(point) + 1, np.where(point < 0.5, _NUDGE, -_NUDGE)
        total, gradient, (products, scatter) = 0.0, np.zeros(size), np.zeros((2, size, size))
        points = np.vstack([point, point + np.diag(nudges), earlier])
        for errors, log_variances in self._counted(points, piece, dt):
            total += self._log_densities(errors[:, 0], log_variances[:, 0]).sum()
            # An outlier counts as if its variance were just large enough to bring it within the limit.
            scale = np.minimum(np.exp(-0.5 * log_variances[:, :1]), self._limit**0.5 / np.abs(errors[:, :1]))
            standard = errors[:, :1] * scale
            of_mean = (errors[:, :1] - errors[:, 1:]) * scale
            of_variance = log_variances[:, 1:] - log_variances[:, :1]
            excess = 0.5 * (standard**2 - 1)
            gradient += standard[:, 0] @ of_mean + excess[:, 0] @ of_variance
            products += of_mean.T @ of_mean + 0.5 * (of_variance.T @ of_variance)
            if with_scatter:
                own = standard * of_mean + excess * of_variance
                scatter += own.T @ own
        square = np.outer(nudges, nudges)
        information = products[:-1, :-1] / square
        return Slopes(
            total if math.isfinite(total) else -math.inf,
            gradient[:-1] / nudges,
            information,
            products[:-1, -1] / nudges - information @ (earlier - point),
            scatter[:-1, :-1] / square,
        )

    @np.errstate(all="ignore")
    def terms(self, point: Floats, piece: Piece, dt: float) -> Floats:
        """(standardised error, log density, log variance) x samples x observations; NaN in gaps."""
        parts = []
        for counts, errors, log_variances in self._run(point[None], piece, dt):
            error, log_variance = errors[:, 0], log_variances[:, 0]
            terms = (
                error * np.exp(-0.5 * log_variance),
                self._log_densities(error, log_variance),
                log_variance,
            )
            parts.append(np.where(counts, terms, np.nan))
        return np.concatenate(parts, axis=1).reshape(3, piece.stop - piece.start, -1)
