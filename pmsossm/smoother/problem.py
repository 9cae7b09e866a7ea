"""What a pass of the smoother is given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.model.definition import Model
from pmsossm.recordings.recording import Recording
from pmsossm.settings.parameters import ParameterSpace
from pmsossm.settings.schema import SmootherSettings


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    space: ParameterSpace
    recordings: tuple[Recording, ...]
    settings: SmootherSettings
    seed: int
    place: str = "the run"  # the run file, for messages

    @property
    def rows(self) -> int:
        """The length of a particle: s, the free parameters, and each recording's states."""
        return 1 + len(self.space.free) + len(self.recordings) * len(self.model.states)

    @property
    def particles(self) -> int:
        return self.settings.particles or 100 * self.rows

    @property
    def time(self) -> NDArray[np.float64]:
        """The times of the recording with the most samples. Step k takes sample k of every recording."""
        return max((recording.time for recording in self.recordings), key=len)

    @property
    def steps(self) -> int:
        return len(self.time)

    @property
    def lag(self) -> int:
        return min(self.settings.lag, self.steps - 1)

    def at(self, estimate: NDArray[np.float64]) -> "Problem":
        """The same problem with the free parameters fixed at `estimate`, in natural units."""
        fixed = self.space.fixed | dict(zip(self.space.free, map(float, estimate), strict=True))
        space = ParameterSpace(fixed, (), np.empty(0), np.empty(0), np.empty(0, bool))
        return Problem(self.model, space, self.recordings, self.settings, self.seed, self.place)
