"""The free run: a fitted model under a recording's inputs, with its noise off and no data to follow."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model.definition import Model
from pmsossm.neuro.fitted import FittedModel, States
from pmsossm.neuro.initial import starting_states
from pmsossm.settings.schema import Integrator


@dataclass(frozen=True, eq=False)
class Prediction:
    time: Floats
    observations: dict[str, Floats]  # the means, in the model's units; NaN once the run has diverged
    initial: States = field(default_factory=dict)


def predict_recording(
    model: Model,
    parameters: Mapping[str, float],
    recording: Recording,
    dt: float,
    integrator: Integrator = "exponential",
) -> Prediction:
    """Run freely from the first sample. The first 100 ms of observations only set the initial states."""
    fitted = FittedModel(model, parameters, dt, integrator)
    initial = starting_states(fitted, recording)
    no_data = {name: np.broadcast_to(np.nan, recording.time.shape) for name in model.observations}
    signals = fitted.signals(Recording(recording.time, recording.inputs, no_data), initial)
    return Prediction(recording.time, signals, initial)
