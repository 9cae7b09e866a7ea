"""One recording, in the model's names and units."""

from dataclasses import dataclass, field, fields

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

    def part(self, samples: slice) -> "Recording":
        """A view of some samples."""
        inputs, observations = (
            {name: values[samples] for name, values in signals.items()}
            for signals in (self.inputs, self.observations)
        )
        return Recording(self.time[samples], inputs, observations)


@dataclass(frozen=True)
class PacedRecording(Recording):
    """Within a fit, where some stretches allow longer integration steps."""

    step_factors: Floats = field(kw_only=True)  # the steps up to each sample may be so many times `dt`

    def part(self, samples: slice) -> "PacedRecording":
        return paced(super().part(samples), self.step_factors[samples])


def paced(recording: Recording, factors: Floats) -> PacedRecording:
    own = {each.name: getattr(recording, each.name) for each in fields(Recording)}
    return PacedRecording(**own, step_factors=factors)


def step_factors(recording: Recording, samples: slice | Indices) -> Floats | float:
    return recording.step_factors[samples] if isinstance(recording, PacedRecording) else 1.0
