"""What a fit with a rig's terms gives out: the cell's estimates, the rig's, and the doubts."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.particle import ParticleFilter
from pmsossm.methods import diagnosis
from pmsossm.methods.comparison import roughness_at
from pmsossm.methods.diagnosis import Doubt, listed
from pmsossm.methods.method import Fit
from pmsossm.methods.objective import Objective
from pmsossm.methods.outcome import Refinement
from pmsossm.methods.rig_choice import CUTOFF, FREQUENCY, Choices, Terms, doubted, plain
from pmsossm.methods.rig_pieces import FEW_SAMPLES, part_of
from pmsossm.methods.verdict import Summit, survey, verdict
from pmsossm.neuro.rig.found import FITTED
from pmsossm.neuro.rig.terms import recorded
from pmsossm.problem import Problem


class Search(NamedTuple):
    converged: bool
    settled: bool
    follows_the_cell: bool  # the errors can be told from the cell's own past


def refined(
    fit: Fit, choices: Choices, terms: Terms, objective: Objective, point: Floats, search: Search
) -> Refinement:
    """Collective."""
    before, (best,) = fit.findings.refinement, objective.values(point[None])
    assert before is not None
    if not np.isfinite(best):
        return _without(before, terms, "the Gaussian filter broke down with them")
    roughness = _roughness(fit, terms, objective, point) if before.rough or not before.accepted else 0.0
    if roughness and not fit.settings.rig.forced:
        return _without(
            before, terms, "they may only make up for the Gaussian filter, which is rough with them too"
        )
    summit = survey(objective, point, misfit=search.follows_the_cell)
    doubts = [
        *diagnosis.about_the_method(search.converged, search.settled, objective.dt, roughness),
        *_about_the_rig(choices, terms, objective.filter.problem, summit, search),
    ]
    found = verdict(fit.problem, summit, doubts, float(best), np.array([best]))
    void = bool(np.isnan(found.interval).all())
    record = _record(choices, terms, objective.filter.problem, summit, void)
    return dataclasses.replace(found, rough=bool(roughness), rig=record)


def _in_words(terms: Terms) -> str:
    return listed(term.replace("_", " ") for term in terms)


def _without(before: Refinement, terms: Terms, why: str) -> Refinement:
    text = f"The rig's terms for {_in_words(plain(terms))} were left out, because {why}."
    return dataclasses.replace(before, warnings=(*before.warnings, text))


def _roughness(fit: Fit, terms: Terms, objective: Objective, point: Floats) -> float:
    white = recorded(fit.problem.model, plain(terms), fit.settings.rig.filter_poles, white=True)
    problem = dataclasses.replace(objective.filter.problem, model=white)
    pieces = part_of(problem.recordings, FEW_SAMPLES)
    gaussian = dataclasses.replace(objective, pieces=pieces, dt=2 * objective.dt)
    particles = ParticleFilter(problem, fit.ranks, fit.settings.smoother)
    return roughness_at(particles, gaussian, point)


def _about_the_rig(
    choices: Choices, terms: Terms, problem: Problem, summit: Summit, search: Search
) -> Iterator[Doubt]:
    if search.follows_the_cell or summit.whiteness.correlated:
        yield Doubt(
            f"The rig's terms ({_in_words(plain(terms))}) do not explain all of the misfit, and may only "
            "stand in for something that the model of the cell lacks. The intervals are widened for the "
            "scatter of what is left, but not for a bias. Check the fixed parameters, or try a model with "
            "other currents."
        )
    values = problem.values(summit.estimate)
    for name, stated in choices.stated.items():
        if doubted(name.split()[0]) in terms:
            yield Doubt(
                f"The {name.replace('_', ' ')} is {values[name]:.3g} {problem.model.parameters[name].unit} "
                f"by the fitted data, but {stated:.3g} by {_source(choices, name)}. The first is used."
            )


def _source(choices: Choices, name: str) -> str:
    settings = choices.settings
    if name == FREQUENCY:
        return "the run file" if isinstance(settings.hum, float) else "the residuals"
    if name == CUTOFF:
        return "the run file" if isinstance(settings.filter, float) else "the recording's file"
    return "the electrode's recording"


def _record(choices: Choices, terms: Terms, problem: Problem, summit: Summit, void: bool) -> dict[str, Any]:
    parameters: dict[str, dict[str, Any]] = {}
    values, free = problem.values(summit.estimate), problem.space.free
    for name, each in problem.model.parameters.items():
        if name not in choices.cell.model.parameters:
            term, _, quantity = name.rpartition(" ")
            ends = summit.uncertainty.interval[free.index(name)] if name in free and not void else [np.nan]
            parameters.setdefault(term, {})[quantity] = {
                "estimate": values[name],
                "interval": list(map(float, ends)) if np.isfinite(ends).all() else None,
                "unit": each.unit,
                "source": FITTED if name in free else _source(choices, name),
            }
    return {
        "terms": {term: "forced" if term in choices.settings.forced else "found" for term in plain(terms)},
        "filter_poles": choices.settings.filter_poles,
        "parameters": parameters,
    }
