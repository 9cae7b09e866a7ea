"""The warning for a fit that follows its data only because the smoother pulls it along.

A poor free run alone proves nothing: where a cell is noisy, even the true model's spikes drift from the
recorded ones. So a poor score is held against the scores that the same free run gets on data simulated
from the fitted model, noise included. Noise is an excuse only if the recording is like those simulations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model.definition import Model
from pmsossm.neuro.fitted import FittedModel
from pmsossm.neuro.prediction import Prediction
from pmsossm.neuro.scoring import Scores, correlation, diverged_at, pooled, score_signals
from pmsossm.neuro.spikes import COINCIDENCE_WINDOW
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share
from pmsossm.settings.schema import Integrator

_SIMULATIONS = 8
_JUDGED = slice(600_000)  # samples of a recording; more would add only time and memory
_GOOD_CORRELATION = 0.7
_GOOD_COINCIDENCE = 0.5
_BLUR_MS = 20.0
_FILTER_MS = (2.0, 8.0, 32.0, 128.0)
_REGRESSION_SAMPLES = 20_000
_FEWEST_SPIKES = 5
_ADVICE = (
    "Do not trust the estimates yet: fix any noise level that was estimated, "
    "widen the bounds, use more particles, or add what the model lacks."
)


def free_run_warnings(
    model: Model,
    parameters: Mapping[str, float],
    recordings: Sequence[Recording],
    predictions: Sequence[Prediction],
    dt: float,
    integrator: Integrator = "exponential",
    ranks: Ranks | None = None,
) -> list[str]:
    """Collective. Warnings from the free runs on the recordings that were fitted."""
    ranks = ranks or Ranks()
    for index, (recording, prediction) in enumerate(zip(recordings, predictions, strict=True)):
        if (time := diverged_at(prediction)) is not None:
            return [
                f"Run freely on {recording.source or f'recording {index}'}, the fitted model diverges at "
                f"{time:g} ms, so it only tracks the data and cannot predict. "
                "Narrow the bounds, give the states limits, or shorten smoother.dt."
            ]
    recordings = [each.part(_JUDGED) for each in recordings]
    predictions = [
        Prediction(
            each.time[_JUDGED], {name: y[_JUDGED] for name, y in each.observations.items()}, each.initial
        )
        for each in predictions
    ]
    found = ranks.on_root(lambda: _scores(model, recordings, predictions))
    poor = {name: score for name, score in found.items() if _is_poor(score)}
    if not poor:
        return []
    fitted = FittedModel(model, parameters, dt, integrator)
    simulated = share(
        ranks,
        lambda seed: _scores(model, _simulation(fitted, recordings, predictions, seed), predictions),
        range(_SIMULATIONS),
    )
    return [
        f"The model only tracks {name} and does not predict it. "
        f"Run freely on the data that it was fitted to, {'; '.join(faults)}. {_ADVICE}"
        for name, score in poor.items()
        if (faults := _faults(score, [scores[name] for scores in simulated if name in scores]))
    ]


def _simulation(
    fitted: FittedModel, recordings: Sequence[Recording], predictions: Sequence[Prediction], seed: int
) -> list[Recording]:
    """What the fitted model, with all its noise, might have recorded instead."""
    simulated = []
    for stream, (recording, prediction) in enumerate(zip(recordings, predictions, strict=True)):
        drawn = fitted.signals(recording, prediction.initial, seed, stream)
        gapped = {name: np.where(np.isnan(y), y, drawn[name]) for name, y in recording.observations.items()}
        simulated.append(Recording(recording.time, recording.inputs, gapped))
    return simulated


def _scores(
    model: Model, recordings: Sequence[Recording], predictions: Sequence[Prediction]
) -> dict[str, Scores]:
    """The usual scores, and more over all recordings end to end.

    `spread` is the data's standard deviation: the error of predicting a constant.
    `blurred` is the correlation of block means, which spikes that merely drift hardly lower.
    `linear` is the correlation that a linear filter of the inputs reaches, and `behind` the free run's lack.
    `chance` is the share of the time that is near a predicted spike: if high, coincidence says little.
    """
    runs = list(zip(recordings, predictions, strict=True))
    scores = pooled(score_signals(model, recording, run.observations) for recording, run in runs)
    duration = sum(float(np.ptp(each.time)) for each in recordings) or 1.0
    for name, score in scores.items():
        score["chance"] = 2 * COINCIDENCE_WINDOW * (score["spikes_predicted"] or 0) / duration
        score["spread"] = float(np.nanstd(np.concatenate([each.observations[name] for each in recordings])))
        blocks = [
            _block_means(each.time, each.observations[name], run.observations[name]) for each, run in runs
        ]
        score["blurred"] = correlation(*np.concatenate(blocks, axis=1))
        score["linear"], score["behind"] = _against_linear_filter(name, runs)
    return scores


def _against_linear_filter(name: str, runs: Sequence[tuple[Recording, Prediction]]) -> tuple[float, float]:
    """A model with too much noise would excuse any free run. But what the inputs explain is not noise."""
    stride = 1 + sum(len(recording.time) for recording, _ in runs) // _REGRESSION_SAMPLES
    parts = []
    for recording, run in runs:
        time, chosen = recording.time, np.flatnonzero(np.isfinite(recording.observations[name]))[::stride]
        columns = [recording.observations[name][chosen], run.observations[name][chosen], np.ones(len(chosen))]
        for values in recording.inputs.values():
            total = np.append(0, np.cumsum(values[:-1] * np.diff(time)))
            columns += [(total[chosen] - np.interp(time[chosen] - ms, time, total)) / ms for ms in _FILTER_MS]
        parts.append(np.column_stack(columns))
    table = np.concatenate(parts)
    recorded, predicted, averages = table[:, 0], table[:, 1], table[:, 2:]
    linear = correlation(recorded, averages @ np.linalg.lstsq(averages, recorded)[0]) or 0.0
    return linear, linear - (correlation(recorded, predicted) or 0.0)


def _block_means(time: Floats, recorded: Floats, predicted: Floats) -> Floats:
    """Both signals, each sample replaced by the mean of its block."""
    present = np.isfinite(recorded)
    length = min(_BLUR_MS, np.ptp(time) / 10) or 1.0
    blocks = np.unique((time[present] - time[0]) // length, return_inverse=True)[1]
    return np.array([np.bincount(blocks, y[present]) / np.bincount(blocks) for y in (recorded, predicted)])[
        :, blocks
    ]


def _is_poor(score: Scores) -> bool:
    return (
        (score["correlation"] or 0) < _GOOD_CORRELATION
        or score["rmse"] > score["spread"]
        or _counts_differ(score["spikes_recorded"], score["spikes_predicted"])
    )


def _counts_differ(a: float | None, b: float | None) -> bool:
    return a is not None and b is not None and max(a, b) >= 2 * min(a, b) + _FEWEST_SPIKES


def _faults(score: Scores, simulated: Sequence[Scores]) -> list[str]:
    """What the model's own noise does not explain in a poor score."""
    found = _Comparison(score, simulated)
    faults = [_wrong_course(found), _large_error(found), _wrong_count(found)]
    return list(filter(None, faults if any(faults) else [_wrong_spread(found)]))


@dataclass(frozen=True)
class _Comparison:
    """A free run's scores on the recordings, and on each simulation."""

    score: Scores
    simulated: Sequence[Scores]

    def __getitem__(self, key: str) -> float:
        return self.score[key] or 0

    def values(self, key: str) -> list[float]:
        return [each[key] for each in self.simulated if each[key] is not None] or [np.nan]

    def expected(self, key: str) -> tuple[float, float]:
        """The simulations' mean, and how far from it one of them might well be."""
        return float(np.mean(self.values(key))), 4 * float(np.std(self.values(key)))

    def falls_short(self, key: str, by: float) -> bool:
        mean, leeway = self.expected(key)
        return self[key] < mean - max(by, leeway)

    def exceeds_all(self, key: str, by: float) -> bool:
        return self[key] > max(self.values(key)) + by

    def shown(self, value: float) -> str:
        return f"{value:.3g} {self.score['unit']}".rstrip()


def _wrong_course(found: _Comparison) -> str | None:
    reached, linear = found["correlation"], found["linear"]
    if reached >= _GOOD_CORRELATION:
        return None
    timely = found["coincidence"] >= _GOOD_COINCIDENCE and found["chance"] < 0.5
    if not timely and found.falls_short("correlation", 0.25) and found.falls_short("blurred", 0.15):
        allowed = found.expected("correlation")[0]
        return f"it correlates at {reached:.2f}, where its noise would allow {allowed:.2f}"
    driven = found.exceeds_all("behind", 0.2) or found.exceeds_all("linear", 0.2)
    if driven and linear >= max(_GOOD_CORRELATION, reached + 0.1):
        return f"it correlates at {reached:.2f}, and a linear filter of the input at {linear:.2f}"
    return None


def _large_error(found: _Comparison) -> str | None:
    mean, leeway = found.expected("rmse")
    if found["rmse"] > max(found["spread"], 2 * mean + leeway):
        return f"its error is {found.shown(found['rmse'])}, where its noise explains {found.shown(mean)}"
    return None


def _wrong_count(found: _Comparison) -> str | None:
    """Noise may make the missing spikes, unless the recording is far quieter than that noise would be."""
    recorded, predicted = found.score["spikes_recorded"], found.score["spikes_predicted"]
    if not _counts_differ(recorded, predicted):
        return None
    mean, leeway = found.expected("spikes_recorded")
    unlike = _counts_differ(recorded, mean) and abs(recorded - mean) > leeway
    if np.isnan(mean) or unlike or 1.5 * found["rmse"] < min(found.values("rmse")):
        return f"it fires {predicted} spikes where the cell fired {recorded}"
    return None


def _wrong_spread(found: _Comparison) -> str | None:
    mean, leeway = found.expected("spread")
    if (mean - leeway) / 1.5 <= found["spread"] <= (mean + leeway) * 1.5:
        return None
    return (
        f"it correlates at {found['correlation']:.2f}, and noise is not the reason: with its noise on, its "
        f"standard deviation is {found.shown(mean)} against the data's {found.shown(found['spread'])}"
    )
