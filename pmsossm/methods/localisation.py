"""How far a large model's covariances and sensitivities reach: as far as they are seen to matter.

Beyond that they are left out, so the filter's work grows with the compartments, and not with their square.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import WHOLE, KalmanFilter, Reach
from pmsossm.filters.pieces import lively_pieces
from pmsossm.methods.intervals import PRIOR_INFORMATION, inverse
from pmsossm.methods.objective import Objective
from pmsossm.optimise.steps import Slopes
from pmsossm.parallel.ranks import Ranks

T = TypeVar("T")


def localise(kalman: KalmanFilter, point: Floats, dt: float, ranks: Ranks, *, colours: bool = True) -> None:
    """Collective. Give the filter the shortest reaches that leave its results at `point` as they were."""
    if not kalman.shares_gain:
        return
    objective = Objective(
        kalman, lively_pieces(kalman.problem.recordings, constants.FIRST_LEVEL, True), dt, ranks
    )
    kalman.localise(WHOLE)
    bands = [Reach(covariances=each) for each in kalman.band_reaches()]
    _first_alike(objective, bands, lambda: objective.forecasts(point), _forecast_alike)
    if colours:
        trials = [kalman.reach._replace(sensitivities=each) for each in kalman.colour_reaches()]
        _first_alike(objective, trials, lambda: objective.slopes(point), _slope_alike)


def _first_alike(
    objective: Objective, trials: list[Reach], work: Callable[[], T], alike: Callable[[T, T], bool]
) -> None:
    """Leave the filter with the first of `trials` that changes `work` little, or else as it was."""
    if not trials:
        return
    before, exact = objective.filter.reach, work()
    for reach in trials:
        objective.filter.localise(reach)
        if objective.ranks.broadcast(alike(exact, work())):
            return
    objective.filter.localise(before)


def _forecast_alike(exact: Floats, banded: Floats) -> bool:
    return bool(((banded - exact) ** 2).mean() < constants.BANDED)


@np.errstate(all="ignore")
def _slope_alike(exact: Slopes, coloured: Slopes) -> bool:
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
