"""What refinement will cost on a number of ranks: the time of a pass of its filter, times the usual passes.

The counts are those that `python -m benchmarks.whole_fits` holds against measured fits.
"""

import math
import time
import timeit
from dataclasses import dataclass

import numpy as np

from pmsossm import constants
from pmsossm.filters.colouring import coloured
from pmsossm.filters.kalman import WHOLE, KalmanFilter, Reach
from pmsossm.filters.pieces import Piece, growing_levels, uncut
from pmsossm.kernels.cache import is_compiled
from pmsossm.kernels.dynamics import dynamics
from pmsossm.kernels.kalman import kalman
from pmsossm.kernels.layout import BLOCK
from pmsossm.kernels.peak import multiply_add_seconds
from pmsossm.kernels.samples import steps_through
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.stretches import in_stretches
from pmsossm.model import graph
from pmsossm.parallel.ranks import Ranks
from pmsossm.problem import Problem
from pmsossm.settings.schema import RefineSettings

USUAL_RUN_IN = 256
_USUAL_REACH, _STATES_A_SITE = Reach(3, 4), 8
_TRIAL_SECONDS = 0.02
_LATER_ROUNDS = 7  # at each level after the first
_ROUNDS_A_HALVING = 2
_RIDGE_ROUNDS, _RIDGE_WIDTH = 10, 6  # of the starts along ridges, which few parameters seldom have
_FEW = 8  # parameters, for which one halving of the step is usual; more take two
PROPOSING = 5e7  # operations that take as long as the Python around a start's trial steps
_SMOOTHING_PASSES = 8
_SHARED_TRIALS = 3  # filters for an iteration's trials, where each set of noise levels needs its own


@dataclass(frozen=True)
class FilterTime:
    """Seconds for one block of lanes."""

    step: float  # of the Kalman filter
    sample: float
    free_step: float  # of the free run
    operation: float  # one multiply-add, of one lane


def filter_time(problem: Problem, dt: float, timed: bool = True) -> FilterTime:
    """Timed on the problem's own filter if that is compiled already, and otherwise counted."""
    counted = _counted(problem)
    if not (timed and is_compiled(kalman(problem.model, "double").kernel.recipe)):
        return counted
    index = max(range(len(problem.recordings)), key=lambda at: len(problem.recordings[at].time))
    samples = int(np.clip(_TRIAL_SECONDS / (counted.sample + 8 * counted.step), 32, 2000))
    piece, own = Piece(index, 0, min(samples, problem.steps), 0), KalmanFilter(problem, Ranks())
    own.localise(usual_reach(problem))
    middle = Coordinates(problem.space).to_natural(np.full((1, len(problem.space.free)), 0.5))

    def seconds(step: float) -> float:
        return min(
            timeit.repeat(
                lambda: own.log_likelihoods(middle, piece, step), timer=time.process_time, number=1, repeat=3
            )
        )

    few, many = (_steps(problem, piece, step) for step in (dt, dt / 4))
    short, long = seconds(dt), seconds(dt / 4)
    if piece.stop < 32 or many == few or long <= short:  # too little to time
        return counted
    step = (long - short) / (many - few)
    return FilterTime(step, max(short - few * step, 0) / piece.stop, counted.free_step, counted.operation)


def usual_reach(problem: Problem) -> Reach:
    """What a large model is found to need where most of its compartments are observed."""
    model = problem.model
    is_dense = len(model.states) <= _STATES_A_SITE * len(model.observations)
    return _USUAL_REACH if is_dense and kalman(model, "double").table else WHOLE


def _counted(problem: Problem) -> FilterTime:
    model, operation, lanes = problem.model, multiply_add_seconds("double"), BLOCK["double"]
    mean, states = dynamics(model, "exponential", False, "double").operations, len(model.states)
    slopes = sum(len(graph.symbols(each.drift) & model.states.keys()) for each in model.states.values())
    compiled = kalman(model, "double")
    covariances = compiled.share_within(usual_reach(problem).covariances) if compiled.table else lanes
    step = mean * lanes + 7 * slopes * states * covariances
    sample = len(model.observations) * (200 * lanes + 4 * states**2 * covariances * min(covariances, 1))
    return FilterTime(step * operation, sample * operation, mean * lanes * operation, operation)


def _steps(problem: Problem, piece: Piece, dt: float) -> int:
    return steps_through(piece.cut_from(problem.recordings), dt)


class RefinementCost:
    """Without the particle filter's check, and without a second search, which about one fit in four makes."""

    def __init__(self, problem: Problem, dt: float, speed: FilterTime) -> None:
        self._problem, self._dt, self._speed = problem, dt, speed
        compiled, self._free = kalman(problem.model, "double"), len(problem.space.free)
        self._shared = compiled.noise_parameters is not None
        self._searching = BLOCK["double" if compiled.linear else "single"]
        self._levels = growing_levels(problem.recordings, False, constants.FIRST_LEVEL)
        # The parameters of many observed compartments are found side by side, as if each were alone.
        self._coupled = self._free / (len(problem.model.observations) if self._shared else 1)
        self._own_gains = len((compiled.noise_parameters or frozenset()) & set(problem.space.free))
        self._vectors = coloured(problem, usual_reach(problem).sensitivities).lanes + 2
        self.halvings = 1 if compiled.linear or self._free <= _FEW else 2

    def seconds(self, settings: RefineSettings, ranks: int) -> float:
        # A start takes so many iterations on average, and the last twice as many.
        mean, starts = min(2 + 0.45 * self._coupled, 22, settings.iterations), settings.starts
        rounds = round(min(2 * mean, constants.ROUGH_ITERATIONS, settings.iterations))
        widths, total = np.linspace(starts, max(starts * (2 * mean / rounds - 1), 1), rounds), 0.0
        for index, level in enumerate(self._levels):
            dt = self._dt * (1 if level is self._levels[-1] else constants.COARSE_STEP)
            total += self._climbing(level, dt, widths, self._searching, ranks)
            going_on = min(2 if index else constants.FINALISTS, starts)
            widths = np.linspace(going_on, 1, min(_LATER_ROUNDS, rounds))
        whole = in_stretches(uncut(self._problem.recordings, False), USUAL_RUN_IN)
        for halving in range(1, self.halvings + 1):  # each also compares the slopes at both steps
            rounds = _ROUNDS_A_HALVING + 2 + (halving == self.halvings)
            total += self._climbing(whole, self._dt / 2**halving, np.ones(rounds), BLOCK["double"], ranks)
        if self.halvings > 1 and starts > 1 and self._coupled > _FEW:
            widths = np.linspace(_RIDGE_WIDTH, 1, _RIDGE_ROUNDS)
            total += self._climbing(whole, self._dt / 2, widths, BLOCK["double"], ranks)
        return total

    def smoothing_seconds(self, ranks: int) -> float:
        """Of the Kalman smoother. Each rank filters all the data, and smooths its share."""
        pieces, speed = self._levels[-1], self._speed
        samples, steps = self._size(pieces, self._dt)
        return len(pieces) * (samples * speed.sample + steps * speed.step) * (1 + _SMOOTHING_PASSES / ranks)

    def _size(self, pieces: list[Piece], dt: float) -> tuple[float, float]:
        """The samples and the steps of an average piece."""
        sizes = [(piece.stop - piece.start, _steps(self._problem, piece, dt)) for piece in pieces]
        return tuple(np.mean(sizes, axis=0))

    def _climbing(self, pieces: list[Piece], dt: float, widths: np.ndarray, lanes: int, ranks: int) -> float:
        """Iterations of Fisher scoring, with so many starts in each."""
        (samples, steps), speed, vectors = self._size(pieces, dt), self._speed, self._vectors
        block, blocks = (
            samples * speed.sample + steps * speed.step,
            math.ceil(vectors / (lanes - self._shared)),
        )
        values = samples * len(self._problem.model.observations)
        sums = values * vectors * (250 + 2 * vectors) * speed.operation  # in numpy, on one rank of a team
        total = 0.0
        for width in np.round(widths):
            tasks = width * len(pieces)
            team = min(max(ranks // tasks, 1), blocks)
            trials = math.ceil(width * BLOCK["double"] / lanes)
            slopes = math.ceil(blocks / team) * block
            if self._shared:  # most blocks only follow another's gain
                trials = width * (_SHARED_TRIALS if self._own_gains else 1)
                slopes = (1 + self._own_gains) * block + blocks / team * steps * speed.free_step
            total += math.ceil(tasks / ranks) * (slopes + sums)
            total += math.ceil(trials * len(pieces) / ranks) * block
            total += math.ceil(width / ranks) * PROPOSING * speed.operation
        return total
