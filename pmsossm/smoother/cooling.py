"""How the parameters move in each pass after the first.

Moves that inflate the population's covariance by the share g at each observation make it forget the data at
that rate: it holds the information of the last 1 / g observations, in every direction and in any units. So g
is the one thing to cool. docs/scaling.md has the measurements behind the constants.
"""

import dataclasses
import math

from pmsossm import constants
from pmsossm.model import graph
from pmsossm.smoother.problem import SmootherProblem

_FIRST_RATE = 0.003  # of forgetting, in the second pass
_FIRST_MEMORIES = 10  # short data are forgotten at least so many times in that pass
_FASTEST_RATE = 0.1
_LAST_MEMORIES = 20  # the last memory is this share of all the passes
_COOLING_SHARE, _FASTEST_COOLING = 0.3, 0.5  # of the passes; from one pass to the next
_LARGEST_MOVE, _LONGEST_STRIDE = 0.2, 16  # as a share of Q; in observations
_SEED_STEP = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio: passes of nearby seeds share no key


def forgetting_rates(problem: SmootherProblem, index: int, loss: float) -> tuple[float, float]:
    """Of the second pass, and of pass `index`. The one before lost `loss` of its covariance by resampling."""
    passes, steps = problem.settings.passes, problem.steps
    first = min(max(_FIRST_RATE, _FIRST_MEMORIES / steps), _FASTEST_RATE)
    last = min(_LAST_MEMORIES / (passes * steps), first)
    cooling = max((last / first) ** (1 / (_COOLING_SHARE * passes)), _FASTEST_COOLING)
    # What resampling takes must be made good, or a small population collapses.
    rate = max(first * cooling ** (index - 1), last) + loss / steps
    return max(first, rate), rate


def _run_in(problem: SmootherProblem) -> int:
    """Few particles guess initial states that are a range, and their parameters would take over each pass.

    So the first observations only find the states, unless a free parameter has to be learned from them.
    """
    initials = [state.initial for state in problem.model.states.values()]
    used = graph.symbols(*(end for ends in initials for end in ends))
    if all(low is high for low, high in initials) or used & set(problem.space.free):
        return 0
    return min(constants.SETTLING_SAMPLES, int(constants.SETTLING_SHARE * problem.steps))


def pass_of(problem: SmootherProblem, index: int, loss: float) -> SmootherProblem:
    """Pass `index`, counted from 0. Only the last is smoothed."""
    settings = problem.settings
    reported = index == settings.passes - 1
    changes: dict[str, object] = {"lag": settings.lag if reported else 0}
    if index == 0:
        return dataclasses.replace(problem, settings=settings.model_copy(update=changes), reported=reported)
    first, rate = forgetting_rates(problem, index, loss)
    # A pull to the mean, made good by larger moves, renews the population without forgetting (Liu and West).
    pull = math.sqrt(first * rate)
    # Small moves are saved up and made as one, which spares most of their cost and of the moments'.
    stride = max(min(int(_LARGEST_MOVE / (rate + 2 * pull)), _LONGEST_STRIDE, problem.steps), 1)
    rate, pull = rate * stride, pull * stride
    scale = math.sqrt(1 + rate - (1 - pull) ** 2)
    # Q takes in the share b / (b + 2a) of the sampling noise. Above 1 / sqrt(parameters) it loses directions.
    noise_share = 1 / math.sqrt(max(len(problem.space.free), 4))
    changes |= {
        "mean_rate": pull,
        "covariance_rate": 2 * pull * noise_share / (1 - noise_share),
        "scale_rate": 0.0,
        "scale_bounds": (scale, scale),
    }
    return dataclasses.replace(
        problem,
        seed=(problem.seed + index * _SEED_STEP) % 2**63,
        settings=settings.model_copy(update=changes),
        stride=stride,
        run_in=_run_in(problem),
        repeated=True,
        reported=reported,
    )
