"""How far free runs of the model, at many parameter vectors, miss the data."""

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.pieces import Piece
from pmsossm.kernels.free_run import FreeRun, mean_of
from pmsossm.kernels.layout import BLOCK
from pmsossm.neuro.signals import voltages
from pmsossm.neuro.spikes import NOISIEST, SPIKE_LEVEL, sample_noise, spike_times
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import summed
from pmsossm.problem import Problem


class _Target:
    """One observation over the counted samples of all pieces."""

    def __init__(self, problem: Problem, pieces: list[Piece], name: str, to_millivolts: float | None) -> None:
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
            self.values[piece], self.credit[piece] = values, 1 / (1 + (distance / constants.HALF_CREDIT) ** 2)
            self.spikes += len(spikes)
        values, credit = (np.concatenate(list(each.values())) for each in (self.values, self.credit))
        seen = np.isfinite(values)
        self._variation = float((np.var(values[seen]) or 1.0) * seen.sum()) if seen.any() else 1.0
        self._chance = float(credit[seen].mean()) if seen.any() else 0.0

    def misfit(self, squares: Floats, credit: Floats, predicted: Floats) -> Floats:
        """0 for a perfect run. The spikes' part is 1 less a smooth coincidence factor."""
        total = squares / self._variation
        if self.spikes:
            excess = np.minimum(credit, self.spikes) - self._chance * predicted
            total += 1 - excess / (0.5 * (predicted + self.spikes) * (1 - self._chance))
        return total


class Misfit:
    """Both calls are collective. It runs in single precision, which doubles the lanes."""

    def __init__(self, problem: Problem, pieces: list[Piece], dt: float, ranks: Ranks) -> None:
        self._problem, self._pieces, self._dt, self._ranks = problem, pieces, dt, ranks
        self._run = FreeRun(problem.model, "exponential", "single", ranks)
        scales, names = voltages(problem.model), problem.model.observations
        self._targets = {mean_of(name): _Target(problem, pieces, name, scales.get(name)) for name in names}

    @np.errstate(all="ignore")
    def __call__(self, values: Floats) -> Floats:
        """For rows of natural values; infinite where a run diverges."""
        blocks = np.split(values, range(BLOCK["single"], len(values), BLOCK["single"]))
        sums = summed(self._ranks, lambda block, piece, _: self._sums(block, piece), blocks, self._pieces)
        pairs = zip(self._targets.values(), np.concatenate(sums, axis=-1), strict=True)
        total = np.sum([target.misfit(*each) for target, each in pairs], axis=0)
        return np.where(np.isfinite(total), total, np.inf)

    def _sums(self, values: Floats, piece: Piece) -> Floats:
        """Observations x (squared errors, credit, spikes) x rows of `values`."""
        lanes, columns = len(values), self._problem.columns(values)
        recording = piece.cut_from(self._problem.recordings)
        sums, was_above = np.zeros((len(self._targets), 3, lanes)), np.ones((len(self._targets), lanes), bool)
        for part, means in self._run.chunks(columns, recording, self._dt, list(self._targets), lanes=lanes):
            for index, target in enumerate(self._targets.values()):
                run, recorded = means[:, index], target.values[piece][part]
                seen = np.isfinite(recorded)
                if target.spikes:
                    above = np.vstack([was_above[index], run > target.level])
                    was_above[index] = above[-1]
                    at, lane = np.divmod(np.flatnonzero(above[1:] > above[:-1]), lanes)
                    sums[index, 1] += np.bincount(lane, target.credit[piece][part][at] * seen[at], lanes)
                    sums[index, 2] += np.bincount(lane, seen[at], lanes)
                errors = (run if seen.all() else run[seen]) - recorded[seen, None].astype(np.float32)
                sums[index, 0] += np.einsum("ij,ij->j", errors, errors)
        return sums
