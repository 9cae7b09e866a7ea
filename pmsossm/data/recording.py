"""One recording, in the model's names and units."""

from dataclasses import dataclass, field

from pmsossm.arrays import Floats, Indices


@dataclass(frozen=True)
class Recording:
    """Signals on one time axis. An input holds its value from its own sample to the next."""

    time: Floats  # ms, strictly increasing, not always evenly
    inputs: dict[str, Floats]  # every input of the model; finite
    observations: dict[str, Floats]  # every observation of the model; NaN is a gap
    source: str = ""  # the file and sweep, for messages and plots
    warnings: tuple[str, ...] = ()  # doubts that did not stop the reading, for the user to see
    rig: dict[str, float] = field(default_factory=dict)  # those of the rig's parameters that are known
    step_factors: Floats | None = None  # the integration steps up to each sample may be so many times `dt`

    def part(self, samples: slice) -> "Recording":
        """A view of some samples."""
        inputs, observations = (
            {name: values[samples] for name, values in signals.items()}
            for signals in (self.inputs, self.observations)
        )
        factors = None if self.step_factors is None else self.step_factors[samples]
        return Recording(self.time[samples], inputs, observations, step_factors=factors)


def step_factors(recording: Recording, samples: slice | Indices) -> Floats | float:
    """The integration steps up to each of these samples may be so many times `dt`."""
    return 1.0 if recording.step_factors is None else recording.step_factors[samples]
