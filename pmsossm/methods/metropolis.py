"""Samples of the posterior by Metropolis-Hastings, with a chain in each lane of the Gaussian filter."""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.methods.intervals import PRIOR_INFORMATION, inverse
from pmsossm.methods.objective import Objective

CHAINS = 16
_ACCEPTANCE = 0.3


def chains(objective: Objective, point: Floats, draws: int, seed: list[int]) -> tuple[Floats, Floats]:
    """Chains x draws x parameters in natural units, and their log densities. As many draws go before, unkept.

    A move keeps the normal approximation at `point` invariant (preconditioned Crank-Nicolson), so only the
    departure from it limits its length. A parameter without a prior is uniform on the scale of its search.
    """
    rng, cube, space = np.random.default_rng(seed), objective.cube, objective.filter.problem.space
    information = np.nan_to_num(objective.slopes(point).information) + PRIOR_INFORMATION * np.eye(len(point))
    variances, vectors = np.linalg.eigh(1.2**2 * inverse(information))  # wider, so that the tails are reached
    axes = vectors * np.sqrt(np.maximum(variances, 0))
    log_normal = [name in space.priors and space.priors[name].kind == "log-normal" for name in space.free]
    logarithmic = np.array([name not in space.priors for name in space.free]) & space.log | log_normal

    def densities(places: Floats) -> Floats:
        points = point + places @ axes.T
        inside, points = ((points > 0) & (points < 1)).all(axis=1), np.clip(points, 1e-12, 1 - 1e-12)
        volume = cube.slope(points) / np.where(logarithmic, cube.to_natural(points), 1)
        return np.where(inside, objective.values(points) + np.log(volume).sum(axis=1), -np.inf)

    places, angle = rng.standard_normal((CHAINS, len(point))), 0.7
    here, kept, heights = densities(places), [], []
    for draw in range(2 * draws):
        trials = np.cos(angle) * places + np.sin(angle) * rng.standard_normal(places.shape)
        there = densities(trials)
        with np.errstate(invalid="ignore"):
            odds = there - here + 0.5 * (trials**2 - places**2).sum(axis=1)
        moved = (np.log(rng.random(CHAINS)) < odds) | (here == -np.inf)
        places, here = np.where(moved[:, None], trials, places), np.where(moved, there, here)
        if draw < draws:
            angle = min(angle * np.exp((moved.mean() - _ACCEPTANCE) / np.sqrt(1 + draw)), np.pi / 2)
        else:
            kept.append(cube.to_natural(point + places @ axes.T))
            heights.append(here)
    return np.stack(kept, axis=1), np.stack(heights, axis=1)


def split_r_hat(samples: Floats) -> Floats:
    """Gelman and Rubin's ratio for each parameter, over the halves of the chains."""
    half = samples.shape[1] // 2
    parts = np.concatenate([samples[:, :half], samples[:, half : 2 * half]])
    within = np.maximum(parts.var(axis=1, ddof=1).mean(axis=0), 1e-300)
    return np.sqrt((half - 1) / half + parts.mean(axis=1).var(axis=0, ddof=1) / within)
