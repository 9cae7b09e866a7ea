"""For a model that may be the true one: the likelihood's maximum, judged, and with intervals."""

from collections.abc import Iterator

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.kernels.samples import usual_step
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.refine import diagnosis
from pmsossm.refine.climbing import Terrain
from pmsossm.refine.diagnosis import Doubt
from pmsossm.refine.intervals import uncertainty
from pmsossm.refine.judge import advantage, particle_terms
from pmsossm.refine.likelihood import Likelihood
from pmsossm.refine.outcome import Refinement, declined
from pmsossm.refine.pieces import growing_levels, lively_pieces, residual_tables
from pmsossm.refine.search import Aim, Plan, Search
from pmsossm.refine.starts import choose_starts
from pmsossm.refine.whiteness import whiteness
from pmsossm.settings.schema import RefineSettings
from pmsossm.smoother.output import Outcome
from pmsossm.smoother.problem import SmootherProblem

_JUDGED_SAMPLES = 20_000
_SEARCH_SHARE = 0.85  # of the progress bar
# A difference in log-likelihood counts when it passes a size, and a number of its standard errors.
_DIFFERENT, _ROUGHER = (3.0, 2.0), (10.0, 1.0)


class Estimation:
    def __init__(
        self, problem: SmootherProblem, settings: RefineSettings, smoothed: Outcome, ranks: Ranks
    ) -> None:
        self._problem, self._smoothed, self._ranks = problem, smoothed, ranks
        self._likelihood = likelihood = Likelihood(problem, ranks)
        states, linear = problem.model.states.values(), likelihood.compiled.linear
        settle = not linear and any(state.initial[0] is not state.initial[1] for state in states)
        starts = choose_starts(smoothed, likelihood.coordinates, settings.starts, problem.seed)
        levels, dt = growing_levels(problem.recordings, settle), usual_step(problem.time, problem.settings.dt)
        self._plan = Plan(levels, starts, dt, settings.iterations, Aim.EXACT, problem.seed)
        self._search = Search(likelihood, self._plan, ranks)
        exact = linear and likelihood.normal and not any(state.limits for state in states)
        self._judged = [] if exact else lively_pieces(problem.recordings, _JUDGED_SAMPLES, settle)
        self._verdicts: list[Floats] = []  # for each judged piece, the refined estimate's and the smoother's

    @property
    def done(self) -> bool:
        return self._search.done and len(self._verdicts) == 2 * len(self._judged)

    @property
    def progress(self) -> float:
        judged = len(self._verdicts) / (2 * len(self._judged)) if self._judged else self._search.done
        return _SEARCH_SHARE * self._search.progress + (1 - _SEARCH_SHARE) * judged

    @property
    def _estimate(self) -> Floats:
        return self._likelihood.coordinates.to_natural(self._search.point)

    @property
    def _judging_dt(self) -> float:
        return min(4 * self._search.dt, self._plan.dt)

    def run(self) -> None:
        if not self._search.done:
            self._search.advance()
            return
        piece, of_smoother = divmod(len(self._verdicts), 2)
        estimate = self._smoothed.estimate if of_smoother else self._estimate
        terms = particle_terms(self._problem, estimate, self._judged[piece], self._judging_dt, self._ranks)
        self._verdicts.append(terms)

    def outcome(self) -> Refinement:
        problem, search, heights = self._problem, self._search, self._search.end_heights()
        roughness = self._roughness()
        if why := self._objection(heights[search.best], roughness):
            return declined(self._smoothed.estimate, why, heights, search.dt)
        residuals = residual_tables(
            problem.recordings, self._plan.levels[-1], search.terrain.terms(search.point)
        )
        slopes = search.terrain.slopes(search.point, with_scatter=True)
        found = uncertainty(search.point, slopes, self._likelihood.coordinates, search.rivals())
        names = np.array(problem.space.free)
        doubts = [
            *self._about_the_method(roughness),
            *diagnosis.about_residuals(problem, whiteness(residuals)),
            *diagnosis.about_starts(heights[: len(self._plan.starts)], search.agreement),
            *diagnosis.about_parameters(problem, self._estimate, found),
        ]
        void = any(doubt.voids_intervals for doubt in doubts)
        return Refinement(
            accepted=True,
            estimate=self._estimate,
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

    def _roughness(self) -> float:
        """The log-likelihood that the Gaussian filter clearly loses against the particle filter, or 0."""
        if not self._judged or self._likelihood.compiled.linear:
            return 0.0
        terms = Terrain(self._likelihood, self._judged, self._judging_dt, self._ranks).terms(
            self._search.point
        )
        gaussian = [
            np.nansum(t[1, piece.skipped :], axis=1) for piece, t in zip(self._judged, terms, strict=True)
        ]
        return advantage(self._verdicts[::2], gaussian, *_ROUGHER)

    def _objection(self, height: float, roughness: float) -> str | None:
        refined, smoothed = self._verdicts[::2], self._verdicts[1::2]
        if not np.isfinite(height):
            return diagnosis.BROKE_DOWN
        if self._judged and (loss := advantage(smoothed, refined, *_DIFFERENT)):
            return (
                "Refinement did not help: the particle filter finds the smoother's estimate the better one, "
                f"by {loss:,.0f} in log-likelihood. The noise may be too large, or too far from normal, for "
                "a Gaussian filter."
            )
        if roughness and not advantage(refined, smoothed, *_DIFFERENT):
            return (
                "Refinement did not help: with this noise its Gaussian filter is only rough, and the "
                "particle filter finds its estimate no better than the smoother's."
            )
        return None

    def _about_the_method(self, roughness: float) -> Iterator[Doubt]:
        search = self._search
        if not search.converged:
            yield Doubt(
                "Refinement was still climbing when it ran out of iterations, so no intervals are given. "
                "Raise refine.iterations.",
                voids_intervals=True,
            )
        if not search.step_settled:
            yield Doubt(
                f"The estimates still depend on the integration step at {search.dt:.2g} ms, so no intervals "
                "are given. Lower smoother.dt.",
                voids_intervals=True,
            )
        if roughness:
            yield Doubt(
                f"With this noise, refinement's Gaussian filter is only rough: it loses {roughness:,.0f} in "
                "log-likelihood against the particle filter. The estimates may be biased, so no intervals "
                "are given. Less noise, or more frequent samples, would help.",
                voids_intervals=True,
            )

    def snapshot(self) -> Snapshot:
        verdicts = {f"verdict {index}": terms for index, terms in enumerate(self._verdicts)}
        return Snapshot(self._search.snapshot() | verdicts | {"verdicts": np.array(len(verdicts))})

    def restore(self, saved: Saved) -> None:
        self._search.restore(saved)
        self._verdicts = [saved.shared(f"verdict {index}") for index in range(int(saved.shared("verdicts")))]
