"""For a model that only approximates the cell: the parameters whose free run predicts it best."""

import dataclasses
import functools

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces, residual_tables
from pmsossm.kernels.observer import Observer
from pmsossm.methods import diagnosis
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.intervals import PRIOR_INFORMATION, uncertainty
from pmsossm.methods.method import Fit
from pmsossm.methods.objective import Objective
from pmsossm.methods.observer_objective import ObserverObjective
from pmsossm.methods.outcome import Refinement, declined
from pmsossm.methods.refinement import Refiner
from pmsossm.methods.saving import fields_of, restored
from pmsossm.methods.starts import around_the_middle
from pmsossm.neuro import prediction_constants as constants
from pmsossm.neuro.misfit import Misfit
from pmsossm.neuro.quiet import with_longer_quiet_steps
from pmsossm.neuro.thinned import Stretch, stretches_of
from pmsossm.optimise.evolution import EvolutionStrategy
from pmsossm.optimise.scoring import FisherScoring, Rules
from pmsossm.optimise.steps import Slopes
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.settings.parameters import ParameterSpace
from pmsossm.settings.schema import RefineSettings

_SHORT, _BOTH, _EVOLVING = range(3)  # the stages: two searches, by their horizons, then the strategy
_PROGRESS = 0.0, 0.15, 0.3  # at the start of each
_NO_HELP = "Refinement did not help: the smoother's estimate predicts the fitted data no worse."


def starts_for(settings: RefineSettings) -> int:
    return (settings.starts - 1) // constants.STARTS_SHARE + 1


def generations_for(settings: RefineSettings) -> int:
    return round(constants.GENERATIONS * settings.iterations)


class PredictionError(Refiner):
    """It lowers an observer's errors, and from that optimum the free run's misfit."""

    name = "prediction error"

    @staticmethod
    def applies(fit: Fit) -> bool:
        return fit.goal == "prediction"

    def _begin(self, saved: Saved | None) -> None:
        given, ranks, smoothed = self._fit.problem, self._fit.ranks, self._smoothed.estimate
        # Noise levels do not bear on a run without noise.
        self._kept = kept = ~np.isin(given.space.free, list(diagnosis.noise_levels(given.model)))
        free, space = tuple(np.array(given.space.free)[kept].tolist()), given.space
        fixed = {name: value for name, value in given.values(smoothed).items() if name not in free}
        space = ParameterSpace(
            fixed, free, space.lower[kept], space.upper[kept], space.log[kept], space.priors
        )
        self._problem, self._cube = dataclasses.replace(given, space=space), Coordinates(space)
        if not free:
            self._obstacle = _NO_HELP
            return
        self._observer = Observer(given.model, ranks)
        self._filter = KalmanFilter(with_longer_quiet_steps(self._problem, self._dt), ranks)
        self._objective = functools.lru_cache(1)(self._make_objective)
        self._misfit = functools.lru_cache(1)(self._make_misfit)
        # The smoother adapts a wrong model to the last stretch that it saw, so it gives only one start.
        starts = ranks.broadcast(
            around_the_middle(self._problem, starts_for(self._fit.settings.refine) - 1, given.seed)
        )
        starts = self._objective(1).resized(starts) if len(starts) else starts
        starts = np.vstack([starts, self._cube.to_cube(smoothed[kept])])
        self._scoring, self._stage = FisherScoring.at(ranks.broadcast(starts)), _SHORT
        self._strategy = self._about(starts[0], np.zeros((len(free), len(free))))
        if saved and saved.shared("prediction/stage") >= _SHORT:  # see results/migrations.py
            self._stage = int(saved.shared("prediction/stage"))
            self._scoring = restored(FisherScoring, "scoring", saved)
            self._strategy = restored(EvolutionStrategy, "evolution", saved)

    def snapshot(self) -> Snapshot:
        state = fields_of(self._scoring, "scoring") | fields_of(self._strategy, "evolution")
        return Snapshot(state | {"prediction/stage": np.array(self._stage)})

    def _stretches(self, step: float) -> list[Stretch]:
        return stretches_of(self._problem, step, constants.QUIET_STEP * self._dt)

    def _make_objective(self, horizons: int) -> ObserverObjective:
        stretches = self._stretches(constants.SEARCH_STEP * self._dt)
        return ObserverObjective(self._problem, self._observer, stretches, horizons, self._fit.ranks)

    def _make_misfit(self, step: float) -> Misfit:
        return Misfit(self._problem, self._observer, self._stretches(step), self._fit.ranks)

    def _slopes(self, point: Floats) -> Slopes:
        return self._objective(len(constants.HORIZONS)).slopes([(point, point)])[0]

    def _about(self, origin: Floats, information: Floats) -> EvolutionStrategy:
        generations = generations_for(self._fit.settings.refine)
        return EvolutionStrategy.about(
            origin, information / constants.CLOUD_LOSS, generations, self._problem.seed
        )

    def _progress(self) -> float:
        if self._stage == _EVOLVING:
            return 1 - (1 - _PROGRESS[_EVOLVING]) * (1 - self._strategy.progress)
        first, last = _PROGRESS[self._stage : self._stage + 2]
        return first + (last - first) * self._scoring.iteration / constants.ITERATIONS[self._stage]

    def _advance(self) -> None:
        # The root alone works out the strategy, since each build of BLAS rounds in its own way.
        on_root, scoring, strategy = self._fit.ranks.on_root, self._scoring, self._strategy
        if self._stage == _EVOLVING:
            trials = on_root(lambda: self._cube.to_natural(strategy.ask()))
            misfits = self._misfit(constants.EVOLUTION_STEP * self._dt)(trials)
            self._strategy = on_root(lambda: strategy.tell(misfits))
            if self._strategy.generation == round(constants.CHALLENGED_AT * strategy.generations):
                self._challenge()
        elif scoring.waiting.any():
            most = min(self._fit.settings.refine.iterations, constants.ITERATIONS[self._stage])
            objective = self._objective(1 if self._stage == _SHORT else len(constants.HORIZONS))
            objective.climb(scoring, Rules(constants.TOLERANCE, most, constants.FINALISTS))
        elif self._stage == _SHORT:
            own = np.flatnonzero(scoring.leader == np.arange(len(scoring.leader)))
            scoring.values[own] = self._objective(len(constants.HORIZONS)).values(scoring.points[own])
            scoring.restart(own[np.argsort(-scoring.values[own], kind="stable")][: constants.FINALISTS])
            self._stage = _BOTH
        else:
            information = self._slopes(scoring.point).information
            self._strategy = on_root(lambda: self._about(scoring.point, information))
            self._stage = _EVOLVING

    def _challenge(self) -> None:
        """Go on from a better point, if there is one: where no trial fires, the misfit shows no way out."""
        on_root, old = self._fit.ranks.on_root, self._strategy
        points = on_root(
            lambda: np.vstack([old.mean.clip(0, 1), self._scoring.points, old.ask(constants.WIDER)])
        )
        values = on_root(lambda: self._cube.to_natural(points))
        if best := self._misfit(constants.EVOLUTION_STEP * self._dt)(values).argmin():
            information = self._slopes(points[best]).information
            new = on_root(lambda: self._about(points[best], information))
            self._strategy = dataclasses.replace(new, generation=old.generation)

    def _outcome(self) -> Refinement:
        problem, scoring, kept, smoothed = self._problem, self._scoring, self._kept, self._smoothed.estimate
        pieces = all_pieces(problem.recordings, True)
        kalman = Objective(self._filter, pieces, self._dt, self._fit.ranks)
        points = np.array([self._strategy.point, scoring.point])
        found = kalman.values(np.vstack([points, scoring.points[scoring.leader]]))
        if not np.isfinite(scoring.values[scoring.best]):
            return declined(smoothed, diagnosis.BROKE_DOWN, found[2:], self._dt)
        estimates = np.vstack([self._cube.to_natural(points), smoothed[kept]])
        misfits = self._misfit(self._dt)(estimates)
        if misfits[best := misfits.argmin()] == misfits[-1]:
            return declined(smoothed, _NO_HELP, found[2:], self._dt)
        slopes, names = self._slopes(points[best]), np.array(problem.space.free)
        # The data's part of the information, scaled so that the prior would weigh as the bounds do.
        own = PRIOR_INFORMATION * (slopes.information / (constants.PRIOR or 1) - np.eye(len(names)))
        doubt = uncertainty(
            points[best], dataclasses.replace(slopes, information=own, scatter=own), self._cube
        )
        estimate, correlation = smoothed.copy(), np.eye(len(kept))
        estimate[kept], correlation[np.ix_(kept, kept)] = estimates[best], doubt.correlation
        counts = self._misfit(self._dt).spike_counts(estimates[best])
        noises = [name for name in self._fit.problem.space.free if name not in names]
        return Refinement(
            accepted=True,
            estimate=estimate,
            interval=np.full((len(kept), 2), np.nan),
            correlation=correlation,
            undetermined=tuple(names[doubt.undetermined].tolist()),
            on_bound=tuple(names[doubt.on_bound].tolist()),
            log_likelihood=float(found[best]),
            start_log_likelihoods=found[2:],
            dt=self._dt,
            residuals=residual_tables(problem.recordings, pieces, kalman.innovations(points[best])),
            warnings=(*diagnosis.about_spike_counts(*counts), *diagnosis.about_an_approximation(noises)),
        )
