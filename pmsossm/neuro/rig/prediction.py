"""The free run, as the rig would record it: through its electrode and its filter, with every noise off."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model
from pmsossm.neuro.fitted import FittedModel
from pmsossm.neuro.initial import starting_states
from pmsossm.neuro.prediction import Prediction, predict_recording
from pmsossm.neuro.rig.found import Rig
from pmsossm.neuro.rig.sites import sites_of
from pmsossm.neuro.rig.terms import electrode_term, named
from pmsossm.settings.schema import Integrator


def predict_through(
    rig: Rig,
    cell: Model,
    parameters: Mapping[str, float],
    recording: Recording,
    dt: float,
    integrator: Integrator,
) -> Prediction:
    """The prediction's initial states are those of `rig.around(cell, white=True)`."""
    if not rig.terms:
        return predict_recording(cell, parameters, recording, dt, integrator)
    whole = FittedModel(rig.around(cell, white=True), {**parameters, **rig.values}, dt, integrator)
    initial = starting_states(
        FittedModel(cell, parameters, dt, integrator), compensated(rig, cell, recording)
    )
    known = {**whole.parameters, TIME: recording.time[0]} | {n: x[0] for n, x in recording.inputs.items()}
    for name in whole.model.initial_order:
        if name not in cell.states:
            low, high = whole.model.states[name].initial
            initial[name] = float(graph.evaluate(0.5 * (low + high), known | initial))
    no_data = {name: np.broadcast_to(np.nan, recording.time.shape) for name in cell.observations}
    return Prediction(
        recording.time, whole.signals(Recording(recording.time, recording.inputs, no_data), initial), initial
    )


def compensated(rig: Rig, cell: Model, recording: Recording) -> Recording:
    """Without the electrode's steady drop, which is near enough to choose a start by."""
    observations = dict(recording.observations)
    for site in sites_of(cell):
        resistance = rig.values.get(named(electrode_term(cell, site), "resistance"))
        if site.current and resistance:
            observations[site.observation] = (
                observations[site.observation] - resistance * recording.inputs[site.current]
            )
    return dataclasses.replace(recording, observations=observations)
