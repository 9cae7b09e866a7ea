"""How well free runs match recordings, and how well the recordings' repeats match each other."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model.definition import Model
from pmsossm.neuro.prediction import Prediction
from pmsossm.neuro.signals import membrane_currents, voltages
from pmsossm.neuro.spikes import (
    COINCIDENCE_WINDOW,
    NOISIEST,
    coincidence_factor,
    sample_noise,
    spike_times,
)

Scores = dict[str, Any]
_AVERAGED = ("correlation", "rmse", "coincidence")
_RELATIVE = "rmse_over_range"  # of a clamp's current, whose size differs from cell to cell
_COUNTED = ("spikes_recorded", "spikes_predicted")
_MOST_PAIRS = 100  # of repeats


def score_predictions(
    model: Model, recordings: Sequence[Recording], predictions: Sequence[Prediction]
) -> Scores:
    """Scores for JSON: for each recording, their mean, and the repeats' own. None where undefined."""
    each = [
        score_signals(model, recording, prediction.observations)
        for recording, prediction in zip(recordings, predictions, strict=True)
    ]
    return {
        "coincidence_window_ms": COINCIDENCE_WINDOW,
        "mean": pooled(each),
        "recordings": [
            {"source": recording.source, "diverged_at_ms": diverged_at(prediction), "signals": scores}
            for recording, prediction, scores in zip(recordings, predictions, each, strict=True)
        ],
        "repeats": [
            {"recordings": group, "signals": _agreement(model, [recordings[index] for index in group])}
            for group in repeat_groups(recordings)
        ],
    }


def score_signals(model: Model, recording: Recording, predicted: Mapping[str, Floats]) -> dict[str, Scores]:
    """Scores for each signal that the recording holds, over the samples that it holds."""
    to_millivolts = voltages(model)
    found: dict[str, Scores] = {
        name: {"unit": model.observations[name].unit}
        | _compare(recording.time, values, predicted[name], to_millivolts.get(name))
        for name, values in recording.observations.items()
        if np.isfinite(values).any()
    }
    for name in found.keys() & membrane_currents(model):
        recorded, error = recording.observations[name], found[name]["rmse"]
        span = float(np.nanmax(recorded) - np.nanmin(recorded))
        found[name][_RELATIVE] = finite_or_none(error / span) if span and error is not None else None
    return found


def pooled(each: Iterable[Mapping[str, Scores]]) -> dict[str, Scores]:
    """Over recordings: the mean of each score where it is defined, and the sums of the spike counts."""
    by_signal: dict[str, list[Scores]] = {}
    for signals in each:
        for name, scores in signals.items():
            by_signal.setdefault(name, []).append(scores)

    def combined(rows: list[Scores], key: str) -> float | None:
        values = [row[key] for row in rows if row[key] is not None]
        return (
            sum(values) / len(values) if values and key not in _COUNTED else sum(values) if values else None
        )

    return {
        name: {"unit": rows[0]["unit"]} | {key: combined(rows, key) for key in rows[0] if key != "unit"}
        for name, rows in by_signal.items()
    }


def diverged_at(prediction: Prediction) -> float | None:
    """The first time at which a free run is not finite."""
    lost = np.flatnonzero(~np.isfinite(list(prediction.observations.values())).all(axis=0))
    return float(prediction.time[lost[0]]) if len(lost) else None


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _compare(time: Floats, recorded: Floats, predicted: Floats, to_millivolts: float | None) -> Scores:
    present = np.isfinite(recorded)
    if not present.all():
        time, recorded, predicted = time[present], recorded[present], predicted[present]
    scores: Scores = dict.fromkeys(_AVERAGED + _COUNTED)
    whole = bool(np.isfinite(predicted).all())
    if whole:
        scores["rmse"] = finite_or_none(np.sqrt(np.mean((recorded - predicted) ** 2)))
        scores["correlation"] = correlation(recorded, predicted)
    if to_millivolts is None or len(time) < 2:
        return scores
    theirs = spike_times(time, predicted * to_millivolts)
    scores["spikes_predicted"] = len(theirs)
    if sample_noise(recorded) * to_millivolts <= NOISIEST:
        ours = spike_times(time, recorded * to_millivolts)
        scores["spikes_recorded"] = len(ours)
        if whole:
            steps = np.diff(time)
            duration = float(np.minimum(steps, 10 * np.median(steps)).sum())  # gaps do not count
            scores["coincidence"] = finite_or_none(coincidence_factor(ours, theirs, duration))
    return scores


def correlation(a: Floats, b: Floats) -> float | None:
    """Pearson's; None if either is constant."""
    if any(np.ptp(x) <= 1e-9 * np.abs(x).max() for x in (a, b)):
        return None
    a, b = a - a.mean(), b - b.mean()
    return finite_or_none(np.clip(np.sum(a * b) / np.sqrt(np.sum(a * a) * np.sum(b * b)), -1, 1))


def repeat_groups(recordings: Sequence[Recording]) -> list[list[int]]:
    """The sets of two or more recordings that had the same stimulus, apart from recording noise."""
    stimuli = [_Stimulus(recording) for recording in recordings]
    groups: list[list[int]] = []
    for index, stimulus in enumerate(stimuli):
        group = next((group for group in groups if stimuli[group[0]].same_as(stimulus)), None)
        if group is None:
            groups.append([index])
        else:
            group.append(index)
    return [group for group in groups if len(group) > 1]


class _Stimulus:
    """A recording's inputs as means over blocks of samples, which takes most of the noise out."""

    def __init__(self, recording: Recording) -> None:
        self.time = recording.time - recording.time[0]
        size = int(np.clip(len(self.time) // 50, 1, 50))
        starts = np.arange(0, len(self.time) - size + 1, size)
        self.means, self.noises = [], []
        for values in recording.inputs.values():
            self.means.append(values[: len(starts) * size].reshape(-1, size).mean(axis=1))
            # Filtered noise shows in the differences of single samples less than it does in blocks.
            self.noises.append(min(sample_noise(self.means[-1]), 2 * sample_noise(values)))

    def same_as(self, other: "_Stimulus") -> bool:
        if len(self.time) != len(other.time) or np.abs(self.time - other.time).max() > 1e-3:
            return False
        locked = False  # by an input that varies far more than it differs; a constant one times no response
        for a, b, noise_a, noise_b in zip(self.means, other.means, self.noises, other.noises, strict=True):
            difference, spread = np.sqrt(np.mean((a - b) ** 2)), min(a.std(), b.std())
            if difference > 0.02 * spread + 2 * np.hypot(noise_a, noise_b):
                return False
            locked |= bool(np.ptp(a) > 0 and difference < 0.15 * spread)
        return locked


def _agreement(model: Model, repeats: Sequence[Recording]) -> dict[str, Scores]:
    """Each repeat scored as a prediction of the others: about the best that a model can do."""
    pairs = list(itertools.combinations(repeats, 2))
    each = []
    for first, second in pairs[:: -(-len(pairs) // _MOST_PAIRS)]:
        shared = {
            name: np.where(np.isfinite(second.observations[name]), values, np.nan)
            for name, values in first.observations.items()
        }
        each.append(score_signals(model, Recording(first.time, {}, shared), second.observations))
    return {name: {key: row[key] for key in ("unit", *_AVERAGED)} for name, row in pooled(each).items()}
