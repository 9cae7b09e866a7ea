"""For a model that only approximates the cell: the parameters whose free run predicts it best."""

from collections.abc import Iterator

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.kernels.samples import usual_step
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.refine import diagnosis
from pmsossm.refine.coordinates import Coordinates
from pmsossm.refine.foresight import Foresight, Tethered, against_the_tether
from pmsossm.refine.free_runs import FreeRuns
from pmsossm.refine.intervals import uncertainty
from pmsossm.refine.outcome import Refinement, declined
from pmsossm.refine.pieces import growing_levels, residual_tables, samples_in
from pmsossm.refine.search import Aim, Plan, Search
from pmsossm.refine.starts import around_the_middle
from pmsossm.refine.tuning import Tuning
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother.output import Outcome
from pmsossm.smoother.problem import SmootherProblem

_SEARCH_SHARE = 0.7  # of the progress bar
# Many parameters need more data to begin on, and there are fewer starts to make up for it.
_FIRST_LEVEL, _COST_OF_A_START = 10_000, 3
_NO_INTERVALS = (
    "The model was fitted to predict, as an approximation of the cell: its residuals are not white, other "
    "parameter values may predict as well, and no intervals are given. Judge it by a validation recording."
)


class FitToPredict:
    def __init__(
        self, problem: SmootherProblem, settings: RefineSettings, smoothed: Outcome, ranks: Ranks
    ) -> None:
        self._problem, self._smoothed = problem, smoothed
        self._foresight = foresight = Foresight(problem, smoothed.estimate)
        self._likelihood = Tethered(foresight.problem, ranks)
        # The smoother adapts a wrong model to the last stretch that it saw, so it gives only one start.
        own = around_the_middle(problem.space, (settings.starts - 1) // _COST_OF_A_START, problem.seed)
        starts = np.vstack([own, Coordinates(problem.space).to_cube(smoothed.estimate)])
        levels = growing_levels(problem.recordings, settle=True, samples=_FIRST_LEVEL)
        self._dt = usual_step(problem.time, problem.settings.dt)
        # The search only has to find the neighbourhood, so a longer step will do.
        self._plan = Plan(
            levels, foresight.inward(starts), 2 * self._dt, settings.iterations, Aim.ROUGH, problem.seed
        )
        self._search = Search(self._likelihood, self._plan, ranks)
        self._free_runs = FreeRuns(problem, levels[-1], self._dt, ranks)
        self._tuning = Tuning(int(foresight.kept.sum()), settings.iterations, problem.seed)

    @property
    def done(self) -> bool:
        return self._tuning.progress == 1

    @property
    def progress(self) -> float:
        return _SEARCH_SHARE * self._search.progress + (1 - _SEARCH_SHARE) * self._tuning.progress

    def run(self) -> None:
        search = self._search
        if search.done:
            self._tuning.advance(self._misfits)
            return
        search.advance()
        if search.done:
            information = search.terrain.slopes(search.point).information / samples_in(self._plan.levels[-1])
            self._tuning.begin(search.point[:-1], information[:-1, :-1])

    def _with_factor(self, tuned: Floats) -> Floats:
        return np.append(tuned, self._search.point[-1])

    def _estimate(self, tuned: Floats) -> Floats:
        return self._foresight.outward(self._likelihood.coordinates.to_natural(self._with_factor(tuned)))

    def _misfits(self, tuned: Floats) -> Floats:
        return self._free_runs.misfits(np.array([self._estimate(each) for each in tuned]))

    def outcome(self) -> Refinement:
        problem, search, heights = self._problem, self._search, self._search.end_heights()
        if not np.isfinite(heights[search.best]):
            return declined(self._smoothed.estimate, diagnosis.BROKE_DOWN, heights, self._dt)
        rivals = [self._tuning.point, search.point[:-1]]
        misfits = self._free_runs.misfits(np.array([*map(self._estimate, rivals), self._smoothed.estimate]))
        if misfits.argmin() == len(rivals):
            why = "Refinement did not help: the smoother's estimate predicts the fitted data better."
            return declined(self._smoothed.estimate, why, heights, self._dt)
        tuned, kept = rivals[misfits.argmin()], self._foresight.kept
        point, names = self._with_factor(tuned), np.array(problem.space.free)[kept]
        slopes = search.terrain.slopes(point)
        found = uncertainty(
            point, against_the_tether(slopes, samples_in(self._plan.levels[-1])), self._likelihood.coordinates
        )
        correlation = np.eye(len(kept))
        correlation[np.ix_(kept, kept)] = found.correlation[:-1, :-1]
        return Refinement(
            accepted=True,
            estimate=self._estimate(tuned),
            interval=np.full((len(kept), 2), np.nan),
            correlation=correlation,
            undetermined=tuple(names[found.undetermined[:-1]].tolist()),
            on_bound=tuple(names[found.on_bound[:-1]].tolist()),
            log_likelihood=slopes.log_likelihood,
            start_log_likelihoods=heights,
            dt=self._dt,
            residuals=residual_tables(problem.recordings, self._plan.levels[-1], search.terrain.terms(point)),
            warnings=(_NO_INTERVALS, *self._about_noise()),
        )

    def _about_noise(self) -> Iterator[str]:
        if self._foresight.noises:
            yield (
                "A noise level that is free absorbs the model's error, so refinement left "
                f"{diagnosis.listed(self._foresight.noises)} at the smoother's estimate, which measures the "
                "misfit as much as the noise. Fix the noise levels under [parameters]."
            )

    def snapshot(self) -> Snapshot:
        return Snapshot(self._search.snapshot() | self._tuning.snapshot())

    def restore(self, saved: Saved) -> None:
        self._search.restore(saved)
        self._tuning.restore(saved)
