"""What went wrong in a pass, in plain words."""

from typing import Any

import numpy as np

from pmsossm.smoother.problem import Problem

_CHUNK = 2**16
_COLLAPSED_SHARE = 1e-5  # of a parameter's range
_EARLY_SHARE = 0.1  # of the run
_LOST_ERROR, _LOST_SAMPLES = 5.0, 20  # in units of the observation noise; in a row


def extinction(problem: Problem, step: int) -> str:
    """Why every particle has weight zero at observation `step`."""
    settings = problem.settings
    if step == 0:
        cause = "an initial value, or an observation's mean or sd, is not finite, or the sd is not above 0"
    elif settings.integrator == "euler":
        cause = (
            f"the Euler step of {settings.dt:g} ms is unstable; use a smaller smoother.dt, the exponential "
            "integrator, or limits on the states"
        )
    else:
        cause = (
            "a state grew without bound or left the domain of a function such as log or sqrt, or a sample is "
            "far outside what the model can produce; check the data's units, the bounds and the states' limits"
        )
    return (
        f"{problem.place}: every particle became non-finite or impossible at {problem.time[step]:g} ms "
        f"(observation {step}). The likely cause: {cause}"
    )


def smoother_warnings(
    problem: Problem, ess: Any, log_likelihood: Any, parameter_sd: Any, state_mean: Any = None
) -> list[str]:
    """The arrays cover the whole run, and are read in slices."""
    return [
        *_collapse(problem, parameter_sd),
        *_lost_tracking(problem, log_likelihood),
        *_starved(problem, ess),
    ]


def _collapse(problem: Problem, parameter_sd: Any) -> list[str]:
    space, early = problem.space, int(_EARLY_SHARE * problem.steps)
    if not space.free:
        return []
    floor = _COLLAPSED_SHARE * np.where(space.log, space.lower, space.upper - space.lower)
    for start in range(0, early, _CHUNK):
        collapsed = np.all(np.asarray(parameter_sd[start : min(start + _CHUNK, early)]) < floor, axis=1)
        if collapsed.any():
            return [
                f"The particles collapsed onto one set of parameters at {problem.time[start + collapsed.argmax()]:g} "
                "ms, so the smoother learned nothing from the later data. Try more particles, or a higher lower "
                "end of smoother.scale_bounds."
            ]
    return []


def _lost_tracking(problem: Problem, log_likelihood: Any) -> list[str]:
    """A long run of observations that were each far less likely than the best stretches make usual."""
    signals = len(problem.recordings) * len(problem.model.observations)
    sample = np.asarray(log_likelihood[:: max(problem.steps // _CHUNK, 1)])
    sample = sample[np.abs(sample) > 1e-9]  # gaps have none
    if len(sample) < 2 * _LOST_SAMPLES:
        return []
    threshold = np.quantile(sample, 0.9) - 0.5 * _LOST_ERROR**2 - 0.5 * signals
    settled = int(0.02 * problem.steps)  # the parameters start anywhere, so the first errors mean nothing
    first, total = None, 0
    for start in range(settled, problem.steps, _CHUNK):
        poor = np.asarray(log_likelihood[start : start + _CHUNK]) < threshold
        counts = np.cumsum(np.append(0, poor))
        lost = np.flatnonzero(counts[_LOST_SAMPLES:] - counts[:-_LOST_SAMPLES] == _LOST_SAMPLES)
        if lost.size:
            first, total = start + lost[0] if first is None else first, total + int(poor.sum())
    if first is None:
        return []
    return [
        f"Tracking was lost at {problem.time[first]:g} ms: {total:,} observations lay far from every particle. "
        'Check the data for an artefact there, or try more particles, more state noise, or proposal = "guided".'
    ]


def _starved(problem: Problem, ess: Any) -> list[str]:
    stride = max(problem.steps // _CHUNK, 1)
    starved = np.asarray(ess[::stride]) < 2
    if problem.particles < 10 or starved.mean() < 0.25:
        return []
    return [
        f"One particle took nearly all the weight at {starved.mean():.0%} of the observations, first at "
        f"{problem.time[stride * starved.argmax()]:g} ms, so the states' spreads are too small. Try more particles "
        "or a larger observation noise."
    ]
