"""How fast one core of this machine takes a problem's particles through an observation."""

import contextlib
import dataclasses
import functools
import math
import time
import timeit
from dataclasses import dataclass

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.errors import PmsossmError
from pmsossm.kernels.cache import is_compiled
from pmsossm.kernels.layout import BLOCK
from pmsossm.kernels.peak import multiply_add_seconds
from pmsossm.kernels.samples import steps_through
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.population import compiled_dynamics, recipes
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother

_TRIAL_STEPS = 24
_TRIAL_BYTES = 2**18  # of particles: they stay in the core's cache
_TRIAL_SECONDS = 0.2
# The Python of one observation takes as long as this many calls of a small numpy function.
_CALLS = 25


@dataclass(frozen=True)
class StepTime:
    """Seconds at each observation, for the phases that do not depend on the data."""

    particle: float
    fixed: float
    call: float  # of a small numpy function: the unit of Python's speed


def step_time(problem: SmootherProblem) -> StepTime:
    """Timed on the problem's own kernels if they are compiled already, and otherwise counted."""
    counted = counted_step_time(problem)
    if all(map(is_compiled, recipes(problem))) and counted.particle * _TRIAL_STEPS * 64 < _TRIAL_SECONDS:
        with contextlib.suppress(PmsossmError):  # such as every particle dying: the fit will say so
            return timed_step_time(problem, counted)
    return counted


def operations(problem: SmootherProblem) -> dict[str, float]:
    """The arithmetic of one particle at one observation, in operations of the working precision."""
    free, model = len(problem.space.free), problem.model
    samples = sum(len(recording.time) for recording in problem.recordings) / problem.steps
    single = BLOCK["double"] / BLOCK[problem.settings.precision]  # a share of a vector, against a double's
    interval = 40 * len(model.observations) + 6 * len(model.states) + 2 * len(model.parameters)
    return {
        "move": (free > 0) * ((30 * (free + 1) + free * (free + 8) / 2) / (2 * single) + 10 * free),
        "dynamics": compiled_dynamics(problem).operations * _substeps(problem) + interval * samples,
        "moments": 14 * free + (free + 1) * (free + 2) / 2 + (18 * (problem.rows - free) + 40) / single,
    }


def counted_step_time(problem: SmootherProblem) -> StepTime:
    """The operations at this core's rate of multiply-adds."""
    multiply_add, small = multiply_add_seconds(problem.settings.precision), np.zeros(1)
    call = min(timeit.repeat(lambda: np.add(small, small), number=100, repeat=30)) / 100
    # Each rank factorises the parameters' covariance, without vectors.
    fixed = _CALLS * call + 3 * len(problem.space.free) ** 3 * multiply_add
    return StepTime(multiply_add * sum(operations(problem).values()), fixed, call)


def timed_step_time(problem: SmootherProblem, guess: StepTime) -> StepTime:
    """The smoother itself, with one block of particles and with many."""
    block = BLOCK[problem.settings.precision]
    affordable = int(_TRIAL_SECONDS / (_TRIAL_STEPS * guess.particle * block))
    many = block * max(min(_TRIAL_BYTES // (128 * problem.rows), affordable), 4)
    few_seconds, many_seconds = _trial(problem, block), _trial(problem, many)
    particle = (many_seconds - few_seconds) / (many - block)
    if particle <= 0:  # the clock is too coarse
        return guess
    return StepTime(particle, max(few_seconds - block * particle, 0.0), guess.call)


def seconds_per_byte(size: int) -> float:
    """To read and write an array of this size, which decides the cache that holds it."""
    power = min(max(math.log2(size), 18), 27)
    low, high = _sweep(math.floor(power)), _sweep(math.ceil(power))
    return low + (high - low) * (power % 1)


@functools.cache
def _sweep(power: int) -> float:
    array = np.ones(2**power // 8)
    repeats = max(2**23 >> power, 3)
    return min(timeit.repeat(lambda: np.negative(array, array), number=1, repeat=repeats)) / array.nbytes


def _substeps(problem: SmootherProblem) -> float:
    """At an average observation, over all recordings."""
    return sum(steps_through(each, problem.settings.dt) for each in problem.recordings) / problem.steps


def _trial(problem: SmootherProblem, particles: int) -> float:
    """Seconds an observation. The trial has the average number of recordings and sub-steps, and only gaps."""
    count = round(sum(len(recording.time) for recording in problem.recordings) / problem.steps)
    interval = problem.settings.dt * max(round(_substeps(problem) / count), 1)
    first = problem.recordings[0]
    recording = Recording(
        first.time[0] + interval * np.arange(_TRIAL_STEPS),
        {name: np.full(_TRIAL_STEPS, values[0]) for name, values in first.inputs.items()},
        {name: np.full(_TRIAL_STEPS, math.nan) for name in first.observations},
    )
    settings = problem.settings.model_copy(update={"particles": particles, "lag": 0, "resample_below": 0.0})
    smoother = Smoother(
        dataclasses.replace(problem, recordings=(recording,) * count, settings=settings), Ranks()
    )
    ticks: list[float] = []

    def tick() -> int:
        ticks.append(time.perf_counter())
        return 0

    while not smoother.done:
        smoother.run(tick)
        smoother.drain()
    # The first observation takes no sub-steps. The median leaves out the turns of other programs.
    return float(np.median(np.diff(ticks[1:])))
