"""From the likelihood's maximum to estimates, intervals and the doubts about them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.pieces import residual_tables
from pmsossm.methods import diagnosis
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.diagnosis import Doubt
from pmsossm.methods.intervals import Uncertainty, uncertainty
from pmsossm.methods.jackknife import widened
from pmsossm.methods.objective import Objective
from pmsossm.methods.outcome import FISHER, JACKKNIFE, Refinement
from pmsossm.methods.shared_gain import with_moving_gain
from pmsossm.methods.whiteness import Whiteness, whiteness
from pmsossm.problem import Problem


class Summit(NamedTuple):
    estimate: Floats
    residuals: tuple[Floats, ...]
    whiteness: Whiteness
    uncertainty: Uncertainty
    interval_method: str
    dt: float


def survey(
    objective: Objective, point: Floats, rivals: Sequence[tuple[Floats, float]] = (), *, misfit: bool = False
) -> Summit:
    """Collective. The intervals allow for `misfit` if it is known of, or if the residuals are not white."""
    problem = objective.filter.problem
    slopes = with_moving_gain(objective, point, objective.slopes(point, with_scatter=True))
    residuals = residual_tables(problem.recordings, objective.pieces, objective.innovations(point))
    white, found = whiteness(residuals), uncertainty(point, slopes, objective.cube, rivals)
    if misfit := objective.ranks.broadcast(misfit or white.correlated or white.wrong_size):
        found = widened(found, objective, point, slopes.information)
    if objective.ranks.broadcast(white.gross):  # a bound reached under so large a misfit is a sign of bias
        found = dataclasses.replace(found, pressure=np.where(found.on_bound, np.inf, 0.0))
    # Where a noise is less than its lower bound allows, the intervals only become wider.
    silent = np.isin(problem.space.free, list(diagnosis.noise_levels(problem.model))) & (point < 0.5)
    found = dataclasses.replace(found, pressure=np.where(silent, 0.0, found.pressure))
    method = JACKKNIFE if misfit else FISHER
    return Summit(objective.cube.to_natural(point), residuals, white, found, method, objective.dt)


def verdict(
    problem: Problem, summit: Summit, doubts: Sequence[Doubt], best: float, starts: Floats
) -> Refinement:
    """Of the free parameters of `problem`, which come first in `summit`. `best` is its log-likelihood."""
    names, own = np.array(problem.space.free), slice(len(problem.space.free))
    parts = {name: each[own] for name, each in vars(summit.uncertainty).items()}
    found = Uncertainty(**parts | {"correlation": parts["correlation"][:, own]})
    floored = found.on_bound & (Coordinates(problem.space).to_cube(summit.estimate[own]) < 0.5)
    doubts = [
        *doubts,
        *diagnosis.about_residuals(problem, summit.whiteness, names[floored].tolist()),
        *diagnosis.about_parameters(problem, summit.estimate[own], found),
    ]
    void = any(doubt.voids_intervals for doubt in doubts)
    return Refinement(
        accepted=True,
        estimate=summit.estimate[own],
        interval=np.full_like(found.interval, np.nan) if void else found.interval,
        correlation=found.correlation,
        undetermined=tuple(names[found.undetermined].tolist()),
        on_bound=tuple(names[found.on_bound].tolist()),
        log_likelihood=best,
        start_log_likelihoods=starts,
        dt=summit.dt,
        residuals=summit.residuals,
        warnings=tuple(doubt.text for doubt in doubts),
        interval_method=summit.interval_method,
    )
