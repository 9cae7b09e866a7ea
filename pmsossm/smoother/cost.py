"""What a pass of the smoother will cost on a number of ranks. docs/performance.md checks the model."""

import math
import os
from dataclasses import dataclass

from pmsossm.kernels.layout import BLOCK, ROWS_FIELD
from pmsossm.smoother.memory import bytes_per_rank, particles_per_rank
from pmsossm.smoother.moments import sum_entries
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.timing import StepTime, seconds_per_byte, step_time


@dataclass(frozen=True)
class Link:
    """What lies between two ranks."""

    latency: float  # seconds for one round of a small reduction
    per_byte: float


# `python -m benchmarks.speed forecasts` measures them.
SHARED_MEMORY = Link(1e-6, 0.12e-9)
TCP = Link(19e-6, 0.25e-9)

_RESAMPLED = 0.6  # the share of observations that resample
_UNEVEN = 1.04  # the slowest rank's work, against the mean
_EXCHANGE_CALLS = 50  # the Python around an observation's messages, in calls of a small numpy function
_SLACK = 1.1  # more ranks count as no help once they could save less than this factor


@dataclass(frozen=True)
class Forecast:
    seconds: float
    bytes_per_rank: int
    most_useful_ranks: int


def forecast(problem: SmootherProblem, ranks: int) -> Forecast:
    """For hosts like this one, with a core for each rank, and TCP between them. Not collective."""
    speed, cores = step_time(problem), os.cpu_count() or 1

    def on(count: int) -> float:
        return seconds(problem, count, speed, SHARED_MEMORY if count <= cores else TCP)

    blocks = -(-problem.particles // BLOCK[problem.settings.precision])
    counts = {min(2**power, blocks) for power in range(blocks.bit_length() + 1)} | {min(cores, blocks)}
    times = {count: on(count) for count in sorted(counts)}
    useful = next(count for count, time in times.items() if time <= _SLACK * min(times.values()))
    return Forecast(on(ranks), bytes_per_rank(problem, ranks), useful)


def seconds(problem: SmootherProblem, ranks: int, speed: StepTime, link: Link) -> float:
    share = particles_per_rank(problem, ranks)
    work = speed.fixed + share * (speed.particle + _moving(problem, share))
    if ranks > 1:
        work = _UNEVEN * work + _EXCHANGE_CALLS * speed.call + _talking(problem, ranks, link)
    return problem.steps * work


def _moving(problem: SmootherProblem, share: int) -> float:
    """Resampling, the lag window and cache misses, as bytes that a particle takes through memory."""
    size = problem.rows * 128 // BLOCK[problem.settings.precision]
    states = problem.rows - 1 - len(problem.space.free)
    return (3 * size + 16 * states * (problem.lag > 0) + 200) * seconds_per_byte(share * size)


def _talking(problem: SmootherProblem, ranks: int, link: Link) -> float:
    # Two reductions at each observation, and five more collectives each time the lag window turns over.
    collectives = 2 + (5 / problem.lag if problem.lag else 0)
    reduced = 8 * (problem.rows + sum_entries(problem.rows, len(problem.space.free)) + 4 * ranks)
    reducing = math.ceil(math.log2(ranks)) * (collectives * link.latency + reduced * link.per_byte)
    # A resampling shifts particles by about the square root of their number. Their lines follow later.
    travelling = min(math.sqrt(problem.particles), particles_per_rank(problem, ranks))
    sent = 8 * (ROWS_FIELD + problem.rows) * travelling
    return reducing + _RESAMPLED * ((1 + (problem.lag > 0)) * link.latency + sent * link.per_byte)
