"""One recording, in the model's names and units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Recording:
    """Signals on one time axis. An input holds its value from its own sample to the next."""

    time: NDArray[np.float64]  # ms, strictly increasing, not always evenly
    inputs: dict[str, NDArray[np.float64]]  # every input of the model; finite
    observations: dict[str, NDArray[np.float64]]  # every observation of the model; NaN is a gap
    source: str = ""  # the file and sweep, for messages and plots
    warnings: tuple[str, ...] = ()  # doubts that did not stop the reading, for the user to see

    def part(self, samples: slice) -> "Recording":
        """A view of some samples."""
        inputs, observations = (
            {name: values[samples] for name, values in signals.items()}
            for signals in (self.inputs, self.observations)
        )
        return Recording(self.time[samples], inputs, observations)
