"""What a pass of the smoother is given: a problem, and the smoother's own settings."""

from dataclasses import dataclass, field

from pmsossm.problem import Problem
from pmsossm.settings.schema import SmootherSettings


@dataclass(frozen=True, eq=False)
class SmootherProblem(Problem):
    settings: SmootherSettings = field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem, settings: SmootherSettings) -> "SmootherProblem":
        return cls(
            problem.model, problem.space, problem.recordings, problem.seed, problem.place, settings=settings
        )

    @property
    def rows(self) -> int:
        """The length of a particle: s, the free parameters, and each recording's states."""
        return 1 + len(self.space.free) + len(self.recordings) * len(self.model.states)

    @property
    def particles(self) -> int:
        return self.settings.particles or 100 * self.rows

    @property
    def lag(self) -> int:
        return min(self.settings.lag, self.steps - 1)
