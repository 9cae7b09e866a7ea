"""For a model that only approximates the cell: the parameters whose free run predicts it best."""

import dataclasses

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import Piece, growing_levels, residual_tables, samples_in
from pmsossm.methods import diagnosis
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.intervals import PRIOR_INFORMATION, uncertainty
from pmsossm.methods.method import Fit
from pmsossm.methods.objective import Objective
from pmsossm.methods.outcome import Refinement, declined
from pmsossm.methods.refinement import Refiner
from pmsossm.methods.scaled_noise import ScaledNoise
from pmsossm.methods.search import Search, quickest
from pmsossm.methods.starts import around_the_middle
from pmsossm.neuro.misfit import Misfit
from pmsossm.optimise.evolution import EvolutionStrategy
from pmsossm.optimise.scoring import Rules
from pmsossm.parallel.snapshot import Saved, Snapshot

_SEARCH_SHARE = 0.7  # of the progress bar


class PredictionError(Refiner):
    """It searches a likelihood that looks ahead, and from that optimum lowers the free run's misfit."""

    name = "prediction error"

    @staticmethod
    def applies(fit: Fit) -> bool:
        return fit.goal == "prediction"

    def _begin(self, saved: Saved | None) -> None:
        problem, ranks = self._fit.problem, self._fit.ranks
        self._scaled = scaled = ScaledNoise(problem, self._smoothed.estimate)
        # The smoother adapts a wrong model to the last stretch that it saw, so it gives only one start.
        count = (self._fit.settings.refine.starts - 1) // constants.STARTS_SHARE
        own = Coordinates(problem.space).to_cube(self._smoothed.estimate)
        starts = scaled.inward(np.vstack([around_the_middle(problem.space, count, problem.seed), own]))
        starts, middle = ranks.broadcast((starts, around_the_middle(scaled.problem.space, 1, 0)[0]))
        levels = growing_levels(problem.recordings, True, constants.FIRST_LEVEL_TO_PREDICT)
        dt, self._all = constants.COARSE_STEP * self._dt, levels[-1]
        self._exact = Objective(KalmanFilter(scaled.problem, ranks), self._all, dt, ranks, middle)
        quick = quickest(dataclasses.replace(self._exact, pieces=levels[0]), starts[0])
        self._search = Search(
            [Objective(quick, each, dt, ranks, middle) for each in levels], starts, self._rules
        )
        self._misfit = Misfit(problem, self._all, self._dt, ranks)
        self._strategy: EvolutionStrategy | None = None
        if saved:
            self._search.restore(saved)
        if saved and saved.shared("evolving"):
            self._strategy = self._about(np.zeros((len(middle), len(middle))))
            for name in ("information", "mean", "shape"):
                setattr(self._strategy, name, saved.shared(f"evolution/{name}"))
            self._strategy.generation = int(saved.shared("evolution/generation"))

    def snapshot(self) -> Snapshot:
        state = vars(self._strategy) if self._strategy else {}
        own = {f"evolution/{name}": np.asarray(value) for name, value in state.items()}
        return Snapshot(self._search.snapshot() | own | {"evolving": np.array(bool(own))})

    def _rules(self, pieces: list[Piece]) -> Rules:
        most = min(self._fit.settings.refine.iterations, constants.ROUGH_ITERATIONS)
        return Rules(constants.GAIN_PER_SAMPLE * samples_in(pieces), most, 2)

    def _about(self, information: Floats) -> EvolutionStrategy:
        """The noise factor, which is last, does not bear on a free run."""
        generations = round(constants.GENERATIONS_SHARE * self._fit.settings.refine.iterations)
        origin = self._search.scoring.point[:-1]
        return EvolutionStrategy.about(origin, information[:-1, :-1], generations, self._fit.problem.seed)

    def _progress(self) -> float:
        if self._strategy:
            return 1 - (1 - _SEARCH_SHARE) * (1 - self._strategy.progress)
        return _SEARCH_SHARE * self._search.progress

    def _advance(self) -> None:
        # The root alone works out the strategy, since each build of BLAS rounds in its own way.
        on_root, strategy = self._fit.ranks.on_root, self._strategy
        if not self._search.done:
            self._search.advance()
        elif strategy is None:
            information = self._exact.slopes(self._search.scoring.point).information / samples_in(self._all)
            self._strategy = on_root(lambda: self._about(information))
        else:
            misfits = self._misfit(on_root(lambda: self._estimates(strategy.ask())))
            self._strategy = on_root(lambda: strategy.tell(misfits))

    def _with_factor(self, points: Floats) -> Floats:
        return np.column_stack([points, np.full(len(points), self._search.scoring.point[-1])])

    def _estimates(self, points: Floats) -> Floats:
        return self._scaled.outward(self._exact.cube.to_natural(self._with_factor(points)))

    def _outcome(self) -> Refinement:
        assert self._strategy is not None
        problem, scoring, exact = self._fit.problem, self._search.scoring, self._exact
        values, smoothed = exact.values(scoring.points[scoring.leader]), self._smoothed.estimate
        if not np.isfinite(values[scoring.best]):
            return declined(smoothed, diagnosis.BROKE_DOWN, values, self._dt)
        points = np.array([self._strategy.point, scoring.point[:-1]])
        estimates = np.vstack([self._estimates(points), smoothed])
        misfits = self._misfit(estimates)
        if misfits[best := misfits.argmin()] == misfits[-1]:
            why = "Refinement did not help: the smoother's estimate predicts the fitted data no worse."
            return declined(smoothed, why, values, self._dt)
        point, kept = self._with_factor(points)[best], self._scaled.kept
        slopes, names = exact.slopes(point), np.array(problem.space.free)[kept]
        # The data's part of the information, scaled so that the prior would weigh as the bounds do.
        own = PRIOR_INFORMATION * (slopes.information / (exact.prior_information or 1) - np.eye(len(point)))
        found = uncertainty(point, dataclasses.replace(slopes, information=own, scatter=own), exact.cube)
        correlation = np.eye(len(kept))
        correlation[np.ix_(kept, kept)] = found.correlation[:-1, :-1]
        return Refinement(
            accepted=True,
            estimate=estimates[best],
            interval=np.full((len(kept), 2), np.nan),
            correlation=correlation,
            undetermined=tuple(names[found.undetermined[:-1]].tolist()),
            on_bound=tuple(names[found.on_bound[:-1]].tolist()),
            log_likelihood=slopes.value,
            start_log_likelihoods=values,
            dt=self._dt,
            residuals=residual_tables(problem.recordings, self._all, exact.innovations(point)),
            warnings=tuple(diagnosis.about_an_approximation(self._scaled.noises)),
        )
