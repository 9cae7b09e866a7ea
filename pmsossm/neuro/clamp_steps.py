"""Families of voltage steps, and the currents that they evoke."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.artefacts import step_times
from pmsossm.data.formats.clock import typical_step

_FEWEST_LEVELS, _FEWEST_SAMPLES = 3, 10
_FLAT = 0.02  # of the commands' range


@dataclass(frozen=True)
class Family:
    """A stretch that several sweeps share, in which each holds its own level."""

    start: float  # from the sweep's first sample
    end: float
    sweeps: list[int]  # in the order of their levels
    levels: list[float]


def step_families(commands: Sequence[tuple[Floats, Floats]]) -> list[Family]:
    """From each sweep's times and command. A sweep that stays at its holding level there is a member too."""
    clocks = [time - time[0] for time, _ in commands]
    tolerance = _FLAT * np.ptp(np.concatenate([values for _, values in commands]))
    stretches: set[tuple[float, float]] = set()
    for time, (_, values) in zip(clocks, commands, strict=True):
        edges = np.append(step_times(time, values, typical_step(time)), time[-1]).round(6).tolist()
        stretches |= set(pairwise(edges))
    families: list[Family] = []
    for start, end in sorted(stretches):
        levels = {}
        for sweep, (time, (_, values)) in enumerate(zip(clocks, commands, strict=True)):
            inside = values[_within(time, start, end)]
            if len(inside) >= _FEWEST_SAMPLES and np.ptp(inside[3:-3]) <= tolerance:
                levels[sweep] = float(np.median(inside))
        order = sorted(levels, key=levels.__getitem__)
        distinct = 1 + (np.diff([levels[each] for each in order]) > tolerance).sum()
        if distinct >= _FEWEST_LEVELS and not (families and start < families[-1].end):
            families.append(Family(start, end, order, [levels[each] for each in order]))
    return families


def peak_and_end(time: Floats, current: Floats, family: Family) -> tuple[float, float]:
    """The current that is farthest from 0, in means of three samples, and the mean of the last tenth."""
    values = current[_within(time - time[0], family.start, family.end)]
    last, values = values[-max(len(values) // 10, 1) :], values[np.isfinite(values)]
    if len(values) < 3 or not np.isfinite(last).any():
        return np.nan, np.nan
    means = np.convolve(values, np.ones(3) / 3, "valid")
    return float(means[np.abs(means).argmax()]), float(np.nanmean(last))


def _within(time: Floats, start: float, end: float) -> slice:
    return slice(*np.searchsorted(time, np.array([start, end]) - 1e-5))
