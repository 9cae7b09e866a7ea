"""`compare`: two fits of the same data. The particle filter judges both, since it leaves no sample out."""

import math

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.filters.particle import ParticleFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.neuro.rig.found import Rig
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share
from pmsossm.pipeline.fitted import GivenFit, estimate_in, opened, problem_in
from pmsossm.results.records import Json
from pmsossm.results.result import Result

_RUNS, _BLOCKS = 4, 40  # of the filter for each fit; and stretches long enough to count as independent
_MORE_PARTICLES = 4  # times those of a fit's own check
_NOISY = 3.0  # the sd of a run's log-likelihood, beyond which its bias matters


def compare(given: tuple[GivenFit, GivenFit], ranks: Ranks) -> Json:
    """Collective. Differences are the second fit's less the first's."""
    with ranks.together():
        results = [opened(each) for each in given]
        if cause := _difference(*(each.recordings for each in results)):
            raise InputError(
                f"{results[0].path} and {results[1].path} are not fits of the same data: {cause}"
            )
    terms = [_log_densities(result, index, ranks) for index, result in enumerate(results)]
    same_validation = not _difference(*(each.validation_recordings for each in results))
    fits, warnings = [], []
    with np.errstate(invalid="ignore"):
        for result, runs in zip(results, terms, strict=True):
            totals = runs.sum(axis=1)
            value, spread = float(np.logaddexp.reduce(totals) - math.log(_RUNS)), float(totals.std(ddof=1))
            if not spread < _NOISY:
                warnings.append(
                    f"The particle filter follows {result.path} poorly, so its log-likelihood is too low by "
                    "an unknown amount. Judge by the predictions."
                )
            fits.append(_described(result, value, spread / math.sqrt(_RUNS), same_validation))
        lead = terms[1].mean(axis=0) - terms[0].mean(axis=0)
        sums = np.array([block.sum() for block in np.array_split(lead, min(_BLOCKS, len(lead)))])
        difference = {key: fits[1][key] - fits[0][key] for key in ("log_likelihood", "aic")}
        difference["monte_carlo_error"] = math.hypot(*(each["monte_carlo_error"] for each in fits))
        difference["standard_error"] = float(sums.std() * math.sqrt(len(sums)))
    if not same_validation:
        warnings.append("The fits have different validation recordings, so those scores are left out.")
    if not all(each.interval_method or not each.parameters for each in results):
        warnings.append("A fit without intervals may not be at its likelihood's maximum, which AIC assumes.")
    return {"fits": fits, "difference": difference, "warnings": warnings}


def _described(result: Result, value: float, error: float, with_validation: bool) -> Json:
    kinds = ("free_run", "validation")[: 1 + with_validation]
    free = len(result.parameters) + len(Rig.of(result.rig).free)
    return {
        "path": str(result.path),
        "model": result.model_name,
        "log_likelihood": value,
        "monte_carlo_error": error,
        "free": free,  # with the rig's
        "aic": 2 * free - 2 * value,
        "scores": {kind: (result.scores[kind] or {}).get("mean", {}) for kind in kinds},
        "parameters": result.summary()["parameters"],
        "fixed": result.fixed,
    }


def _log_densities(result: Result, index: int, ranks: Ranks) -> Floats:
    """Runs x counted samples."""
    problem, value, (dt, _) = problem_in(result), estimate_in(result), result.integration
    if result.rig:
        problem = Rig.of(result.rig).for_particles(problem)
    plain, pieces = (
        ParticleFilter(problem, ranks, result.settings.smoother),
        all_pieces(problem.recordings, True),
    )

    def task(at: int) -> Floats:
        own = plain.varied(_MORE_PARTICLES * plain.problem.particles, 2 * at + index)
        return own.log_densities(value, pieces[at % len(pieces)], dt, Ranks())

    return np.concatenate(share(ranks, task, range(_RUNS * len(pieces)))).reshape(_RUNS, -1)


def _difference(first: list[Recording], second: list[Recording]) -> str | None:
    if len(first) != len(second):
        return f"they have {len(first)} and {len(second)} recordings"
    for index, (a, b) in enumerate(zip(first, second, strict=True)):
        seen = [{n: v for n, v in each.observations.items() if np.isfinite(v).any()} for each in (a, b)]
        if seen[0].keys() != seen[1].keys():
            return f"recording {index} has {', '.join(seen[0])} in one, and {', '.join(seen[1])} in the other"
        pairs = {"the times": (a.time, b.time)} | {name: (seen[0][name], seen[1][name]) for name in seen[0]}
        pairs |= {name: (values, b.inputs[name]) for name, values in a.inputs.items() if name in b.inputs}
        for name, (one, other) in pairs.items():
            if not np.array_equal(one, other, equal_nan=True):
                return f"recording {index} differs in {name}"
    return None
