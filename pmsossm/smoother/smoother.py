"""The fixed-lag particle smoother on the self-organizing state-space model of Vavoulis et al. (2012)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.errors import RunError
from pmsossm.kernels.samples import fill_table
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.smoother.adaptation import Adaptation
from pmsossm.smoother.history import History
from pmsossm.smoother.lag import Filter, LagWindow
from pmsossm.smoother.memory import check_memory
from pmsossm.smoother.moments import Moments
from pmsossm.smoother.output import PHASES, Effort, FilterRows, Outcome, StateRows
from pmsossm.smoother.population import Population
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.resampling import Resampler
from pmsossm.smoother.warnings import extinction

MOVE, DYNAMICS, WEIGHTS, MOMENTS, RESAMPLING, LAG, WAITING = range(len(PHASES))
_STRETCH_VALUES = 2**18  # bounds the buffers of one call of `run`
_KINSHIP_STEPS = 128  # longer than the luck of a particle with good states lasts
_STRETCH_SECONDS = 1.0
_TIME_IS_UP = 0.5  # below any interrupt


class Stopwatch:
    def __init__(self) -> None:
        self.seconds, self.last = [0.0] * len(PHASES), 0.0

    def lap(self, phase: int) -> None:
        now = perf_counter()
        self.seconds[phase] += now - self.last
        self.last = now


@dataclass(frozen=True)
class Legacy:
    """What a pass leaves to the next. The first two are this rank's share."""

    particles: NDArray[Any]
    log_weight: Floats
    log_total: float
    summary: Floats
    kernel: Floats


class Smoother:
    """All calls but `effort` and `legacy` are collective."""

    def __init__(self, problem: SmootherProblem, ranks: Ranks, legacy: Legacy | None = None) -> None:
        check_memory(problem, ranks)
        self._problem, self._ranks, self._steps = problem, ranks, problem.steps
        stretch = min(max(_STRETCH_VALUES // problem.rows, 16), 4096, self._steps)
        began = perf_counter()
        self._population = population = Population(
            problem, ranks, stretch, legacy.particles if legacy else None
        )
        self.compile_seconds = perf_counter() - began
        self._moments = moments = Moments(population, ranks)
        filters = problem.reported and not problem.lag  # then the moments are the states' own rows
        self._between_moves = moments if filters else Moments(population, ranks, beside=moments)
        self._adaptation = Adaptation(problem.settings, population, moments)
        self._resampler = Resampler(population, moments, ranks)
        lag = problem.lag
        self._window = LagWindow(lag, population, moments, ranks) if lag else Filter(population, moments)
        self._history = History(problem, stretch)
        self._threshold = problem.settings.resample_below * population.size
        self._log_total = math.log(population.size)  # of the weights before this observation
        self._watch = Stopwatch()
        self._traffic = np.zeros(3, np.int64)
        self.step = 0
        self.loss = 0.0  # of variance to resampling, summed over a pass that is not reported
        if legacy:
            population.log_weight[:], self._log_total = legacy.log_weight, legacy.log_total
            moments.summary[:], self._adaptation.kernel[:] = legacy.summary, legacy.kernel
            self._adaptation.refactor()

    @property
    def done(self) -> bool:
        return self.step == self._steps

    def run(self, interrupt: Callable[[], int] = lambda: 0) -> int:
        """Take a stretch of observations. If `interrupt` is above 0 on any rank, all return its number."""
        problem, table, start = self._problem, self._population.table, self.step
        fill_table(table, problem.model, problem.recordings, problem.settings.dt, start)
        before, watch, flag = self._counters(), self._watch, 0.0
        watch.last = perf_counter()
        deadline, stop = watch.last + _STRETCH_SECONDS, min(start + self._history.room, self._steps)
        while self.step < stop and not flag:
            flag = self._observe(start, interrupt() or _TIME_IS_UP * (watch.last > deadline))
            self.step += 1
        if self.done and start < stop:
            self._window.finish()
            watch.lap(LAG)
        self._traffic += self._counters() - before
        return int(flag)

    def _observe(self, table_start: int, flag: float) -> float:
        step, population, problem, lap = self.step, self._population, self._problem, self._watch.lap
        moving = population.free and step % problem.stride == 0 and (step or problem.repeated)
        move = self._adaptation.redraw if step < problem.run_in else self._adaptation.move
        adapt = (step + 1) % problem.stride == 0 and step + 1 >= problem.run_in
        moments = self._moments if adapt or (problem.reported and not step) else self._between_moves
        for start, stop in population.batches:
            if moving:
                move(step, start, stop)  # the paper's steps 1a and 1d
                lap(MOVE)
            population.advance(table_start, step, start, stop)  # 1e, and the weights of step 2
            lap(DYNAMICS)
            moments.find_extremes(start, stop)
            lap(WEIGHTS)
        top, flag = moments.reduce_extremes(flag)
        lap(WAITING)
        if top == -math.inf:
            self._window.finish()
            with self._ranks.together():
                raise RunError(extinction(problem, step))

        moments.sum_locally()
        lap(MOMENTS)
        moments.reduce_sums()
        lap(WAITING)
        ess, log_total = moments.finish(), moments.log_total_weight()
        if adapt:
            self._adaptation.adapt()  # 1b and 1c, for the next observation
        resample = ess < self._threshold
        self._history.add(self._moments.summary, ess, top + log_total - self._log_total, resample)
        self._log_total = math.log(population.size) if resample else log_total
        lap(MOMENTS)
        self._window.remember()
        lap(LAG)
        if resample:
            self._resampler.resample(step, self._window.parents())
            lap(RESAMPLING)
        if not problem.reported and ((step + 1) % _KINSHIP_STEPS == 0 or step + 1 == self._steps):
            self.loss += population.kinship(self._ranks) * (step >= problem.run_in + _KINSHIP_STEPS - 1)
            lap(RESAMPLING)
        return flag

    def drain(self) -> tuple[FilterRows, StateRows]:
        """The rows made since the last call."""
        return self._history.drain(self._window.smoothed)

    def outcome(self) -> Outcome:
        return self._history.outcome(self._moments.summary, self._population.sample(self._ranks))

    def legacy(self) -> Legacy:
        population, summary, kernel = self._population, self._moments.summary, self._adaptation.kernel
        return Legacy(population.particles, population.log_weight, self._log_total, summary, kernel)

    def effort(self) -> Effort:
        sent, messages, collectives = self._traffic.tolist()
        seconds = dict(zip(PHASES, self._watch.seconds, strict=True))
        return Effort(seconds, sent, messages, self._resampler.particles_sent, collectives)

    def _counters(self) -> np.ndarray:
        return np.array([self._ranks.bytes_sent, self._ranks.messages_sent, self._ranks.collectives])

    def snapshot(self) -> Snapshot:
        population, window = self._population.snapshot(), self._window.snapshot()
        own = {
            "step": np.array(self.step),
            "log_total": np.array(self._log_total),
            "moments": self._moments.summary,
            "kernel": self._adaptation.kernel,
        }
        if self._problem.repeated:
            own["pulled to"] = self._adaptation.mean
        if not self._problem.reported:
            own["loss"] = np.array(self.loss)
        return Snapshot(own | window.shared | self._history.snapshot(), population.pieces | window.pieces)

    def restore(self, saved: Saved) -> None:
        self.step, self._log_total = int(saved.shared("step")), float(saved.shared("log_total"))
        self._moments.summary[:] = saved.shared("moments")
        self._adaptation.kernel[:] = saved.shared("kernel")
        self._adaptation.refactor()
        if self._problem.repeated:
            self._adaptation.mean[:] = saved.shared("pulled to")
        self.loss = 0.0 if self._problem.reported else float(saved.shared("loss"))
        self._population.restore(saved)
        self._history.restore(saved, self.step)
        if not self.done:
            self._window.restore(saved, self.step)
