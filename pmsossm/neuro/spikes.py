"""Spikes in a voltage trace: their times, their shapes, and the agreement of two trains.

Times are in ms and voltages in mV. NaN samples are gaps, and are passed over.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats

SPIKE_LEVEL = -20.0  # mV
COINCIDENCE_WINDOW = 4.0  # ms
THRESHOLD_SLOPE = 10.0  # mV/ms
NOISIEST = 8.0  # mV; beyond this, noise alone crosses the level from a cell near its threshold
_NOISE_SAMPLES = 2**19  # enough to measure the noise
_TROUGH_WITHIN = 10  # half-widths after the peak; a later minimum is the stimulus's doing


@dataclass(frozen=True)
class SpikeShapes:
    """One value to a spike; NaN where the trace ends, or has a gap, before it can be measured."""

    time: Floats
    threshold: Floats
    peak: Floats
    trough: Floats
    half_width: Floats


def sample_noise(signal: Floats) -> float:
    """The standard deviation of white noise on a signal that is mostly smooth."""
    present = np.isfinite(signal)
    signal = signal if present.all() else signal[present]
    stride = 1 + len(signal) // _NOISE_SAMPLES
    bends = signal[2::stride] - 2 * signal[1:-1:stride] + signal[:-2:stride]
    return float(np.median(np.abs(bends)) / (0.6745 * np.sqrt(6))) if len(bends) else 0.0


def spike_times(time: Floats, voltage: Floats) -> Floats:
    """Upward crossings of `SPIKE_LEVEL`, interpolated between samples."""
    time, voltage = _without_gaps(time, voltage)
    return _crossing(time, voltage, _onsets(voltage) - 1, SPIKE_LEVEL)


def coincidence_factor(
    recorded: Floats, predicted: Floats, duration: float, window: float = COINCIDENCE_WINDOW
) -> float:
    """1 for trains that match within `window`, 0 for chance (Kistler, Gerstner and van Hemmen, 1997).

    NaN where neither train has a spike, or the predicted one is so dense that chance would match everything.
    """
    if len(recorded) + len(predicted) == 0 or duration <= 0:
        return np.nan
    chance = 2 * window * len(predicted) / duration
    if chance >= 1:
        return np.nan
    excess = _matches(recorded.tolist(), predicted.tolist(), window) - chance * len(recorded)
    return excess / ((len(recorded) + len(predicted)) / 2) / (1 - chance)


def spike_shapes(time: Floats, voltage: Floats) -> SpikeShapes:
    time, voltage = _without_gaps(time, voltage)
    onsets = _onsets(voltage)
    measures = np.full((len(onsets), 4), np.nan)
    if len(onsets):
        longest_step = 5 * np.median(np.diff(time[:_NOISE_SAMPLES]))
        edges = [0, *onsets, len(time)]
        for spike, (before, onset, after) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
            part = slice(before, after)
            slope = np.gradient(voltage[part], time[part])
            measures[spike] = _measure(time[part], voltage[part], slope, onset - before, longest_step)
    return SpikeShapes(_crossing(time, voltage, onsets - 1, SPIKE_LEVEL), *measures.T)


def _measure(
    time: Floats, voltage: Floats, slope: Floats, onset: int, longest_step: float
) -> tuple[float, float, float, float]:
    """Threshold, peak, trough and half-width, in a stretch from the spike before to the spike after."""
    top = onset + int(np.argmax(voltage[onset:]))
    if top == len(time) - 1 or np.diff(time[onset - 1 : top + 2]).max() > longest_step:
        return np.nan, np.nan, np.nan, np.nan
    peak = voltage[top]
    steepest = onset - 1 + int(np.argmax(slope[onset - 1 : top + 1]))
    slow = np.flatnonzero(slope[:steepest] < THRESHOLD_SLOPE)
    if slope[steepest] < THRESHOLD_SLOPE or not len(slow):
        return np.nan, peak, np.nan, np.nan
    threshold = float(_crossing(voltage, slope, slow[-1], THRESHOLD_SLOPE))
    half = (threshold + peak) / 2
    rising, falling = np.flatnonzero(voltage[:top] < half), top + np.flatnonzero(voltage[top:] < half)
    if not len(rising) or not len(falling) or np.diff(time[top : falling[0] + 1]).max() > longest_step:
        return threshold, peak, np.nan, np.nan
    width = float(_crossing(time, voltage, falling[0] - 1, half) - _crossing(time, voltage, rising[-1], half))
    end = int(np.searchsorted(time, time[top] + _TROUGH_WITHIN * width, side="right"))
    bottom = top + int(np.argmin(voltage[top:end]))
    return threshold, peak, voltage[bottom] if bottom < len(time) - 1 else np.nan, width


def _without_gaps(time: Floats, voltage: Floats) -> tuple[Floats, Floats]:
    present = np.isfinite(voltage)
    return (time, voltage) if present.all() else (time[present], voltage[present])


def _onsets(voltage: Floats) -> NDArray[np.intp]:
    """The first sample of each spike. Between two, the trace falls below the level by more than noise."""
    margin = min(6 * sample_noise(voltage), 30.0)
    above = voltage >= SPIKE_LEVEL
    clear = above | (voltage < SPIKE_LEVEL - margin)
    clear[:1] = True
    decided = np.flatnonzero(clear)
    return decided[1:][above[decided[1:]] & ~above[decided[:-1]]]


def _crossing(x: Floats, y: Floats, before: NDArray[np.intp], level: float) -> Floats:
    """The `x` at which `y` passes `level` between the samples `before` and the next."""
    return x[before] + (x[before + 1] - x[before]) * (level - y[before]) / (y[before + 1] - y[before])


def _matches(first: list[float], second: list[float], window: float) -> int:
    """The most pairs within `window` that use no spike twice. In sorted trains, the earliest are best."""
    i = j = count = 0
    while i < len(first) and j < len(second):
        if abs(first[i] - second[j]) <= window:
            i, j, count = i + 1, j + 1, count + 1
        elif first[i] < second[j]:
            i += 1
        else:
            j += 1
    return count
