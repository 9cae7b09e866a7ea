"""Where a recording should lie, given the intervals and the model's noises."""

import dataclasses

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.kernels.trajectory import observe, simulate_states
from pmsossm.neuro.fitted import FittedModel
from pmsossm.neuro.initial import starting_states
from pmsossm.neuro.rig.found import Rig
from pmsossm.neuro.rig.prediction import compensated
from pmsossm.pipeline.fitted import normal_draws
from pmsossm.results.result import Result

_DRAWS = 39  # one more run lies outside the range of so many with a chance of 5%
_MOST_VALUES = 80_000  # samples times states


@np.errstate(all="ignore")
def prediction_band(result: Result, recording: Recording) -> dict[str, Floats]:
    """For each observation, the (low, high) of a 95% band over the recording's first samples."""
    cell, rig, (dt, integrator) = result.model, Rig.of(result.rig), result.integration
    # The rig's own states, such as the phase of a hum, are drawn anew for each run.
    initial = starting_states(
        FittedModel(cell, result.values, dt, integrator), compensated(rig, cell, recording)
    )
    model = rig.around(cell, white=True)
    part = recording.part(slice(max(_MOST_VALUES // len(cell.states), 2000)))
    part = dataclasses.replace(part, observations={n: v * np.nan for n, v in part.observations.items()})
    rng, runs = np.random.default_rng(result.settings.seed), []
    for draw in normal_draws(result, _DRAWS):
        values = {**result.values, **rig.values} | dict(zip(result.parameters, draw.tolist(), strict=True))
        seed = int(rng.integers(2**62))
        states = simulate_states(
            model, values, part, dt=dt, integrator=integrator, seed=seed, initial=initial
        )
        runs.append(observe(model, values, part, states, rng))
    return {
        name: np.array([extreme.reduce([run[name] for run in runs]) for extreme in (np.fmin, np.fmax)])
        for name in model.observations
    }
