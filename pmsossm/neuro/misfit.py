"""How far free runs of the model, at many parameter vectors, miss the data.

Spike counts and voltages are compared in windows of several widths. Narrow ones reward timing, where the
stimulus sets it. Wide ones reward rate and adaptation, which is all that repeats in a current step.
"""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.kernels.layout import BLOCK
from pmsossm.kernels.observer import Observer
from pmsossm.neuro import prediction_constants as constants
from pmsossm.neuro.spikes import SPIKE_LEVEL
from pmsossm.neuro.thinned import Stretch, scales_of
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import summed
from pmsossm.problem import Problem


def unmatched(time: Floats, signs: Floats, lanes: Floats, count: int, width: float) -> Floats:
    """For each of `count` lanes: how many spikes lack a partner of the other sign in a sliding window.

    Two that are a share of the width apart count as twice that share.
    """
    edges, owners = np.concatenate([time, time + width]), np.tile(lanes, 2).astype(int)
    order = np.lexsort((edges, owners))
    excess = np.abs(np.concatenate([signs, -signs])[order].cumsum())  # 0 again at the end of each lane
    return np.bincount(owners[order][:-1], excess[:-1] * np.diff(edges[order]), count) / width


class _Target:
    """What a stretch asks of a run."""

    def __init__(self, stretch: Stretch) -> None:
        time, self.stretch = stretch.time, stretch
        ticks = np.floor((time - time[0]) / constants.COUNTED_EVERY + 1e-6)
        self.compared = np.flatnonzero(np.diff(ticks, prepend=-1))
        self.durations = np.add.reduceat(stretch.durations, self.compared).astype(np.float32)
        self.durations *= np.isfinite(stretch.values[self.compared])
        spiking = np.array([each is not None for each in stretch.spikes])
        self.ceiling = np.where(spiking, constants.CLIPPED_AT, np.inf).astype(np.float32)
        self.values = np.minimum(np.nan_to_num(stretch.values[self.compared]), self.ceiling).astype(
            np.float32
        )
        self.windows = [
            np.flatnonzero(np.diff((time[self.compared] - time[0]) // width, prepend=-1))
            for width in constants.VOLTAGE_WINDOWS
        ]
        self.spikes = {}  # at the samples that show them, as a run's are
        for index, times in enumerate(stretch.spikes):
            if times is not None:
                at = np.minimum(np.searchsorted(time, times), len(time) - 1)
                self.spikes[index] = time[at[stretch.durations[at, index] > 0]]


class Misfit:
    """Calls are collective."""

    def __init__(self, problem: Problem, observer: Observer, stretches: list[Stretch], ranks: Ranks) -> None:
        self._problem, self._observer, self._ranks = problem, observer, ranks
        self._targets, self._scales = list(map(_Target, stretches)), scales_of(problem).astype(np.float32)
        self._duration = sum(float(each.durations.sum()) for each in self._targets) or 1.0

    @np.errstate(all="ignore")
    def __call__(self, values: Floats) -> Floats:
        """For rows of natural values: 0 for a perfect run, and infinite for one that diverges."""
        voltage, missed, weight, _, _ = self._all_sums(values)
        total = voltage / (self._duration * constants.VOLTAGE_ERROR) + missed / np.maximum(weight, 1)
        return np.where(np.isfinite(total), total, np.inf)

    @np.errstate(all="ignore")
    def spike_counts(self, values: Floats) -> tuple[int, int]:
        """For one vector of natural values: the run's spikes, and the recorded ones."""
        predicted, recorded = self._all_sums(values[None])[3:, 0]
        return int(predicted), int(recorded)

    def _all_sums(self, values: Floats) -> Floats:
        blocks = np.split(values, range(BLOCK["single"], len(values), BLOCK["single"]))
        sums = summed(self._ranks, lambda block, target, _: self._sums(block, target), blocks, self._targets)
        return np.concatenate(sums, axis=-1)

    def _sums(self, values: Floats, target: _Target) -> Floats:
        """(voltage errors, weighted share of unmatched spikes, its weight, both spike counts) x `values`."""
        lanes = len(values)
        stretch, level = target.stretch, (SPIKE_LEVEL / self._scales)[:, None]
        compared, crossings, was_above = [], [], np.ones((1, len(level), lanes), bool)
        for part, means in self._observer.chunks(self._problem.columns(values), stretch.table, lanes):
            first, last = np.searchsorted(target.compared, [part.start, part.stop])
            compared.append(means[target.compared[first:last] - part.start])
            above = np.concatenate([was_above, means > level])
            crossings.append(np.flatnonzero(above[1:] > above[:-1]) + part.start * was_above.size)
            was_above = above[-1:]
        errors = np.minimum(np.concatenate(compared) * self._scales[:, None], target.ceiling[:, None])
        errors = (errors - target.values[..., None]) * target.durations[..., None]
        sums = np.zeros((5, lanes))
        for starts in target.windows:
            windowed = errors if len(starts) == len(errors) else np.add.reduceat(errors, starts)
            sums[0] += np.abs(windowed).sum(axis=(0, 1)) / len(target.windows)
        at, signal, lane = np.unravel_index(np.concatenate(crossings), (len(stretch.time), len(level), lanes))
        for which, recorded in target.spikes.items():
            own = (signal == which) & (stretch.durations[at, which] > 0)
            time = np.append(stretch.time[at[own]], np.tile(recorded, lanes))
            owners = np.append(lane[own], np.arange(lanes).repeat(len(recorded)))
            signs = np.where(np.arange(len(time)) < own.sum(), 1.0, -1.0)
            missed = [unmatched(time, signs, owners, lanes, width) for width in constants.SPIKE_WINDOWS]
            share = np.average(missed, axis=0, weights=list(constants.SPIKE_WINDOWS.values()))
            # A mistimed spike leaves two without a partner, so a missing or spare one counts twice as well.
            surplus = np.abs(np.bincount(owners, signs, lanes))
            count = np.bincount(owners, minlength=lanes) + constants.SPARE_SPIKES
            share = (share + surplus) / (count + surplus)
            weight = (len(recorded) + constants.SPARE_SPIKES) ** constants.SPIKES_POWER
            sums[1] += weight * share
            sums[2] += weight
            sums[3] += np.bincount(lane[own], minlength=lanes)
            sums[4] += len(recorded)
        return sums
