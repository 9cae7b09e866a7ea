"""For a model that may be the true one: the likelihood's maximum, at a step that does not bias it."""

import dataclasses

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Floats
from pmsossm.filters.kalman import KalmanFilter, Reach
from pmsossm.filters.particle import ParticleFilter
from pmsossm.filters.pieces import Piece, growing_levels, lively_pieces, samples_in, uncut
from pmsossm.methods import diagnosis
from pmsossm.methods.comparison import Comparison, compare
from pmsossm.methods.intervals import PRIOR_INFORMATION
from pmsossm.methods.localisation import localise
from pmsossm.methods.method import Fit
from pmsossm.methods.objective import Objective
from pmsossm.methods.outcome import Refinement, declined
from pmsossm.methods.refinement import Refiner
from pmsossm.methods.search import Search, quickest
from pmsossm.methods.starts import along_ridges, choose_starts, scattered, smoothers_own
from pmsossm.methods.stretches import in_stretches, shortest_run_in
from pmsossm.methods.verdict import survey, verdict
from pmsossm.methods.whiteness import whiteness
from pmsossm.optimise.scoring import DROPPED, Rules
from pmsossm.optimise.steps import bounded_step
from pmsossm.parallel.snapshot import Saved, Snapshot

_DISCORD = (
    "With this noise, the forecasts of refinement's Gaussian filter differ from the particle filter's, so "
    "the intervals may be too narrow."
)


class MaximumLikelihood(Refiner):
    """It searches, then halves the step and climbs again until that leaves the optimum where it was."""

    name = "maximum likelihood"

    @staticmethod
    def applies(fit: Fit) -> bool:
        return fit.goal == "parameters" and not fit.problem.is_noiseless_clamp

    def _begin(self, saved: Saved | None) -> None:
        problem, ranks = self._fit.problem, self._fit.ranks
        self._filter, states = KalmanFilter(problem, ranks), problem.model.states.values()
        self._settle = not self._filter.linear and any(s.initial[0] is not s.initial[1] for s in states)
        self._objectives, starts = self._plan()
        first, self._all = self._objectives[0], self._objectives[-1].pieces
        self._search = Search(self._objectives, starts, self._rules)
        self._halvings, self._settled, self._reference, self._retries = 0, False, starts[0], 0
        self._run_in = int(saved.shared("run-in")) if saved else 0
        if saved:
            self._halvings, self._settled = int(saved.shared("halvings")), bool(saved.shared("settled"))
            self._reference, self._retries = saved.shared("reference"), int(saved.shared("retries"))
            self._search = Search(self._objectives, self._reference[None], self._rules)
            self._search.restore(saved)
            if self._halvings:
                self._filter.localise(Reach(*saved.shared("reach").tolist()))
                self._filter.censor(first.cube.to_natural(self._reference), self._objective.dt)

    def _plan(self) -> tuple[list[Objective], Floats]:
        """The levels of the search, and its starts."""
        problem, ranks, count = self._fit.problem, self._fit.ranks, self._fit.settings.refine.starts
        levels = growing_levels(problem.recordings, self._settle, constants.FIRST_LEVEL)
        first = Objective(self._filter, levels[0], self._dt, ranks)
        starts = ranks.on_root(lambda: choose_starts(self._smoothed, first.cube, count, problem.seed))
        localise(self._filter, starts[0], self._dt, ranks)
        quick = quickest(first, starts[0])
        steps = [constants.COARSE_STEP * self._dt] * (len(levels) - 1) + [self._dt]
        return [Objective(quick, *each, ranks) for each in zip(levels, steps, strict=True)], starts

    def snapshot(self) -> Snapshot:
        own = {
            "halvings": self._halvings,
            "settled": self._settled,
            "reference": self._reference,
            "retries": self._retries,
            "run-in": self._run_in,
            "reach": self._filter.reach,
        }
        return Snapshot(self._search.snapshot() | {name: np.asarray(value) for name, value in own.items()})

    def _rules(self, pieces: list[Piece]) -> Rules:
        most = self._fit.settings.refine.iterations
        if self._halvings:
            return Rules(constants.EXACT_GAIN, most, 1, constants.RIVAL)
        if pieces is self._all:
            return Rules(constants.ROUGH_GAIN, most, 2)
        return Rules(constants.ROUGH_GAIN, min(most, constants.ROUGH_ITERATIONS), constants.FINALISTS)

    @property
    def _objective(self) -> Objective:
        stretches = in_stretches(uncut(self._fit.problem.recordings, self._settle), self._run_in)
        return Objective(self._filter, stretches, self._dt / 2**self._halvings, self._fit.ranks)

    def _progress(self) -> float:
        scoring = self._search.scoring
        ended = self._settled or self._halvings == constants.MOST_HALVINGS or scoring.values.max() == -np.inf
        if self._search.done and ended:
            return 1.0
        if self._halvings:
            return 1 - 0.5 ** (self._halvings + 1 - 0.92**scoring.iteration)
        return 0.5 * self._search.progress

    def _advance(self) -> None:
        if self._search.done:
            if self._halvings or not self._retry():
                self._halve_step()
        elif self._halvings:
            self._objective.climb(self._search.scoring, self._rules(self._all))
        else:
            self._search.advance()

    @property
    def _agreement(self) -> float:
        values = samples_in(self._all) * len(self._fit.problem.model.observations)
        return constants.AGREEMENT + constants.AGREEMENT_PER_VALUE * values

    def _retry(self) -> bool:
        """Begin anew, if no other start confirms the best point or it leaves correlated errors."""
        scoring = self._search.scoring
        scoring.leader[scoring.values[scoring.leader] > scoring.values[scoring.best] - self._agreement] = (
            scoring.best
        )
        if len(scoring.leader) == 1 or self._retries == constants.RETRIES:
            return False
        errors = [each[0] for each in self._search.objective.innovations(scoring.point)]
        wrong, centres = whiteness(errors).correlated, scoring.point[None]
        if (scoring.leader == scoring.best).sum() > 1 and not wrong:
            return False
        if wrong:  # starts about a wrong optimum only return to it
            cube = self._search.objective.cube
            centres = np.vstack(
                [centres, self._fit.ranks.on_root(lambda: smoothers_own(self._smoothed, cube))]
            )
        self._retries += 1
        starts = scattered(centres, len(scoring.leader), [self._fit.problem.seed, self._retries])
        starts[0] = self._reference = scoring.point.copy()
        self._search = Search(self._objectives, starts, self._rules)
        return True

    def _halve_step(self) -> None:
        scoring = self._search.scoring
        self._reference = point = scoring.point.copy()
        if not self._halvings:
            localise(self._filter, point, self._dt, self._fit.ranks)
            self._run_in = shortest_run_in(self._objective, point)
        coarse = self._objective
        self._filter.censor(coarse.cube.to_natural(point), coarse.dt / 2)
        self._halvings += 1
        before, fine = coarse.slopes(point), self._objective.slopes(point)
        pull, information = np.nan_to_num(fine.gradient - before.gradient), np.nan_to_num(fine.information)
        gain = self._fit.ranks.on_root(
            lambda: pull @ bounded_step(point, pull, information, PRIOR_INFORMATION) / 2
        )
        self._settled = bool(gain < constants.SETTLED_GAIN)
        going_on = np.flatnonzero(self._shortfalls() < constants.RIVAL)
        if self._halvings == 1 and len(scoring.leader) > 1:
            probes = self._fit.ranks.on_root(lambda: along_ridges(point, information))
            going_on = np.append(going_on, scoring.add(probes, constants.PROBE_DAMPING))
        scoring.restart(going_on)

    def _shortfalls(self) -> Floats:
        scoring = self._search.scoring
        return np.where(scoring.status == DROPPED, np.inf, scoring.values[scoring.best] - scoring.values)

    def _compare(self) -> Comparison:
        fit, objective = self._fit, self._objective
        limited = any(state.limits for state in fit.problem.model.states.values())
        if self._filter.linear and self._filter.normal and not limited:  # the Gaussian filter is exact
            return Comparison()
        pieces = lively_pieces(fit.problem.recordings, constants.COMPARED_SAMPLES, self._settle)
        pieces = in_stretches(pieces, self._run_in)
        gaussian = dataclasses.replace(objective, pieces=pieces, dt=min(4 * objective.dt, self._dt))
        particles = ParticleFilter(fit.problem, fit.ranks, fit.settings.smoother)
        return compare(particles, gaussian, self._search.scoring.point, self._smoothed.estimate)

    def _outcome(self) -> Refinement:
        problem, scoring, objective = self._fit.problem, self._search.scoring, self._objective
        values = objective.values(scoring.points[scoring.leader], scoring.point[None])
        if not np.isfinite(values[scoring.best]):
            return declined(self._smoothed.estimate, diagnosis.BROKE_DOWN, values, objective.dt)
        comparison = self._compare()
        if why := diagnosis.objection(comparison.gain, comparison.loss, comparison.roughness):
            return declined(self._smoothed.estimate, why, values, objective.dt)
        rivals = [
            (scoring.points[i], s)
            for i, s in enumerate(self._shortfalls())
            if s < constants.RIVAL and i != scoring.best
        ]
        doubts = [
            *diagnosis.about_the_method(scoring.converged, self._settled, objective.dt, comparison.roughness),
            *diagnosis.about_starts(values[: self._fit.settings.refine.starts], self._agreement),
        ]
        if comparison.discord:
            doubts.append(diagnosis.Doubt(_DISCORD))
        summit = survey(objective, scoring.point, rivals)
        found = verdict(problem, summit, doubts, float(values[scoring.best]), values)
        return dataclasses.replace(found, rough=bool(comparison.roughness) or comparison.discord)
