"""One-step errors that assume no Gaussian: each observation's rank among draws from the particles' forecast.

Under the right model the ranks are uniform and independent, whatever the forecast's shape. They are given as
normal scores, so that they can be tested as the Kalman filter's errors are.
"""

import dataclasses

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.kernels.samples import fill_table
from pmsossm.kernels.trajectory import observe
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.population import Population
from pmsossm.smoother.problem import SmootherProblem

_DRAWS = 32  # whole blocks in either precision
_STRETCH_VALUES = 2**15


@np.errstate(all="ignore")
def rank_residuals(problem: SmootherProblem) -> Floats:
    """Samples x observations of the one recording, with nothing free. NaN in gaps, and once all have died."""
    from scipy.special import ndtri

    model, (recording,), rng = problem.model, problem.recordings, np.random.default_rng(problem.seed)
    unseen = {name: np.full_like(values, np.nan) for name, values in recording.observations.items()}
    blind = dataclasses.replace(recording, observations=unseen)
    stretch, few = max(_STRETCH_VALUES // problem.rows, 16), {"particles": _DRAWS}
    filtered = Population(problem, Ranks(), stretch)
    other = dataclasses.replace(
        problem, seed=problem.seed ^ 1, settings=problem.settings.model_copy(update=few)
    )
    forecast = Population(other, Ranks(), stretch)
    residuals = np.full((problem.steps, len(model.observations)), np.nan)
    for start in range(0, problem.steps, stretch):
        fill_table(filtered.table, model, [recording], problem.settings.dt, start)
        fill_table(forecast.table, model, [blind], problem.settings.dt, start)
        states = _forecasts(filtered, forecast, start, min(start + stretch, problem.steps), rng)
        part = slice(start, start + len(states))
        here = recording.part(part)
        drawn = [
            observe(model, problem.space.fixed, here, dict(zip(model.states, each.T, strict=True)), rng)
            for each in states.transpose(1, 0, 2)
        ]
        for column, name in enumerate(model.observations):
            seen, draws = here.observations[name], np.array([each[name] for each in drawn])
            # A random place among the ties, and between the neighbours, makes the rank's share uniform.
            rank = (draws < seen).sum(axis=0) + rng.random(len(seen)) * (1 + (draws == seen).sum(axis=0))
            share = rank / (1 + np.isfinite(draws).sum(axis=0))
            residuals[part, column] = np.where(np.isfinite(seen), ndtri(share), np.nan)
        if len(states) < stretch:
            break
    residuals[0] = np.nan  # the initial states may depend on it
    return residuals


def _forecasts(
    filtered: Population, forecast: Population, start: int, stop: int, rng: np.random.Generator
) -> Floats:
    """Filter from `start` to `stop`. Returns samples x draws x states, each before its sample was seen."""
    particles, ahead = (each.particles.transpose(0, 2, 1) for each in (filtered, forecast))
    (blocks, width, rows), size = particles.shape, filtered.size
    found = np.empty((stop - start, _DRAWS, rows - 1))
    for step in range(start, stop):
        if (top := filtered.log_weight.max()) == -np.inf:
            return found[: step - start]
        weights = np.exp(filtered.log_weight - top)
        ends = weights.cumsum()
        ahead[:] = particles[np.divmod(ends.searchsorted(ends[-1] * rng.random(ahead.shape[:2])), width)]
        forecast.advance(start, step, 0, len(ahead))
        found[step - start] = ahead.reshape(_DRAWS, rows)[:, 1:]
        if ends[-1] ** 2 < 0.5 * size * (weights @ weights):
            slots = np.minimum(np.arange(blocks * width), size - 1).reshape(blocks, width) + rng.random()
            particles[:] = particles[np.divmod(ends.searchsorted(slots * (ends[-1] / size)), width)]
            filtered.log_weight[:size] = 0
        filtered.advance(start, step, 0, blocks)
    return found
