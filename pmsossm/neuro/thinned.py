"""Recordings thinned to the samples that a fit to predict needs, as tables for the observer."""

from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Flags, Floats, Indices
from pmsossm.data.recording import Recording, paced
from pmsossm.filters.pieces import all_pieces
from pmsossm.kernels.observer import column_of
from pmsossm.kernels.samples import empty_table, fill_table, input_now, seen
from pmsossm.neuro import prediction_constants as constants
from pmsossm.neuro.signals import voltages
from pmsossm.neuro.spikes import NOISIEST, sample_noise, spike_times
from pmsossm.problem import Problem


@dataclass(frozen=True, eq=False)
class Stretch:
    """A piece of a recording. Its arrays are samples x observations."""

    time: Floats
    table: Floats  # with no gain, which makes a free run
    values: Floats  # in mV; NaN in a gap
    durations: Floats  # that each value stands for; 0 if it does not count
    spikes: list[Floats | None]  # for each observation, their times, if it can show them


def scales_of(problem: Problem) -> Floats:
    """The factor that takes each observation to mV, or else to a like size."""
    known, found = voltages(problem.model), []
    for name in problem.model.observations:
        spread = spread_of([each.observations[name] for each in problem.recordings])
        found.append(known.get(name) or constants.USUAL_SPREAD / (spread or 1.0))
    return np.array(found)


def spread_of(signals: list[Floats]) -> float:
    values = np.concatenate(signals)
    return float(np.nanstd(values)) if np.isfinite(values).any() else 0.0


def distance_to(events: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The time since the last of the sorted `events`, and until the next."""
    fenced = np.concatenate([[-np.inf], events, [np.inf]])
    after = np.searchsorted(fenced, time)
    return time - fenced[after - 1], fenced[after] - time


def stretches_of(problem: Problem, step: float, quiet_step: float) -> list[Stretch]:
    """With samples about `step` apart, or as recorded, and integration steps no longer than that.

    Where nothing can happen, both are `quiet_step`.
    """
    model, scales, potentials = problem.model, scales_of(problem), voltages(problem.model)
    spreads = {name: spread_of([each.inputs[name] for each in problem.recordings]) for name in model.inputs}
    found = []
    for piece in all_pieces(problem.recordings, False):
        whole = piece.cut_from(problem.recordings)
        values = np.column_stack([whole.observations[name] for name in model.observations]) * scales
        spikes = [
            spike_times(whole.time, each) if name in potentials and _shows_spikes(each) else None
            for name, each in zip(model.observations, values.T, strict=True)
        ]
        blocks = _every(whole.time, quiet_step)
        quiet = _steady(whole, blocks, spreads) & _resting(whole.time, blocks, values, spikes)
        quiet = np.repeat(quiet, np.diff(blocks, append=len(whole.time)))
        lively = _every(whole.time, step)
        kept = np.union1d(lively[~quiet[lively]], blocks[quiet[blocks] | quiet[blocks - 1]])
        kept = np.union1d(kept, [0])
        factors = np.where(quiet[np.append(0, kept[:-1])], quiet_step / step, 1.0)
        table = _table(problem, whole, kept, step, factors)
        time, counts = whole.time[kept], np.isfinite(values[kept]) & (kept >= piece.skipped)[:, None]
        durations = np.diff(time, append=time[-1] + step)
        durations = np.minimum(durations, max(quiet_step, float(np.median(durations))))  # a jump of the clock
        found.append(Stretch(time, table, values[kept], durations[:, None] * counts, spikes))
    return found


def _shows_spikes(voltage: Floats) -> bool:
    """Not if it is too noisy, or if it dwells at the level of spikes, as in a plateau or on another scale."""
    known = voltage[np.isfinite(voltage)]
    high = (known > constants.CLIPPED_AT).sum()
    return bool(high < constants.MOST_IN_SPIKES * len(known)) and sample_noise(known) <= NOISIEST


def _every(time: Floats, interval: float) -> Indices:
    """Samples that are as far apart as `interval` allows."""
    usual = float(np.median(np.diff(time))) if len(time) > 1 else interval
    return np.arange(0, len(time), max(int(interval / usual + 1e-3), 1))


def _means(time: Floats, held: Floats, starts: Indices) -> Floats:
    """Of an input, from each of `starts` to the next."""
    intervals = np.diff(time, append=time[-1] + (time[-1] - time[-2] if len(time) > 1 else 1.0))
    return np.add.reduceat(held * intervals, starts) / np.add.reduceat(intervals, starts)


def _steady(recording: Recording, blocks: Indices, spreads: dict[str, float]) -> Flags:
    steady, reach = np.ones(len(blocks), bool), constants.STEADY_STEPS
    for name, held in recording.inputs.items():
        means = np.pad(_means(recording.time, held, blocks), reach, "edge")
        around = np.lib.stride_tricks.sliding_window_view(means, 2 * reach + 1)
        steady &= np.ptp(around, axis=1) <= constants.STEADY * spreads[name] + 1e-9 * np.abs(means).max()
    return steady


def _resting(time: Floats, blocks: Indices, values: Floats, spikes: list[Floats | None]) -> Flags:
    """Nowhere, if no observation would show a spike."""
    resting = np.full(len(blocks), any(each is not None for each in spikes))
    for voltage, times in zip(values.T, spikes, strict=True):
        if times is not None:
            resting &= np.maximum.reduceat(voltage, blocks) < constants.QUIET_BELOW
            resting &= np.minimum(*distance_to(times, time[blocks])) > constants.QUIET_FOR
    return resting


def _table(problem: Problem, whole: Recording, kept: Indices, step: float, factors: Floats) -> Floats:
    model, time = problem.model, whole.time
    inputs = {name: _means(time, held, kept) for name, held in whole.inputs.items()}
    observations = {name: values[kept] for name, values in whole.observations.items()}
    table = empty_table(model, len(kept), 1)
    fill_table(table, model, [paced(Recording(time[kept], inputs, observations), factors)], step, 0)
    for name, held in whole.inputs.items():
        table[:, 0, column_of(model, input_now(name).name)] = held[kept]
    for name in model.observations:
        table[:, 0, column_of(model, seen(name).name)] = 0
    return table[:, 0]
