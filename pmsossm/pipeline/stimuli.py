"""The times and inputs that a [simulate] table describes."""

import math

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.model.definition import Input, Model
from pmsossm.settings.schema import Pulses, SimulateSettings, Steps
from pmsossm.smoother.memory import host_memory

_STEPS_STREAM = 1
_MOST_INTEGRATION_STEPS = 1e12  # more than a day's work
_SLACK = 1e-6  # of an interval: a time this close to an edge counts as on it


def blank_recordings(
    model: Model, plan: SimulateSettings, seed: int, like: list[Recording], place: str
) -> list[Recording]:
    """Recordings that still lack their observations. Those of `like` lend their times and inputs."""
    _check_size(model, plan, like, place)
    blanks: list[Recording] = []
    for index in range(plan.recordings * max(len(like), 1)):
        lender = like[index % len(like)] if like else None
        time = lender.time if lender else _even_times(plan.duration, plan.interval)
        inputs = {}
        for position, (name, declared) in enumerate(model.inputs.items()):
            if lender and name not in plan.stimulus:
                inputs[name] = lender.inputs[name]
                continue
            stimulus = plan.stimulus[name] if name in plan.stimulus else _default_stimulus(declared, place)
            rng = np.random.default_rng([seed, _STEPS_STREAM, index, position])
            inputs[name] = _sampled(stimulus, time, rng)
        gaps = {name: np.full(len(time), np.nan) for name in model.observations}
        blanks.append(Recording(time, inputs, lender.observations if lender else gaps, f"simulation {index}"))
    return blanks


def _check_size(model: Model, plan: SimulateSettings, like: list[Recording], place: str) -> None:
    samples = plan.recordings * (sum(len(each.time) for each in like) or plan.duration / plan.interval)
    needed = 8 * samples * (1 + len(model.inputs) + len(model.states) + 2 * len(model.observations))
    if needed > (memory := host_memory()):
        raise InputError(
            f"{place}: simulate: {samples:.3g} samples need {needed / 1e9:.3g} GB of memory, and there are "
            f"{memory / 1e9:.3g} GB; shorten the duration or lengthen the interval"
        )
    span = sum(each.time[-1] - each.time[0] for each in like) or plan.duration
    if (steps := plan.recordings * (span + plan.settle) / plan.dt) > _MOST_INTEGRATION_STEPS:
        raise InputError(f"{place}: simulate.dt: {plan.dt:g} ms would take {steps:.3g} steps; lengthen it")


def _even_times(duration: float, interval: float) -> Floats:
    """From 0, up to but without `duration`. Rounded, so that a table shows 0.3 as 0.3."""
    count = max(math.ceil(duration / interval - _SLACK), 2)
    return np.round(np.arange(count) * interval, 9 - math.floor(math.log10(interval)))


def _default_stimulus(declared: Input, place: str) -> Steps | float:
    if declared.range is not None:
        return Steps(amplitude=declared.range)
    if declared.value is not None:
        return declared.value
    raise InputError(
        f"{place}: the model gives its input {declared.name} neither a range nor a value; under [simulate], "
        f'write stimulus.{declared.name} = 0, or {{ kind = "steps", amplitude = [low, high] }}'
    )


def _sampled(stimulus: Steps | Pulses | float, time: Floats, rng: np.random.Generator) -> Floats:
    interval = (time[-1] - time[0]) / max(len(time) - 1, 1) or 1.0
    nudged = time + _SLACK * interval
    if isinstance(stimulus, Steps):
        # Each step lasts a sample at least, so there are never more steps than samples.
        draws = rng.random((len(time), 2))
        (shortest, longest), (low, high) = stimulus.duration, stimulus.amplitude
        ends = time[0] + np.cumsum(np.maximum(shortest + (longest - shortest) * draws[:, 0], interval))
        return low + (high - low) * draws[np.searchsorted(ends, nudged, side="right"), 1]
    if isinstance(stimulus, Pulses):
        values = np.full(len(time), stimulus.baseline, np.float64)
        for start, end, amplitude in stimulus.pulses:
            values[slice(*np.searchsorted(nudged, [start, end]))] += amplitude
        return values
    return np.full(len(time), stimulus, np.float64)
