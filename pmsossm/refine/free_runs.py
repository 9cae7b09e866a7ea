"""How far free runs of the model, at many parameter vectors, miss the data."""

import functools

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.dynamics import parameter_rows
from pmsossm.kernels.free_run import free_run
from pmsossm.kernels.layout import BLOCK
from pmsossm.kernels.library import aligned
from pmsossm.kernels.samples import empty_table, fill_table
from pmsossm.neuro.signals import voltages
from pmsossm.neuro.spikes import NOISIEST, SPIKE_LEVEL, sample_noise, spike_times
from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.pieces import Piece
from pmsossm.refine.sharing import Sharing
from pmsossm.smoother.problem import SmootherProblem

LANES = BLOCK["single"]
_CHUNK, _KEPT_CHUNKS = 2048, 512
_HALF_CREDIT = 3.0  # ms from a recorded spike
_TRACE_WEIGHT = 1.0  # of the unexplained share of the variance, beside the spikes' misfit


class _Target:
    """One observation over the counted samples of all pieces."""

    def __init__(
        self, problem: SmootherProblem, pieces: list[Piece], name: str, to_millivolts: float | None
    ) -> None:
        self.values: dict[Piece, Floats] = {}
        self.credit: dict[Piece, Floats] = {}  # what a predicted spike earns at each sample
        self.level, self.spikes = SPIKE_LEVEL / (to_millivolts or 1.0), 0
        for piece in pieces:
            recording = piece.cut_from(problem.recordings)
            time, values = recording.time, recording.observations[name].copy()
            values[: piece.skipped] = np.nan
            clear = to_millivolts is not None and sample_noise(values) * to_millivolts <= NOISIEST
            spikes = spike_times(time, values * to_millivolts) if clear and to_millivolts else np.empty(0)
            fenced = np.concatenate([[-np.inf], spikes, [np.inf]])
            after = np.searchsorted(fenced, time)
            distance = np.minimum(fenced[after] - time, time - fenced[after - 1])
            self.values[piece], self.credit[piece] = values, 1 / (1 + (distance / _HALF_CREDIT) ** 2)
            self.spikes += len(spikes)
        values, credit = (np.concatenate(list(each.values())) for each in (self.values, self.credit))
        seen = np.isfinite(values)
        self._variation = float(np.var(values[seen]) * seen.sum()) if seen.any() else 0.0
        self._chance = float(credit[seen].mean()) if seen.any() else 0.0

    def misfit(self, squares: Floats, credit: Floats, predicted: Floats) -> Floats:
        """0 for a perfect run. The spikes' part is 1 less a smooth coincidence factor."""
        total = _TRACE_WEIGHT * squares / (self._variation or np.inf)
        if self.spikes:
            excess = np.minimum(credit, self.spikes) - self._chance * predicted
            total += 1 - excess / (0.5 * (predicted + self.spikes) * (1 - self._chance))
        return total


class FreeRuns:
    """All calls are collective."""

    def __init__(self, problem: SmootherProblem, pieces: list[Piece], dt: float, ranks: Ranks) -> None:
        self._problem, self._dt, self._share, model = problem, dt, Sharing(pieces, ranks), problem.model
        compiled, scales = free_run(model), voltages(model)
        (library,) = load_libraries([compiled.recipe], ranks)
        self._work = aligned((compiled.work_rows, LANES), np.float32)
        self._means = aligned((_CHUNK, len(model.observations), LANES), np.float32)
        self._run = library.bind("run_freely", work=self._work, means=self._means)
        row_of = parameter_rows(model)
        for name, value in problem.space.fixed.items():
            self._work[row_of[name]] = value
        self._free_rows = [row_of[name] for name in problem.space.free]
        self._targets = [_Target(problem, pieces, name, scales.get(name)) for name in model.observations]
        self._table = functools.lru_cache(_KEPT_CHUNKS)(self._make_table)

    def misfits(self, values: Floats) -> Floats:
        """For rows of natural values; infinite where a run diverges."""
        blocks = [values[at : at + LANES] for at in range(0, len(values), LANES)]
        sums = np.concatenate(self._share.sums(len(blocks), lambda i, p: self._sums(blocks[i], p)), axis=-1)
        with np.errstate(all="ignore"):
            total = np.sum(
                [target.misfit(*each) for target, each in zip(self._targets, sums, strict=True)], axis=0
            )
        return np.where(np.isfinite(total), total, np.inf)

    def _make_table(self, piece: Piece, start: int) -> Floats:
        model = self._problem.model
        table = empty_table(model, min(_CHUNK, piece.stop - piece.start - start), 1)
        fill_table(table, model, [piece.cut_from(self._problem.recordings)], self._dt, start)
        return table

    @np.errstate(all="ignore")
    def _sums(self, values: Floats, piece: Piece) -> Floats:
        """Observations x (squared errors, credit, spikes) x rows of `values`."""
        self._work[self._free_rows] = np.resize(values, (LANES, values.shape[1])).T
        sums, was_above = np.zeros((len(self._targets), 3, LANES)), np.ones((len(self._targets), LANES), bool)
        for start in range(0, piece.stop - piece.start, _CHUNK):
            table = self._table(piece, start)
            self._run(table.ctypes.data, len(table), start == 0)
            for index, target in enumerate(self._targets):
                run, recorded = self._means[: len(table), index], target.values[piece][start : start + _CHUNK]
                seen = np.isfinite(recorded)
                if target.spikes:
                    above = np.vstack([was_above[index], run > target.level])
                    was_above[index] = above[-1]
                    at, lane = np.divmod(np.flatnonzero(above[1:] > above[:-1]), LANES)
                    sums[index, 1] += np.bincount(lane, target.credit[piece][start + at] * seen[at], LANES)
                    sums[index, 2] += np.bincount(lane, seen[at], LANES)
                errors = (run if seen.all() else run[seen]) - recorded[seen, None].astype(np.float32)
                sums[index, 0] += np.einsum("ij,ij->j", errors, errors)
        return sums[..., : len(values)]
