"""What the rig adds to a signal: a cell's spikes in the current monitor, and transients after steps."""

import numpy as np

from pmsossm.arrays import Floats

_THRESHOLD = -20.0  # mV
_LONGEST_SPIKE = 10.0  # ms above the threshold
_EDGE = 0.25  # ms, within which a filtered step is over


def spike_windows(millivolts: Floats, step: float) -> list[slice]:
    """From shortly before each action potential to shortly after it."""
    above = millivolts > _THRESHOLD
    rises, falls = np.flatnonzero(above[1:] & ~above[:-1]), np.flatnonzero(above[:-1] & ~above[1:])
    margin = max(round(0.5 / step), 2)
    return [
        slice(rise - margin, fall + 2 * margin)
        for rise, fall in zip(rises, falls[falls > rises[0]] if rises.size else (), strict=False)
        if (fall - rise) * step < _LONGEST_SPIKE
        and margin <= rise < fall <= above.size - 2 * margin
        and np.ptp(millivolts[rise - margin : fall + margin]) > 20
    ]


def holds_spikes(sweeps: list[tuple[Floats, Floats]], step: float) -> bool:
    """Whether a current swings with each action potential. `sweeps` has the mV and the pA of each.

    A brief pulse that evokes a spike is square, and a fluctuating stimulus swings as much before it.
    """
    during, before, levels = [], [], []
    for voltage, current in sweeps:
        quiet = np.ones(current.size, bool)
        for window in spike_windows(voltage, step):
            values, earlier = current[window], slice(max(2 * window.start - window.stop, 0), window.start)
            at_a_level = np.minimum(values - values.min(), values.max() - values) <= 0.12 * np.ptp(values)
            during.append(0.0 if at_a_level.mean() >= 0.8 else _swing(values))
            if quiet[earlier].all() and earlier.stop > earlier.start:
                before.append(_swing(current[earlier]))
            quiet[window] = False
        levels += list(np.nanquantile(current[quiet], [0.01, 0.99])) if quiet.any() else []
    if not before:
        return False
    return bool(np.median(during) > max(4 * np.median(before), 0.1 * np.ptp(levels), 10))


def bridged(current: Floats, millivolts: Floats, step: float) -> Floats:
    """The current with a straight line in the place of what it shows during each action potential."""
    kept, margin = np.ones(current.size, bool), max(round(0.5 / step), 1)
    for window in spike_windows(millivolts, step):
        kept[max(window.start - margin, 1) : min(window.stop + margin, current.size - 1)] = False
    samples = np.arange(current.size)
    return np.where(kept, current, np.interp(samples, samples[kept], current[kept]))


def _swing(values: Floats) -> float:
    return float(np.ptp(values - np.linspace(values[0], values[-1], values.size)))


def step_times(times: Floats, values: Floats, step: float) -> Floats:
    """When a command jumps: changes that dwarf the noise, and those just before and after them.

    Ramps, sine waves and action potentials change at much the same rate from one moment to the next.
    """
    found = [np.empty(0, np.intp)]
    if values.size < 3 or not step > 0 or not np.isfinite(values).any():
        return times[:0]
    smallest = 0.005 * (np.nanmax(values) - np.nanmin(values))  # a digitised ramp is a staircase
    for width in {1, max(min(round(_EDGE / step), values.size - 2), 1)}:
        rises = np.abs(values[width:] - values[:-width])
        padded = np.pad(rises, width)
        around = np.maximum(padded[: rises.size], padded[2 * width :])
        starts = np.flatnonzero((rises > 4 * around) & (rises > max(10 * np.nanmedian(rises), smallest)))
        moved = np.abs(values[starts[:, None] + np.arange(width + 1)] - values[starts, None])
        found.append(starts + np.argmax(moved > 0.1 * rises[starts, None], axis=1))
    onsets = times[np.unique(np.concatenate(found))]
    return onsets[np.diff(onsets, prepend=-np.inf) > _EDGE]
