"""A model, its data and its free parameters: what every method is given."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.data.signals import clamp_of
from pmsossm.model.definition import Model
from pmsossm.model.graph import ZERO
from pmsossm.settings.parameters import ParameterSpace
from pmsossm.settings.schema import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    space: ParameterSpace
    recordings: tuple[Recording, ...]
    seed: int
    place: str = "the run"  # the run file, for messages

    @property
    def time(self) -> Floats:
        """The times of the recording with the most samples. Step k takes sample k of every recording."""
        return max((recording.time for recording in self.recordings), key=len)

    @property
    def steps(self) -> int:
        return len(self.time)

    @property
    def is_noiseless_clamp(self) -> bool:
        """Whether the command and the parameters alone decide the states, and the errors are normal."""
        states, observations = self.model.states.values(), self.model.observations.values()
        return (
            clamp_of(self.model)[0] == "voltage"
            and all(each.noise is ZERO and each.initial[0] is each.initial[1] for each in states)
            and all(each.distribution == "normal" for each in observations)
        )

    def values(self, estimate: Floats) -> dict[str, float]:
        """Every parameter's value, with the free ones at `estimate`, in natural units."""
        return self.space.fixed | dict(zip(self.space.free, map(float, estimate), strict=True))

    def columns(self, values: Floats) -> dict[str, Floats | float]:
        """The same for rows of values: a column for each free parameter."""
        return {**self.space.fixed, **dict(zip(self.space.free, values.T, strict=True))}

    def at(self, estimate: Floats) -> Self:
        """The same problem with the free parameters fixed at `estimate`."""
        space = ParameterSpace(self.values(estimate), (), np.empty(0), np.empty(0), np.empty(0, bool))
        return dataclasses.replace(self, space=space)


def goal_of(problem: Problem, settings: Settings) -> str | None:
    """What refinement is after; None if there is to be none."""
    refine = settings.refine
    return refine.goal or problem.model.goal if refine.enabled and problem.space.free else None
