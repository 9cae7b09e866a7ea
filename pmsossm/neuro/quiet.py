"""Longer integration steps where a recorded membrane potential shows that little happens.

They suit a filter, which the data hold to the recorded spikes, and never a free run, which has its own.
"""

import dataclasses
from typing import TypeVar

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording, paced
from pmsossm.neuro.signals import voltages
from pmsossm.problem import Problem

_LONGEST = 10.0  # times the step
_CHANGE = 0.02  # of a signal's range: the most that it may change in a longer step
_MARGIN = 1.0  # ms, before and after a quick change: gates lead and follow the voltage

AnyProblem = TypeVar("AnyProblem", bound=Problem)


def with_longer_quiet_steps(problem: AnyProblem, dt: float) -> AnyProblem:
    """Steps of `dt` become up to ten times as long. Without a recorded potential, spikes could go unseen."""
    if not voltages(problem.model):
        return problem
    signals = [each.inputs | each.observations for each in problem.recordings]
    ranges = {name: _range(np.concatenate([each[name] for each in signals])) for name in signals[0]}
    recordings = (paced(each, _factors(each, ranges, dt)) for each in problem.recordings)
    return dataclasses.replace(problem, recordings=tuple(recordings))


def _range(values: Floats) -> float:
    seen = values[np.isfinite(values)]
    return float(np.ptp(seen)) if len(seen) and np.ptp(seen) else 1.0


def _factors(recording: Recording, ranges: dict[str, float], dt: float) -> Floats:
    time, signals = recording.time, recording.inputs | recording.observations
    changes = np.max([np.abs(np.diff(values)) / ranges[name] for name, values in signals.items()], axis=0)
    speeds = np.append(0.0, np.nan_to_num(changes / np.diff(time), nan=np.inf))  # a gap may hide a spike
    ends = np.searchsorted(time, np.column_stack([time - _MARGIN, time + _MARGIN]))
    ends = np.clip(ends + np.array([-1, 1]), 0, len(time))
    fastest = np.maximum.reduceat(np.append(speeds, 0.0), ends.ravel())[::2]
    return np.clip(_CHANGE / np.maximum(fastest * dt, 1e-300), 1.0, _LONGEST)
