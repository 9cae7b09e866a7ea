"""The warning for a fit that follows its data only because the smoother pulls it along.

A poor free run alone proves nothing: where a cell is noisy, even the true model's spikes drift from the
recorded ones. So a poor score is held against the scores that the same free run gets on data simulated
from the fitted model, noise included. Only a recording that is clearly harder to predict than those counts.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pmsossm.analysis.fitted import FittedModel
from pmsossm.analysis.prediction import Prediction
from pmsossm.analysis.scoring import Scores, diverged_at, pooled, score_signals
from pmsossm.model.definition import Model
from pmsossm.recordings.recording import Recording
from pmsossm.settings.schema import Integrator

_SIMULATIONS = 8
_GOOD_CORRELATION = 0.7
_FEWEST_SPIKES = 5
_ADVICE = (
    "Do not trust the estimates yet: fix the noise levels instead of estimating them, "
    "widen the bounds, use more particles, or add what the model lacks."
)


def free_run_warnings(
    model: Model,
    parameters: Mapping[str, float],
    recordings: Sequence[Recording],
    predictions: Sequence[Prediction],
    dt: float,
    integrator: Integrator = "exponential",
) -> list[str]:
    """Warnings from the free runs on the recordings that were fitted."""
    runs = list(zip(recordings, predictions, strict=True))
    for index, (recording, prediction) in enumerate(runs):
        if (time := diverged_at(prediction)) is not None:
            return [
                f"Run freely on {recording.source or f'recording {index}'}, the fitted model diverges at "
                f"{time:g} ms, so it only tracks the data and cannot predict. "
                "Narrow the bounds, give the states limits, or shorten smoother.dt."
            ]
    scores = pooled(score_signals(model, recording, run.observations) for recording, run in runs)
    spreads = {name: _spread(recordings, name) for name in scores}
    poor = [name for name, score in scores.items() if _is_poor(score, spreads[name])]
    if not poor:
        return []
    fitted = FittedModel(model, parameters, dt, integrator)
    simulated = [_scores_on_simulation(fitted, runs, seed) for seed in range(_SIMULATIONS)]
    warnings = []
    for name in poor:
        expected = [simulation[name] for simulation in simulated if name in simulation]
        if faults := _faults(scores[name], expected, spreads[name]):
            warnings.append(
                f"The model only tracks {name} and does not predict it. Run freely on the data that it was "
                f"fitted to, {'; '.join(faults)}. {_ADVICE}"
            )
    return warnings


def _spread(recordings: Sequence[Recording], name: str) -> float:
    """The error of the simplest prediction: one constant for all recordings."""
    return float(np.nanstd(np.concatenate([recording.observations[name] for recording in recordings])))


def _is_poor(score: Scores, spread: float) -> bool:
    return (
        (score["correlation"] or 0) < _GOOD_CORRELATION
        or score["rmse"] > spread
        or _counts_differ(score["spikes_recorded"], score["spikes_predicted"])
    )


def _counts_differ(a: float | None, b: float | None) -> bool:
    return a is not None and b is not None and max(a, b) >= 2 * min(a, b) + _FEWEST_SPIKES


def _scores_on_simulation(
    fitted: FittedModel, runs: Sequence[tuple[Recording, Prediction]], seed: int
) -> dict[str, Scores]:
    each = []
    for stream, (recording, prediction) in enumerate(runs):
        drawn = fitted.signals(recording, prediction.initial or None, seed, stream)
        gapped = {
            name: np.where(np.isfinite(y), drawn[name], np.nan) for name, y in recording.observations.items()
        }
        each.append(
            score_signals(fitted.model, Recording(recording.time, {}, gapped), prediction.observations)
        )
    return pooled(each)


def _faults(score: Scores, simulated: Sequence[Scores], spread: float) -> list[str]:
    def expected(key: str) -> tuple[float, float]:
        values = [simulation[key] for simulation in simulated if simulation[key] is not None]
        return (float(np.mean(values)), float(np.std(values))) if values else (np.nan, np.nan)

    faults = []
    correlation = score["correlation"] or 0.0
    mean, sd = expected("correlation")
    if correlation < min(_GOOD_CORRELATION, mean - max(0.25, 4 * sd)):
        faults.append(f"it correlates at {correlation:.2f}, where its own noise would allow {mean:.2f}")
    mean, sd = expected("rmse")
    if score["rmse"] > max(spread, 1.5 * mean + 4 * sd):
        unit = f" {score['unit']}".rstrip()
        faults.append(
            f"its error is {score['rmse']:.3g}{unit}, where its own noise explains {mean:.3g}{unit}"
        )
    recorded, predicted = score["spikes_recorded"], score["spikes_predicted"]
    mean, sd = expected("spikes_recorded")
    if (
        _counts_differ(recorded, predicted)
        and _counts_differ(recorded, mean)
        and abs(recorded - mean) > 4 * sd
    ):
        faults.append(
            f"it fires {predicted} spikes ({mean:.0f} with its noise on) where the cell fired {recorded}"
        )
    return faults
