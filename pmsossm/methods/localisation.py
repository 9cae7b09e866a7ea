"""How far a large model's covariances and sensitivities reach: as far as they are seen to matter.

Beyond that they are left out, so the filter's work grows with the compartments, and not with their square.
"""

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import WHOLE, Reach
from pmsossm.methods.intervals import PRIOR_INFORMATION, inverse
from pmsossm.methods.objective import Objective
from pmsossm.optimise.steps import Slopes


def localise(objective: Objective, point: Floats) -> Reach:
    """Collective. Give the filter the shortest reaches that leave its results at `point` as they were."""
    kalman = objective.filter
    if not kalman.shares_gain:
        return WHOLE
    kalman.localise(WHOLE)
    kalman.localise(found := Reach(covariance_reach(objective, point)))
    exact = None
    for reach in kalman.colour_reaches():
        exact = exact or objective.slopes(point)
        kalman.localise(trial := found._replace(sensitivities=reach))
        if objective.ranks.broadcast(_alike(exact, objective.slopes(point))):
            return trial
    kalman.localise(found)
    return found


def covariance_reach(objective: Objective, point: Floats) -> int:
    """Collective. The filter must have its whole covariance, and is left so."""
    kalman, exact, found = objective.filter, None, 0
    for reach in kalman.band_reaches():
        exact = objective.forecasts(point) if exact is None else exact
        kalman.localise(Reach(reach))
        if objective.ranks.broadcast(
            bool(((objective.forecasts(point) - exact) ** 2).mean() < constants.BANDED)
        ):
            found = reach
            break
    kalman.localise(WHOLE)
    return found


@np.errstate(all="ignore")
def _alike(exact: Slopes, coloured: Slopes) -> bool:
    """Whether they give nearly the same step, and the same standard deviations."""
    if not all(np.isfinite(each.information).all() for each in (exact, coloured)):
        return False
    size, error = len(exact.gradient), coloured.gradient - exact.gradient
    wanted, found = (
        inverse(each.information + PRIOR_INFORMATION * np.eye(size)) for each in (exact, coloured)
    )
    step_error = np.sqrt(error @ wanted @ error / np.maximum(exact.gradient @ wanted @ exact.gradient, size))
    return bool(
        max(step_error, np.abs(np.sqrt(np.diag(found) / np.diag(wanted)) - 1).max()) < constants.COLOURED
    )
