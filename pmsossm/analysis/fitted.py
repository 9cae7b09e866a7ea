"""A model with values for all its parameters, ready to run."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.kernels.trajectory import observe, simulate_states
from pmsossm.model.definition import Model
from pmsossm.recordings.recording import Recording
from pmsossm.settings.schema import Integrator

Floats = NDArray[np.float64]
States = dict[str, float]
SETTLING_MS = 5000.0


@dataclass(frozen=True, eq=False)
class FittedModel:
    model: Model
    parameters: Mapping[str, float]
    dt: float
    integrator: Integrator = "exponential"

    def states(
        self, recording: Recording, initial: States | None = None, seed: int | None = None, stream: int = 0
    ) -> dict[str, Floats]:
        """The states under a recording's inputs. Without a seed, noise is off."""
        return simulate_states(
            self.model,
            self.parameters,
            recording,
            dt=self.dt,
            integrator=self.integrator,
            seed=seed,
            stream=stream,
            initial=initial,
        )

    def signals(
        self, recording: Recording, initial: States | None = None, seed: int | None = None, stream: int = 0
    ) -> dict[str, Floats]:
        """The observations' means, or with a seed a draw with all the model's noise. NaN once it diverges."""
        rng = None if seed is None else np.random.default_rng([seed, stream])
        with np.errstate(all="ignore"):
            states = self.states(recording, initial, seed, stream)
            signals = observe(self.model, self.parameters, recording, states, rng)
            # A runaway can stay finite for long, yet overflow every sum of squares.
            return {name: np.where(np.abs(values) < 1e30, values, np.nan) for name, values in signals.items()}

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
        return {name: float(path[-1]) for name, path in self.states(self.stimulus(time, inputs)).items()}
