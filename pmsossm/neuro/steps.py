"""Current steps in recordings, and the voltage and firing rate that they evoke."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.neuro.spikes import sample_noise, spike_times

SHORTEST_STEP_MS = 100.0
_HOLDING_MS = 20.0
_BLOCK_MS = 2.0


@dataclass(frozen=True)
class Step:
    start: float
    end: float
    current: float  # with the holding current


def find_steps(sweeps: Sequence[tuple[Floats, Floats]]) -> list[list[Step]]:
    """The steps in each pair of time and current.

    A step is a flat stretch that leaves the holding current and returns to it or ends the sweep.
    In a family of steps, a sweep without any is the step of size zero.
    """
    found = [_steps(time, current) for time, current in sweeps]
    for index, (time, current) in enumerate(sweeps):
        if found[index] is None:
            like = [
                (t[0], steps)
                for (t, _), steps in zip(sweeps, found, strict=True)
                if steps and len(t) == len(time)
            ]
            if len(like) >= 2:
                origin, steps = like[0]
                longest = max(steps, key=lambda step: step.end - step.start)
                shift = float(time[0] - origin)
                found[index] = [Step(longest.start + shift, longest.end + shift, float(np.median(current)))]
    return [steps or [] for steps in found]


def response(time: Floats, voltage: Floats, step: Step) -> tuple[float, float]:
    """The mean voltage over the step's last tenth, and the firing rate over all of it, in Hz.

    The voltage is NaN if the second half has a spike. Both are NaN if much of the step is a gap.
    """
    inside = (time >= step.start) & (time < step.end)
    time, voltage = time[inside], voltage[inside]
    length = step.end - step.start
    present = time[np.isfinite(voltage)]
    if np.diff(present, prepend=step.start, append=step.end).max() > 0.05 * length:
        return np.nan, np.nan
    spikes = spike_times(time, voltage)
    firing = (spikes > step.start + length / 2).any()
    steady = np.nan if firing else float(np.nanmean(voltage[time >= step.end - length / 10]))
    return steady, 1000 * len(spikes) / length


def _steps(time: Floats, current: Floats) -> list[Step] | None:
    """None for a current that never leaves its holding level."""
    if time[-1] - time[0] < SHORTEST_STEP_MS + _HOLDING_MS:
        return []
    size = max(1, round(_BLOCK_MS / np.median(np.diff(time))))
    blocks = np.median(current[: len(time) // size * size].reshape(-1, size), axis=1)
    holding = float(np.median(blocks[time[::size][: len(blocks)] <= time[0] + _HOLDING_MS]))
    tolerance = max(8 * sample_noise(blocks), 0.02 * float(np.ptp(blocks)))
    away = np.abs(blocks - holding) > tolerance
    if not away.any():
        return None
    edges = np.flatnonzero(np.diff(away, prepend=False, append=False))
    steps, settle = [], round(_HOLDING_MS / _BLOCK_MS) - 1
    for first, last in edges.reshape(-1, 2):
        before, inner = blocks[max(first - settle, 0) : first], blocks[first + 1 : last - 1]
        if len(before) < settle or len(inner) < 3:
            continue
        level = float(np.median(inner))
        # A noisy stimulus may linger away from the holding level, but it wanders more than white noise does.
        wander = max(2 * sample_noise(inner), 0.02 * abs(level - holding))
        quiet = max(2 * sample_noise(inner), 0.04 * abs(level - holding))
        around = np.concatenate([before[:-1], blocks[last + 1 : last + settle]])
        if inner.std() > wander or np.sqrt(np.mean((around - holding) ** 2)) > quiet:
            continue
        near = slice(max(first - 1, 0) * size, (last + 1) * size)
        on = near.start + np.flatnonzero(np.abs(current[near] - level) < abs(level - holding) / 2)
        if not len(on):  # it swings to both sides of the holding level
            continue
        start, end = float(time[on[0]]), float(time[min(on[-1] + 1, len(time) - 1)])
        if end - start >= SHORTEST_STEP_MS - 1e-6:
            steps.append(Step(start, end, level))
    return steps
