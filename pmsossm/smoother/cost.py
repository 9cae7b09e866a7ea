"""What a pass of the smoother will cost on a number of ranks. docs/performance.md checks the model."""

import math
import os
from dataclasses import dataclass

from pmsossm.kernels.layout import BLOCK, ROWS_FIELD
from pmsossm.smoother.memory import bytes_per_rank, particles_per_rank
from pmsossm.smoother.moments import sum_entries
from pmsossm.smoother.pace import Pace, pace
from pmsossm.smoother.problem import Problem


@dataclass(frozen=True)
class Link:
    """What lies between two ranks."""

    latency: float  # seconds for one round of a small reduction
    per_byte: float


SHARED_MEMORY = Link(2e-6, 0.2e-9)
TCP = Link(20e-6, 0.5e-9)

_RESAMPLED = 0.6  # the share of observations that resample
_SLACK = 1.1  # more ranks count as no help once they could save less than this factor


@dataclass(frozen=True)
class Forecast:
    seconds: float
    bytes_per_rank: int
    most_useful_ranks: int


def forecast(problem: Problem, ranks: int) -> Forecast:
    """For hosts like this one, with a core for each rank, and TCP between them. Not collective."""
    speed, cores = pace(problem), os.cpu_count() or 1

    def on(count: int) -> float:
        return seconds(problem, count, speed, SHARED_MEMORY if count <= cores else TCP)

    blocks = -(-problem.particles // BLOCK[problem.settings.precision])
    counts = {min(2**power, blocks) for power in range(blocks.bit_length() + 1)} | {min(cores, blocks)}
    times = {count: on(count) for count in sorted(counts)}
    useful = next(count for count, time in times.items() if time <= _SLACK * min(times.values()))
    return Forecast(on(ranks), bytes_per_rank(problem, ranks), useful)


def seconds(problem: Problem, ranks: int, speed: Pace, link: Link) -> float:
    work = speed.fixed + 1.25 * particles_per_rank(problem, ranks) * speed.particle
    rounds = math.ceil(math.log2(ranks))
    reduced = 8 * (problem.rows + sum_entries(problem.rows, len(problem.space.free)) + ranks)
    travelling = 0.02 * particles_per_rank(problem, ranks) * 8 * (ROWS_FIELD + problem.rows)
    talk = rounds * (2 * link.latency + reduced * link.per_byte)
    talk += (ranks > 1) * _RESAMPLED * (2 * link.latency + travelling * link.per_byte)
    return problem.steps * (work + talk)
