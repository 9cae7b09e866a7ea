"""The model beside the cell: spike shapes, I-V and f-I curves."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model.definition import Model
from pmsossm.neuro.fitted import FittedModel
from pmsossm.neuro.prediction import Prediction
from pmsossm.neuro.scoring import finite_or_none
from pmsossm.neuro.signals import injected_currents, resting_inputs, voltages
from pmsossm.neuro.spikes import NOISIEST, sample_noise, spike_shapes, spike_times
from pmsossm.neuro.steps import Step, find_steps, response
from pmsossm.settings.schema import Integrator

Trace = tuple[Floats, Floats]  # time, and voltage in mV
STEP_MS = 1000.0
_FEWEST_LEVELS = 12
_RHEOBASE_ROUNDS, _RHEOBASE_PARTS = 2, 16  # a round's currents run side by side
_WAVEFORM_POINTS = 121
_WAVEFORM_SPIKES = 200


def characterise(
    model: Model,
    parameters: Mapping[str, float],
    recordings: Sequence[Recording],
    predictions: Sequence[Prediction],
    dt: float,
    integrator: Integrator = "exponential",
) -> dict[str, Any]:
    """For JSON, by observed voltage: `spikes` and `steps` of cell and model, and the model's `curves`.

    A part is None where it does not apply. Without recordings there are only the model's own.
    """
    if not voltages(model):
        return {}
    injected = _injected(model, recordings)
    fitted = FittedModel(model, parameters, dt, integrator)
    protocol = _Protocol(fitted, injected, recordings) if injected else None
    steps = find_steps([(r.time, r.inputs[injected]) for r in recordings]) if injected else []
    described = {}
    for name, factor in voltages(model).items():
        cell = [(r.time, r.observations[name] * factor) for r in recordings]
        cell = [(t, v if sample_noise(v) <= NOISIEST else np.full(len(t), np.nan)) for t, v in cell]
        free = [(p.time, p.observations[name] * factor) for p in predictions]
        cell_spikes = _spikes(cell)
        width = cell_spikes["half_width_ms"]["mean"] if cell_spikes else None
        model_spikes = _spikes(free, width)
        in_steps = model_spikes is None and protocol is not None
        if in_steps and protocol:
            model_spikes = _spikes(protocol.traces(name), width)
        described[name] = {
            "input": injected,
            "input_unit": model.inputs[injected].unit if injected else None,
            "spikes": {"cell": cell_spikes, "model": model_spikes and model_spikes | {"in_steps": in_steps}},
            "steps": _recorded_steps(steps, cell, free) if injected else None,
            "curves": protocol.curves(name) if protocol else None,
        }
    return described


def _injected(model: Model, recordings: Sequence[Recording]) -> str | None:
    """The current to step: the first that the recordings vary, else the first with a range."""
    names = injected_currents(model)
    varied = [name for name in names if recordings and np.ptp(_all_values(recordings, name)) > 0]
    return next(iter(varied + [name for name in names if model.inputs[name].range]), None)


def _all_values(recordings: Sequence[Recording], name: str) -> Floats:
    return np.concatenate([recording.inputs[name] for recording in recordings])


def _round_levels(low: float, high: float) -> list[float]:
    """Currents that cover a range, as one would set them on a rig: multiples of 1, 2 or 5 in some decade."""
    widest = (high - low) / _FEWEST_LEVELS
    decade = 10.0 ** math.floor(math.log10(widest))
    step = max(size * decade for size in (1, 2, 5) if size == 1 or size * decade <= widest)
    first, last = math.floor(low / step + 0.1), math.ceil(high / step - 0.1)
    return [float(f"{count * step:.12g}") for count in range(first, last + 1)]


class _Protocol:
    """Steps of one second from rest, over the input's range, widened to what the recordings used."""

    def __init__(self, fitted: FittedModel, injected: str, recordings: Sequence[Recording]) -> None:
        self.fitted, self.injected = fitted, injected
        ends = list(fitted.model.inputs[injected].range or ())
        if recordings:
            used = _all_values(recordings, injected)
            ends += np.percentile(used, [1, 99] if ends else [0, 100]).tolist()
        self.amplitudes = _round_levels(min(ends), max(ends))
        self.inputs = resting_inputs(fitted.model, recordings[0] if recordings else None)
        self.rest = fitted.settled(self.inputs)
        self.time = np.linspace(0, STEP_MS, 20_001)
        self._firing = functools.cache(self._find_firing)  # voltages mostly share a rheobase
        self.unstimulated, *self.responses = self._run([self.inputs[injected], *self.amplitudes])

    def traces(self, name: str) -> list[Trace]:
        return [(self.time, signals[name]) for signals in self.responses]

    def curves(self, name: str) -> dict[str, Any]:
        rows = [
            response(*trace, Step(0, STEP_MS, amplitude))
            for trace, amplitude in zip(self.traces(name), self.amplitudes, strict=True)
        ]
        return {
            "step_ms": STEP_MS,
            "rest_mV": finite_or_none(response(self.time, self.unstimulated[name], Step(0, STEP_MS, 0))[0]),
            "rheobase": self._rheobase(name, [rate for _, rate in rows]),
            "current": self.amplitudes,
            **_columns(rows),
        }

    def _run(self, amplitudes: Sequence[float]) -> list[dict[str, Floats]]:
        stimulus = self.fitted.stimulus(self.time, self.inputs | {self.injected: 0.0})
        runs, factors = (
            self.fitted.responses(stimulus, self.rest, self.injected, amplitudes),
            voltages(self.fitted.model),
        )
        return [{name: np.multiply(run[name], by, run[name]) for name, by in factors.items()} for run in runs]

    def _find_firing(self, *amplitudes: float) -> list[set[str]]:
        runs = self._run(amplitudes)
        return [{name for name, trace in run.items() if len(spike_times(self.time, trace))} for run in runs]

    def _rheobase(self, name: str, rates: Sequence[float]) -> float | None:
        """The least current that evokes a spike; None if none in the range does, or the lowest does."""
        first = next((index for index, rate in enumerate(rates) if rate > 0), 0)
        if first == 0:
            return None
        silent, firing = self.amplitudes[first - 1 : first + 1]
        for _ in range(_RHEOBASE_ROUNDS):
            levels = np.linspace(silent, firing, _RHEOBASE_PARTS + 1).tolist()
            at = [*(name in each for each in self._firing(*levels[1:-1])), True].index(True)
            silent, firing = levels[at : at + 2]
        return firing


def _columns(rows: Sequence[tuple[float, float]]) -> dict[str, list[float | None]]:
    return {
        "voltage_mV": [finite_or_none(voltage) for voltage, _ in rows],
        "rate_Hz": [finite_or_none(rate) for _, rate in rows],
    }


def _recorded_steps(
    steps: Sequence[Sequence[Step]], cell: Sequence[Trace], free: Sequence[Trace]
) -> dict[str, Any] | None:
    """The cell's responses to its own steps, and the model's to the very same."""
    rows = [
        (step, response(*recorded, step), response(*predicted, step))
        for found, recorded, predicted in zip(steps, cell, free, strict=True)
        for step in found
    ]
    rows = sorted((row for row in rows if np.isfinite(row[1][1])), key=lambda row: row[0].current)
    if not rows:
        return None
    return {
        "current": [step.current for step, _, _ in rows],
        "step_ms": [step.end - step.start for step, _, _ in rows],
        "cell": _columns([recorded for _, recorded, _ in rows]),
        "model": _columns([predicted for _, _, predicted in rows]),
    }


def _spikes(traces: Sequence[Trace], like_width: float | None = None) -> dict[str, Any] | None:
    """`like_width` gives the waveform the same time axis as a spike of that half-width."""
    shapes = [spike_shapes(*trace) for trace in traces]
    onsets = [(trace, time) for trace, shape in zip(traces, shapes, strict=True) for time in shape.time]
    if not onsets:
        return None
    threshold, peak, trough, width = (
        np.concatenate([getattr(shape, measure) for shape in shapes])
        for measure in ("threshold", "peak", "trough", "half_width")
    )
    typical_width = like_width or _mean_and_sd(width)["mean"] or 2.0
    return {
        "count": len(onsets),
        "threshold_mV": _mean_and_sd(threshold),
        "peak_mV": _mean_and_sd(peak),
        "trough_mV": _mean_and_sd(trough),
        "height_mV": _mean_and_sd(peak - trough),
        "half_width_ms": _mean_and_sd(width),
        "waveform": _waveform(onsets[:: -(-len(onsets) // _WAVEFORM_SPIKES)], typical_width),
    }


def _mean_and_sd(values: Floats) -> dict[str, float | None]:
    values = values[np.isfinite(values)]
    return {
        "mean": float(values.mean()) if len(values) else None,
        "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
    }


def _waveform(onsets: Sequence[tuple[Trace, float]], width: float) -> dict[str, list[float]]:
    """The median spike, aligned where it crosses the spike level."""
    offsets = np.linspace(-3 * width, 7 * width, _WAVEFORM_POINTS)
    cuts = []
    for (time, voltage), onset in onsets:
        first, last = np.searchsorted(time, onset + offsets[[0, -1]])
        near = slice(max(first - 1, 0), last + 1)
        present = np.isfinite(voltage[near])
        cuts.append(np.interp(onset + offsets, time[near][present], voltage[near][present]))
    return {"time_ms": offsets.round(4).tolist(), "voltage_mV": np.median(cuts, axis=0).round(2).tolist()}
