"""What went wrong in a pass, in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.smoother.problem import SmootherProblem

_CHUNK = 2**16
_COLLAPSED_SHARE = 1e-5  # of a parameter's range
_EARLY_SHARE, _SETTLING_SHARE, _STARVED_SHARE = 0.1, 0.02, 0.25  # of the run
_LOST_ERROR, _LOST_SAMPLES = 5.0, 20  # in units of the observation noise; in a row
_SETTLED_SPREADS, _MOST_NAMED = 3.0, 5


def extinction(problem: SmootherProblem, step: int) -> str:
    """Why every particle has weight zero at observation `step`."""
    settings = problem.settings
    far = "a sample is far outside what the model can produce"
    if step == 0:
        cause = (
            "an initial value, or an observation's mean or sd, is not finite, or the sd is not above 0, "
            f"or {far}"
        )
    elif settings.integrator == "euler":
        cause = (
            f"the Euler step of {settings.dt:g} ms is unstable; use a smaller smoother.dt, the exponential "
            f"integrator, or limits on the states. Otherwise {far}"
        )
    else:
        cause = (
            f"a state grew without bound or left the domain of a function such as log or sqrt, or {far}; "
            "check the data's units, the bounds and the states' limits"
        )
    return (
        f"{problem.place}: every particle became non-finite or impossible at {problem.time[step]:g} ms "
        f"(observation {step}). The likely cause: {cause}"
    )


def smoother_warnings(
    problem: SmootherProblem, ess: Any, log_likelihood: Any, parameter_sd: Any
) -> list[str]:
    """The arrays cover the whole run, and need only support slices."""
    return [
        *_collapse(problem, parameter_sd),
        *lost_tracking(problem, np.asarray(log_likelihood[:])),
        *_starved(problem, np.asarray(ess[:])),
    ]


def unsettled(names: Sequence[str], estimates: Floats, spread: Floats) -> list[str]:
    """`estimates` has a row for each pass. In the last quarter they should stay within the population."""
    span = max(len(estimates) // 4, 1)
    moved = np.abs(estimates[-1] - estimates[-1 - span])
    moving = [name for name, far in zip(names, moved > _SETTLED_SPREADS * spread, strict=True) if far]
    if not moving:
        return []
    more = f" and {len(moving) - _MOST_NAMED} more" if len(moving) > _MOST_NAMED else ""
    return [
        f"The passes had not settled: from pass {len(estimates) - span} to pass {len(estimates)}, "
        f"{', '.join(moving[:_MOST_NAMED])}{more} moved by over {_SETTLED_SPREADS:g} times the particles' "
        "spread. Try more passes, more particles, or refinement."
    ]


def _collapse(problem: SmootherProblem, parameter_sd: Any) -> list[str]:
    """Only a lasting one counts: after one particle takes all the weight, they often spread again."""
    space = problem.space
    if not space.free:
        return []
    floor = _COLLAPSED_SHARE * np.where(space.log, space.lower, space.upper - space.lower)
    since = 0
    for start in reversed(range(0, problem.steps, _CHUNK)):
        spread = np.flatnonzero(np.any(np.asarray(parameter_sd[start : start + _CHUNK]) >= floor, axis=1))
        if spread.size:
            since = start + spread[-1] + 1
            break
    if since >= int(_EARLY_SHARE * problem.steps):
        return []
    return [
        f"The particles collapsed onto one set of parameters at {problem.time[since]:g} ms, so the smoother "
        "learned nothing from the later data. Try more particles, or a higher lower end of "
        "smoother.scale_bounds."
    ]


def lost_tracking(problem: SmootherProblem, log_likelihood: Floats) -> list[str]:
    """A long run of observations that were each far less likely than the best stretches make usual."""
    counts = _samples_seen(problem)
    # The parameters start anywhere, so the first errors mean nothing.
    counts[: int(_SETTLING_SHARE * problem.steps)] = 0
    steps = np.flatnonzero(counts.any(axis=1))
    if len(steps) < 2 * _LOST_SAMPLES:
        return []
    # A term is a sum over the samples present, so it is compared only with others of the same make-up.
    order = steps[np.lexsort(counts[steps].T)]
    poor = np.zeros(problem.steps, bool)
    for alike in np.split(order, 1 + np.flatnonzero(np.diff(counts[order], axis=0).any(axis=1))):
        terms, signals = log_likelihood[alike], counts[alike[0]].sum()
        poor[alike] = terms < np.quantile(terms, 0.9) - 0.5 * _LOST_ERROR**2 - 0.5 * signals
    so_far = np.cumsum(np.append(0, poor[steps]))
    lost = np.flatnonzero(so_far[_LOST_SAMPLES:] - so_far[:-_LOST_SAMPLES] == _LOST_SAMPLES)
    if not lost.size:
        return []
    return [
        f"Tracking was lost at {problem.time[steps[lost[0]]]:g} ms: from there on, "
        f"{so_far[-1] - so_far[lost[0]]:,} observations lay far from every particle. Check the data for an "
        "artefact there, or try more particles or more state noise"
        + (', or proposal = "guided".' if problem.settings.proposal != "guided" else ".")
    ]


def _samples_seen(problem: SmootherProblem) -> NDArray[np.int32]:
    """For each step and observation, the number of recordings that have a value."""
    counts = np.zeros((problem.steps, len(problem.model.observations)), np.int32)
    for recording in problem.recordings:
        for column, name in enumerate(problem.model.observations):
            counts[: len(recording.time), column] += np.isfinite(recording.observations[name])
    return counts


def _starved(problem: SmootherProblem, ess: Floats) -> list[str]:
    steps = np.flatnonzero(_samples_seen(problem).any(axis=1))
    starved = steps[ess[steps] < 2]
    if problem.particles < 10 or len(starved) < max(_STARVED_SHARE * len(steps), 1):
        return []
    return [
        f"One particle took nearly all the weight at {len(starved) / len(steps):.0%} of the observations, "
        f"first at {problem.time[starved[0]]:g} ms, so the states' spreads are too small. Try more particles "
        "or a larger observation noise."
    ]
