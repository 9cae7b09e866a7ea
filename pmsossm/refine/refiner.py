"""Refinement: search for the maximum likelihood, have the particle filter judge it, and give intervals."""

from time import perf_counter

import numpy as np

from pmsossm.kernels.samples import substeps
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.refine import diagnosis
from pmsossm.refine.climbing import Terrain
from pmsossm.refine.diagnosis import KEPT, Doubt
from pmsossm.refine.intervals import uncertainty
from pmsossm.refine.judge import advantage, particle_terms
from pmsossm.refine.likelihood import Likelihood
from pmsossm.refine.outcome import Floats, Refinement
from pmsossm.refine.pieces import all_pieces, growing_levels, lively_pieces
from pmsossm.refine.search import Search
from pmsossm.refine.starts import choose_starts
from pmsossm.refine.whiteness import whiteness
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother.output import Outcome
from pmsossm.smoother.problem import Problem

_JUDGED_SAMPLES = 20_000
_SIGNIFICANT = 2.0  # standard errors
_SEARCH_SHARE = 0.85  # of the progress bar
# Log-likelihood that the Gaussian filter may lose against the particle filter before its curvature is doubted.
_GAUSSIAN_LOSS = 10.0


class Refiner:
    """Call `run` until `done`. All calls are collective, and each takes a short time."""

    def __init__(self, problem: Problem, settings: RefineSettings, smoothed: Outcome, ranks: Ranks) -> None:
        self._problem, self._smoothed, self._ranks = problem, smoothed, ranks
        self._obstacle = diagnosis.obstacle(problem)
        self.compile_seconds = 0.0
        if self._obstacle:
            return
        began = perf_counter()
        self._likelihood = likelihood = Likelihood(problem, ranks)
        self.compile_seconds = perf_counter() - began
        ranged = any(low is not high for low, high in (s.initial for s in problem.model.states.values()))
        settle = ranged and not likelihood.compiled.linear
        self._pieces = all_pieces(problem.recordings, settle)
        starts = choose_starts(smoothed, likelihood.coordinates, settings.starts, problem.seed)
        levels = growing_levels(problem.recordings, settle)
        self._search = Search(likelihood, levels, starts, _first_step(problem), settings.iterations, ranks)
        # A linear model with normal noise needs no judge: its Gaussian filter is exact.
        normal = all(each.distribution == "normal" for each in problem.model.observations.values())
        exact = (
            likelihood.compiled.linear and normal and not any(s.limits for s in problem.model.states.values())
        )
        self._judged = [] if exact else lively_pieces(problem.recordings, _JUDGED_SAMPLES, settle)
        self._verdicts: list[Floats] = []  # for each judged piece, the refined estimate's and the smoother's

    @property
    def done(self) -> bool:
        return bool(self._obstacle) or (self._search.done and len(self._verdicts) == 2 * len(self._judged))

    @property
    def progress(self) -> float:
        if self.done:
            return 1.0
        judged = len(self._verdicts) / max(2 * len(self._judged), 1)
        return _SEARCH_SHARE * self._search.progress + (1 - _SEARCH_SHARE) * judged

    @property
    def _point(self) -> Floats:
        return self._search.climbers.points[self._search.best]

    def run(self) -> None:
        if not self._search.done:
            self._search.advance()
            return
        piece, of_smoother = divmod(len(self._verdicts), 2)
        estimate = (
            self._smoothed.estimate if of_smoother else self._likelihood.coordinates.to_natural(self._point)
        )
        self._verdicts.append(
            particle_terms(self._problem, estimate, self._judged[piece], self._judging_dt, self._ranks)
        )

    @property
    def _judging_dt(self) -> float:
        return min(4 * self._search.dt, _first_step(self._problem))

    def outcome(self) -> Refinement:
        if self._obstacle:
            return self._declined(self._obstacle, np.empty(0))
        problem, search, point = self._problem, self._search, self._point
        heights = search.terrain.heights(search.climbers.points[search.leader])
        if not np.isfinite(heights[search.best]):
            cause = "Refinement failed: its Gaussian filter broke down from every start."
            return self._declined(f"{cause} {KEPT} Check that no observation's sd can be 0.", heights)
        if self._judged:
            loss, error = advantage(np.concatenate(self._verdicts[1::2]), np.concatenate(self._verdicts[::2]))
            if loss > _SIGNIFICANT * error and loss > 3:
                cause = (
                    "Refinement did not help: the particle filter finds the smoother's estimate the better "
                    f"one, by {loss:,.0f} in log-likelihood. The noise is too large, or too far from normal, "
                    "for a Gaussian filter."
                )
                return self._declined(f"{cause} {KEPT}", heights)

        coordinates, names = self._likelihood.coordinates, np.array(problem.space.free)
        estimate, residuals = coordinates.to_natural(point), self._residuals()
        found = uncertainty(point, search.terrain.slopes(point, with_scatter=True), coordinates)
        doubts = [
            *self._about_the_method(),
            *diagnosis.about_residuals(problem, whiteness(residuals)),
            *diagnosis.about_starts(heights),
            *diagnosis.about_parameters(problem, estimate, found),
        ]
        void = any(doubt.voids_intervals for doubt in doubts)
        return Refinement(
            accepted=True,
            estimate=estimate,
            interval=np.full_like(found.interval, np.nan) if void else found.interval,
            correlation=found.correlation,
            undetermined=tuple(names[found.undetermined].tolist()),
            on_bound=tuple(names[found.on_bound].tolist()),
            log_likelihood=float(heights[search.best]),
            start_log_likelihoods=heights,
            dt=search.dt,
            residuals=residuals,
            warnings=tuple(doubt.text for doubt in doubts),
        )

    def _declined(self, why: str, heights: Floats) -> Refinement:
        size, best = len(self._smoothed.estimate), heights.max(initial=-np.inf)
        return Refinement(
            accepted=False,
            estimate=self._smoothed.estimate,
            interval=np.full((size, 2), np.nan),
            correlation=np.full((size, size), np.nan),
            undetermined=(),
            on_bound=(),
            log_likelihood=float(best) if np.isfinite(best) else np.nan,
            start_log_likelihoods=heights,
            dt=self._problem.settings.dt,
            residuals=(),
            warnings=(why,),
        )

    def _residuals(self) -> tuple[Floats, ...]:
        shapes = [(len(each.time), len(each.observations)) for each in self._problem.recordings]
        tables = tuple(np.full(shape, np.nan) for shape in shapes)
        for piece, (errors, _) in zip(self._pieces, self._search.terrain.terms(self._point), strict=True):
            tables[piece.recording][piece.start + piece.skipped : piece.stop] = errors[piece.skipped :]
        return tables

    def _about_the_method(self) -> list[Doubt]:
        search, doubts = self._search, []
        if not search.converged:
            text = "Refinement was still climbing when it ran out of iterations, so no intervals are given."
            doubts.append(Doubt(f"{text} Raise refine.iterations.", voids_intervals=True))
        if not search.step_settled:
            text = f"The estimates still depend on the integration step at {search.dt:.2g} ms"
            doubts.append(
                Doubt(f"{text}, so no intervals are given. Lower smoother.dt.", voids_intervals=True)
            )
        if self._judged and all(
            o.distribution == "normal" for o in self._problem.model.observations.values()
        ):
            terms = Terrain(self._likelihood, self._judged, self._judging_dt, self._ranks).terms(self._point)
            gaussian = [
                np.nansum(each[1, p.skipped :], axis=1) for p, each in zip(self._judged, terms, strict=True)
            ]
            loss, error = advantage(np.concatenate(self._verdicts[::2]), np.concatenate(gaussian))
            if loss > _GAUSSIAN_LOSS and loss > error:
                text = (
                    f"At this noise level refinement's Gaussian filter is only rough: it loses {loss:,.0f} in "
                    "log-likelihood against the particle filter. The estimates may be biased, so no intervals "
                    "are given. Less noise, or more frequent samples, would help."
                )
                doubts.append(Doubt(text, voids_intervals=True))
        return doubts

    def snapshot(self) -> Snapshot:
        verdicts = {f"verdict {index}": terms for index, terms in enumerate(self._verdicts)}
        return Snapshot(self._search.snapshot() | verdicts | {"verdicts": np.array(len(verdicts))})

    def restore(self, saved: Saved) -> None:
        self._search.restore({name: saved.shared(name) for name in self._search.snapshot()})
        self._verdicts = [saved.shared(f"verdict {index}") for index in range(int(saved.shared("verdicts")))]


def _first_step(problem: Problem) -> float:
    """The step that the smoother really takes between most samples, so that halving it doubles their number."""
    intervals = np.diff(problem.time)
    if not (intervals > 0).any():
        return problem.settings.dt
    usual = np.median(intervals[intervals > 0], keepdims=True)
    return float((usual / substeps(usual, problem.settings.dt))[0])
