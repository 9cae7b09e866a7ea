"""A model with values for all its parameters, ready to run."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.kernels.free_run import FreeRun, added_to, mean_of
from pmsossm.kernels.trajectory import observe, stretches
from pmsossm.model.definition import Model
from pmsossm.settings.schema import Integrator

States = dict[str, float]
SETTLING_MS = 5000.0
_SETTLING_STEP = 0.025  # the exponential integrator comes to the same rest with any step


def _without_runaways(signal: Floats) -> Floats:
    """A runaway can stay finite for long, yet overflow every sum of squares."""
    signal[~((signal > -1e30) & (signal < 1e30))] = np.nan
    return signal


@dataclass(frozen=True, eq=False)
class FittedModel:
    model: Model
    parameters: Mapping[str, float]
    dt: float
    integrator: Integrator = "exponential"

    def states(self, recording: Recording) -> dict[str, Floats]:
        """The states under a recording's inputs, with noise off."""
        return self._run(recording, list(self.model.states))

    def signals(
        self, recording: Recording, initial: States | None = None, seed: int | None = None, stream: int = 0
    ) -> dict[str, Floats]:
        """The observations' means, or with a seed a draw with all the model's noise. NaN once it diverges."""
        model, values = self.model, self.parameters
        if seed is None:
            means = self._run(recording, [mean_of(name) for name in model.observations], initial)
            signals = dict(zip(model.observations, means.values(), strict=True))
        else:
            rng = np.random.default_rng([seed, stream])
            signals = {name: np.empty(len(recording.time)) for name in model.observations}
            how = {
                "dt": self.dt,
                "integrator": self.integrator,
                "seed": seed,
                "stream": stream,
                "initial": initial,
            }
            with np.errstate(all="ignore"):
                for part, states in stretches(model, values, recording, **how):  # type: ignore[arg-type]
                    for name, drawn in observe(model, values, recording.part(part), states, rng).items():
                        signals[name][part] = drawn
        return {name: _without_runaways(signal) for name, signal in signals.items()}

    def responses(
        self, recording: Recording, initial: States, name: str, amounts: Sequence[float]
    ) -> list[dict[str, Floats]]:
        """The observations' means with each of `amounts` added to an input; they run side by side."""
        rows = list(map(mean_of, self.model.observations))
        parameters: dict[str, ArrayLike] = {**self.parameters, added_to(name): amounts}
        whole, free_run = (
            np.empty((len(amounts), len(rows), len(recording.time))),
            FreeRun(self.model, self.integrator),
        )
        for part, chunk in free_run.chunks(parameters, recording, self.dt, rows, initial, len(amounts)):
            whole[..., part] = chunk.T
        return [
            dict(zip(self.model.observations, map(_without_runaways, each), strict=True)) for each in whole
        ]

    def _run(self, recording: Recording, rows: list[str], initial: States | None = None) -> dict[str, Floats]:
        whole = np.empty((len(rows), len(recording.time)))
        free_run = FreeRun(self.model, self.integrator)
        for part, chunk in free_run.chunks(self.parameters, recording, self.dt, rows, initial):
            whole[:, part] = chunk[..., 0].T
        return dict(zip(rows, whole, strict=True))

    def stimulus(self, time: Floats, inputs: Mapping[str, float | Floats]) -> Recording:
        """A recording of inputs alone."""
        return Recording(
            time,
            {name: np.full(len(time), values, dtype=np.float64) for name, values in inputs.items()},
            {name: np.full(len(time), np.nan) for name in self.model.observations},
        )

    def settled(self, inputs: Mapping[str, float], until: float = 0.0) -> States:
        """The states at the time `until`, after `SETTLING_MS` of constant inputs."""
        time = np.linspace(until - SETTLING_MS, until, 501)
        dt = max(self.dt, _SETTLING_STEP) if self.integrator == "exponential" else self.dt
        paths = dataclasses.replace(self, dt=dt).states(self.stimulus(time, inputs))
        return {name: float(path[-1]) for name, path in paths.items()}
