"""What a pass of the smoother is given: a problem, and the smoother's own settings."""

from dataclasses import dataclass, field

from pmsossm.problem import Problem
from pmsossm.settings.schema import SmootherSettings


@dataclass(frozen=True, eq=False)
class SmootherProblem(Problem):
    settings: SmootherSettings = field(kw_only=True)
    # These differ only in a fit of several passes.
    stride: int = field(default=1, kw_only=True)  # observations from one move of the parameters to the next
    repeated: bool = field(default=False, kw_only=True)  # it goes on from the population of another pass
    run_in: int = field(default=0, kw_only=True)  # observations from which the parameters learn nothing
    reported: bool = field(default=True, kw_only=True)  # if not, another pass follows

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
