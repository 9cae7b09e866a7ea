"""Whether a model's output depends on the integration step, told by running stretches again more finely."""

from collections.abc import Mapping, Sequence

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.kernels.free_run import FreeRun, mean_of
from pmsossm.kernels.samples import usual_step
from pmsossm.model.definition import Model

# Stretches are short, and each begins from the same states at both steps, so that a spike that comes or goes
# with the least change raises no alarm.
_STRETCHES, _STRETCH_MS, _LEAST_SAMPLES = 4, 25.0, 20
_TOLERANCE = 0.02  # the mean difference over a stretch, as a share of the signal's range in it
_FINER, _MOST_HALVINGS = 4, 8


def step_warnings(
    model: Model,
    parameters: Mapping[str, float],
    runs: Sequence[Recording],
    dt: float,
    integrator: str,
    key: str,
) -> list[str]:
    """`runs` show where the output varies most. `key` is what sets the step, with {} for its value."""
    recording = max(runs, key=lambda each: sum(_variation(v) for v in each.observations.values()))
    free_run, means = FreeRun(model, integrator), [mean_of(name) for name in model.observations]
    parts = _stretches(recording)
    starts: dict[int, dict[str, float]] = {}
    for chunk, states in free_run.chunks(
        parameters, recording.part(slice(parts[-1].start + 1)), dt, list(model.states)
    ):
        for at in (part.start for part in parts if chunk.start <= part.start < chunk.stop):
            starts[at] = dict(zip(model.states, states[at - chunk.start, :, 0].tolist(), strict=True))
    parts = [part for part in parts if np.isfinite(list(starts[part.start].values())).all()]

    def outputs(step: float) -> list[Floats]:
        each = (free_run.chunks(parameters, recording.part(p), step, means, starts[p.start]) for p in parts)
        return [np.concatenate([chunk[..., 0].copy() for _, chunk in chunks]) for chunks in each]

    step = usual_step(recording.time, dt)
    errors = _errors(outputs(dt), outputs(step / _FINER)) if parts else np.zeros((1, 1))
    if errors.max() <= _TOLERANCE:
        return []
    stretch, signal = np.unravel_index(errors.argmax(), errors.shape)
    advice = f"No step down to {step / 2**_MOST_HALVINGS:.2g} ms settles it; check the model and its units."
    for shorter in step / 2 ** np.arange(1, _MOST_HALVINGS + 1):
        if _errors(outputs(shorter), outputs(shorter / _FINER)).max() <= _TOLERANCE / 2:
            advice = f"Use {key.format(f'{shorter:.6g}')}."
            break
    size = f"{errors.max():.0%} of its range" if errors.max() < 10 else "far more than its range"
    return [
        f"The answer depends on the integration step: from {recording.time[parts[stretch].start]:g} ms on, "
        f"{list(model.observations)[signal]} changes by {size} when the step of {step:.6g} ms is cut to a "
        f"quarter. {advice}"
    ]


@np.errstate(all="ignore")
def _variation(values: Floats) -> float:
    seen = values[np.isfinite(values)]
    return float(seen.var()) if len(seen) else 0.0


def _stretches(recording: Recording) -> list[slice]:
    """The first, and those in which the observations vary most; in order."""
    time = recording.time
    length = max(int(np.searchsorted(time, time[0] + _STRETCH_MS)), _LEAST_SAMPLES)
    parts = [slice(start, start + length + 1) for start in range(0, len(time), length)]
    signals = [(each, spread) for each in recording.observations.values() if (spread := _variation(each))]
    lively = sorted(
        parts[1:], key=lambda part: -sum(_variation(each[part]) / spread for each, spread in signals)
    )
    return sorted([parts[0], *lively[: _STRETCHES - 1]], key=lambda part: part.start)


@np.errstate(all="ignore")
def _errors(coarse: list[Floats], fine: list[Floats]) -> Floats:
    """Stretches x observations. A quiet stretch is held to a tenth of the others' range, not to its own."""
    ranges = np.nan_to_num([np.ptp(each, axis=0) for each in fine], posinf=0)
    sizes = np.nan_to_num([np.abs(each).max(axis=0) for each in fine], posinf=0)
    scale = np.maximum(ranges, np.maximum(0.1 * ranges.max(axis=0), 1e-3 * sizes) + 1e-300)
    errors = np.array([np.abs(a - b).mean(axis=0) for a, b in zip(coarse, fine, strict=True)]) / scale
    # Where both runs diverge, that is the model's doing or is told elsewhere.
    sound = np.array([np.isfinite(each).all(axis=0) for each in fine])
    return np.where(sound, np.nan_to_num(errors, nan=np.inf), 0.0)
