"""What a fit to predict will cost on a number of ranks: its runs of the observer, counted."""

import math

from pmsossm.kernels.layout import BLOCK, SUBSTEPS_COLUMN
from pmsossm.methods.cost import PROPOSING, FilterTime
from pmsossm.methods.prediction_error import generations_for, starts_for
from pmsossm.neuro import prediction_constants as constants
from pmsossm.neuro.thinned import stretches_of
from pmsossm.optimise.evolution import TRIALS
from pmsossm.problem import Problem
from pmsossm.settings.schema import RefineSettings

_AROUND_A_SAMPLE = 250  # operations for each lane, in the kernel and in numpy


class PredictionCost:
    halvings = 0

    def __init__(self, problem: Problem, dt: float, speed: FilterTime) -> None:
        def block_seconds(step: float) -> list[float]:
            tables = [each.table for each in stretches_of(problem, step * dt, constants.QUIET_STEP * dt)]
            sample = _AROUND_A_SAMPLE * BLOCK["single"] * speed.operation
            return [each[:, SUBSTEPS_COLUMN].sum() * speed.free_step + len(each) * sample for each in tables]

        self._search, self._evolution = map(block_seconds, (constants.SEARCH_STEP, constants.EVOLUTION_STEP))
        self._blocks = math.ceil((len(problem.space.free) + 2) / BLOCK["single"])
        self._proposing = PROPOSING * speed.operation * max(len(problem.space.free) / 20, 1)

    def seconds(self, settings: RefineSettings, ranks: int) -> float:
        def shared(runs: list[float], copies: float) -> float:
            return max(copies * sum(runs) / ranks, *runs)

        starts = starts_for(settings)
        stages = zip(
            (starts, constants.FINALISTS), (1, len(constants.HORIZONS)), constants.ITERATIONS, strict=True
        )
        total = generations_for(settings) * shared(self._evolution, TRIALS / BLOCK["single"])
        for width, horizons, iterations in stages:
            runs = self._blocks * shared(self._search, width * horizons) + shared(
                self._search, width * horizons / 2
            )
            total += min(iterations, settings.iterations) * (
                runs + math.ceil(width / ranks) * self._proposing
            )
        return total
