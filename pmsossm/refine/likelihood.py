"""The Gaussian filter's log-likelihood, its gradient and the Fisher information, for one piece of data."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.kalman import kalman
from pmsossm.kernels.layout import BLOCK, CLOCK_ROWS, padded
from pmsossm.kernels.library import aligned
from pmsossm.kernels.samples import empty_table, fill_table
from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.coordinates import Coordinates
from pmsossm.refine.outcome import Floats
from pmsossm.refine.pieces import Piece
from pmsossm.smoother.problem import Problem

LANES = BLOCK["double"]
_NUDGE = 1e-7  # in the unit cube, for finite differences
_CHUNK_VALUES, _KEPT_CHUNKS = 1024, 512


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

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self._problem, model = problem, problem.model
        self.compiled = kalman(model)
        (library,) = load_libraries([self.compiled.recipe], ranks)
        self._filter = library.bind("run_filter", plan=self.compiled.plan)
        self.coordinates = Coordinates(problem.space)
        self._row = {name: row for row, name in enumerate(model.parameters, CLOCK_ROWS + len(model.states))}
        self._chunk = max(_CHUNK_VALUES // len(model.observations), 1)
        self._samples = functools.lru_cache(_KEPT_CHUNKS)(self._make_samples)

    def _make_samples(self, piece: Piece, dt: float, start: int) -> tuple[Floats, Floats]:
        """A chunk's table, and for each of its observations 1 if it counts."""
        model, recording = self._problem.model, piece.cut_from(self._problem.recordings)
        table = empty_table(model, min(self._chunk, len(recording.time) - start), 1)
        fill_table(table, model, [recording], dt, start)
        part = slice(start, start + len(table))
        counts = np.column_stack(
            [np.isfinite(recording.observations[name][part]) for name in model.observations]
        )
        counts[: max(piece.skipped - start, 0)] = False
        return table, counts.reshape(-1)

    def _run(self, points: Floats, piece: Piece, dt: float) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Chunk by chunk: which observations count, and for those each point's errors and log variances."""
        space, lanes = self._problem.space, padded(len(points), LANES)
        values = self.coordinates.to_natural(np.resize(points, (lanes, points.shape[1])))
        work = aligned((lanes // LANES, self.compiled.work_rows, LANES), np.float64)
        for name, value in space.fixed.items():
            work[:, self._row[name]] = value
        for name, column in zip(space.free, values.T, strict=True):
            work[:, self._row[name]] = column.reshape(-1, LANES)
        out = aligned((2, self._chunk * len(self._problem.model.observations), lanes), np.float64)
        addresses = [
            (w.ctypes.data, *(o[0, LANES * i :].ctypes.data for o in out)) for i, w in enumerate(work)
        ]
        for start in range(0, piece.stop - piece.start, self._chunk):
            table, counts = self._samples(piece, dt, start)
            for block, errors, log_variances in addresses:
                self._filter(block, table.ctypes.data, errors, log_variances, lanes, len(table), start == 0)
            results = out[:, : len(counts), : len(points)]
            yield counts, *(results if counts.all() else results[:, counts])

    @np.errstate(all="ignore")
    def values(self, points: Floats, piece: Piece, dt: float) -> Floats:
        """Each point's log-likelihood; minus infinity where the filter breaks down."""
        total = np.zeros(len(points))
        for _, errors, log_variances in self._run(points, piece, dt):
            total += _log_densities(errors, log_variances).sum(axis=0)
        return np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def slopes(self, point: Floats, earlier: Floats, piece: Piece, dt: float, with_scatter: bool) -> Slopes:
        """By finite differences of the predicted means and variances. The bend is that towards `earlier`."""
        size, nudges = len(point) + 1, np.where(point < 0.5, _NUDGE, -_NUDGE)
        total, gradient, products, scatter = (
            0.0,
            np.zeros(size),
            np.zeros((size, size)),
            np.zeros((size, size)),
        )
        points = np.vstack([point, point + np.diag(nudges), earlier])
        for _, errors, log_variances in self._run(points, piece, dt):
            scale = np.exp(-0.5 * log_variances[:, :1])
            standard = errors[:, :1] * scale
            of_mean = (errors[:, :1] - errors[:, 1:]) * scale
            of_variance = log_variances[:, 1:] - log_variances[:, :1]
            excess = 0.5 * (standard**2 - 1)
            total += _log_densities(errors[:, 0], log_variances[:, 0]).sum()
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
        """(standardised error, log density) x samples x observations; NaN for those that do not count."""
        parts = []
        for counts, errors, log_variances in self._run(point[None], piece, dt):
            part = np.full((2, len(counts)), np.nan)
            part[0, counts] = (errors * np.exp(-0.5 * log_variances))[:, 0]
            part[1, counts] = _log_densities(errors, log_variances)[:, 0]
            parts.append(part)
        return np.concatenate(parts, axis=1).reshape(2, piece.stop - piece.start, -1)


def _log_densities(errors: Floats, log_variances: Floats) -> Floats:
    return -0.5 * (errors * errors * np.exp(-log_variances) + log_variances + math.log(2 * math.pi))
