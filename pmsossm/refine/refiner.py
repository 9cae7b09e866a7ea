"""What the stages of a fit know of refinement."""

from typing import Protocol

from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.refine.estimation import Estimation
from pmsossm.refine.outcome import Refinement
from pmsossm.refine.prediction import FitToPredict
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother.output import Outcome
from pmsossm.smoother.problem import SmootherProblem


class Refiner(Protocol):
    """Call `run` until `done`. All calls are collective, and each is a small part of the work."""

    @property
    def done(self) -> bool: ...

    @property
    def progress(self) -> float: ...

    def run(self) -> None: ...

    def outcome(self) -> Refinement: ...

    def snapshot(self) -> Snapshot: ...

    def restore(self, saved: Saved) -> None: ...


def make_refiner(
    problem: SmootherProblem, settings: RefineSettings, smoothed: Outcome, ranks: Ranks
) -> Refiner:
    """Collective. It compiles the kernels that it needs."""
    kind = FitToPredict if (settings.goal or problem.model.goal) == "prediction" else Estimation
    return kind(problem, settings, smoothed, ranks)
