"""The table from which kernels read the data: one row to an observation and a recording."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording, step_factors
from pmsossm.kernels.layout import (
    ENDED,
    LENGTH_COLUMN,
    SIGNAL_COLUMN,
    SUBSTEPS_COLUMN,
    TIME_COLUMN,
)
from pmsossm.model.definition import Model, first_sample
from pmsossm.model.graph import Node, symbol

# Times read from text are rounded. An interval this much over a whole number of steps gets no extra step.
_TOLERANCE = 1e-3


def input_now(name: str) -> Node:
    """An input at the observation's own sample. Its plain name is the value held since the last one."""
    return symbol(f"now {name}")


def measured(name: str) -> Node:
    """An observation's value, or 0 in a gap."""
    return symbol(f"measured {name}")


def seen(name: str) -> Node:
    """1 where an observation has a value, 0 in a gap."""
    return symbol(f"seen {name}")


@functools.lru_cache(16)
def signal_names(model: Model) -> tuple[str, ...]:
    """The symbols of the columns from SIGNAL_COLUMN on."""
    return (
        *model.inputs,
        *(input_now(name).name for name in model.inputs),
        *(measured(name).name for name in model.observations),
        *(seen(name).name for name in model.observations),
        *map(first_sample, model.observations),
    )


def substeps(intervals: Floats, dt: float | Floats) -> Floats:
    """How many equal steps, of at most `dt`, cover each interval."""
    return np.maximum(np.ceil(intervals / dt - _TOLERANCE), intervals > 0)


def steps_through(recording: Recording, dt: float) -> int:
    factors = step_factors(recording, slice(1, None))
    return int(substeps(np.diff(recording.time), dt * factors).sum())


def fill_table(
    table: Floats,
    model: Model,
    recordings: Sequence[Recording],
    dt: float,
    start: int,
) -> None:
    """Fill table[k, recording] with the way from sample start + k - 1 to sample start + k."""
    for index, recording in enumerate(recordings):
        now = np.arange(start, min(start + len(table), len(recording.time)))
        before = np.maximum(now - 1, 0)
        table[len(now) :, index, SUBSTEPS_COLUMN] = ENDED
        rows = table[: len(now), index]
        intervals = recording.time[now] - recording.time[before]
        factors = step_factors(recording, now)
        rows[:, SUBSTEPS_COLUMN] = counts = substeps(intervals, dt * factors)
        rows[:, TIME_COLUMN] = recording.time[before]
        rows[:, LENGTH_COLUMN] = intervals / np.maximum(counts, 1)
        values = [recording.observations[name][now] for name in model.observations]
        columns: list[ArrayLike] = [
            *(recording.inputs[name][at] for at in (before, now) for name in model.inputs),
            *(np.where(np.isfinite(value), value, 0.0) for value in values),
            *map(np.isfinite, values),
            *(_first(recording.observations[name]) for name in model.observations if start == 0),
        ]
        for column, signal in enumerate(columns, SIGNAL_COLUMN):
            rows[:, column] = signal


def empty_table(model: Model, steps: int, recordings: int) -> Floats:
    return np.zeros((steps, recordings, SIGNAL_COLUMN + len(signal_names(model))))


def _first(values: Floats) -> float:
    return float(values[np.argmax(np.isfinite(values))])


def usual_step(time: Floats, dt: float) -> float:
    """The step that is really taken between most samples, so that half of it doubles their number."""
    intervals = np.diff(time)
    if not (intervals > 0).any():
        return dt
    usual = np.median(intervals[intervals > 0], keepdims=True)
    return float(f"{(usual / substeps(usual, dt))[0]:.8g}")
