"""What a pass of the smoother is given: a problem, and the smoother's own settings."""

import dataclasses
from dataclasses import dataclass, field
from typing import Self

from pmsossm.problem import Problem, goal_of
from pmsossm.settings.schema import Settings, SmootherSettings


@dataclass(frozen=True, eq=False)
class SmootherProblem(Problem):
    settings: SmootherSettings = field(kw_only=True)
    scouting: bool = field(default=False, kw_only=True)  # a fit to predict follows, and takes only a start
    stride: int = field(default=1, kw_only=True)  # observations from one move of the parameters to the next
    # These differ only in a fit of several passes.
    repeated: bool = field(default=False, kw_only=True)  # it goes on from the population of another pass
    run_in: int = field(default=0, kw_only=True)  # observations from which the parameters learn nothing
    reported: bool = field(default=True, kw_only=True)  # if not, another pass follows

    @classmethod
    def of(cls, problem: Problem, settings: SmootherSettings) -> "SmootherProblem":
        return cls(
            problem.model, problem.space, problem.recordings, problem.seed, problem.place, settings=settings
        )

    @classmethod
    def first_of(cls, problem: Problem, settings: Settings) -> "SmootherProblem":
        """The pass with which a fit begins."""
        scouting = goal_of(problem, settings) == "prediction" and settings.smoother.passes == 1
        return dataclasses.replace(cls.of(problem, settings.smoother), scouting=scouting)

    @property
    def rows(self) -> int:
        """The length of a particle: s, the free parameters, and each recording's states."""
        return 1 + len(self.space.free) + len(self.recordings) * len(self.model.states)

    @property
    def particles(self) -> int:
        once = 1 + len(self.space.free) + len(self.model.states)
        return self.settings.particles or 100 * (once if self.scouting else self.rows)

    def with_settings(self, **changes: object) -> Self:
        return dataclasses.replace(self, settings=self.settings.model_copy(update=changes))

    @property
    def lag(self) -> int:
        return min(self.settings.lag, self.steps - 1)
