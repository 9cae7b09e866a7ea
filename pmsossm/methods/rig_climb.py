"""Climbing from near a summit, where one undamped step does the work of refinement's many trials."""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.methods.intervals import PRIOR_INFORMATION
from pmsossm.methods.objective import Objective
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.optimise.steps import Slopes, bounded_step

_TRUSTED = 0.25  # of the gain that the quadratic promises: a step that earns less is not taken


class Climber:
    """All calls are collective. It remembers the last slopes, so the filter's censoring must not change."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._last: tuple[bytes, Slopes] | None = None

    def slopes(self, point: Floats) -> Slopes:
        if self._last is None or self._last[0] != point.tobytes():
            self._last = point.tobytes(), self.objective.slopes(point)
        return self._last[1]

    def newton(self, scoring: FisherScoring, rules: Rules) -> bool:
        """One iteration for a single start, which rests once little is promised. False if it fails."""
        point, here = scoring.point, self.slopes(scoring.point)
        if not all(np.isfinite(each).all() for each in (here.value, here.gradient, here.information)):
            return False

        def planned() -> tuple[Floats, float]:
            step = bounded_step(point, here.gradient, here.information, PRIOR_INFORMATION)
            return np.clip(point + step, 0, 1), float(step @ (here.gradient - 0.5 * here.information @ step))

        trial, promised = self.objective.ranks.on_root(planned)
        value = self.slopes(trial).value if promised >= rules.tolerance else -np.inf
        if promised >= rules.tolerance and not value > here.value + _TRUSTED * promised:
            return False
        scoring.tell(0, here.value, trial[None], np.array([value]), rules)
        return True
