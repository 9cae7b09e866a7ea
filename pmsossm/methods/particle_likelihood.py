"""Where the Gaussian filter fails: the maximum and the curvature of the particle filter's likelihood.

A quadratic is fitted to runs about the maximum, and its Monte Carlo error is added to the intervals, as in
the Monte Carlo adjusted profiles of Ionides et al. (2017), but for all parameters at once.
"""

import copy
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces, samples_in
from pmsossm.kernels.layout import Precision
from pmsossm.kernels.samples import usual_step
from pmsossm.methods import diagnosis
from pmsossm.methods.intervals import PRIOR_INFORMATION, Uncertainty, uncertainty
from pmsossm.methods.method import Fit, Method, Step
from pmsossm.methods.objective import Objective
from pmsossm.methods.outcome import Refinement
from pmsossm.methods.particle_objective import ParticleObjective
from pmsossm.methods.search import quickest
from pmsossm.methods.whiteness import whiteness
from pmsossm.optimise import surface_search
from pmsossm.optimise.steps import Slopes
from pmsossm.optimise.surface_search import FOUND, GOING, LEAST_ROUNDS, SurfaceSearch, round_size
from pmsossm.parallel.snapshot import Saved, Snapshot

PARTICLE = "particle likelihood, with its Monte Carlo error"
# The noise aimed at, up to so many samples. It biases the estimate by about its variance times the estimate's
# standard deviation, so with more data the variance may grow as their root.
_NOISE, _SAMPLES = 1.5, 5000
_LEAST_WIDTH, _MOST_WIDTH = 1e-3, 0.1  # of the first region, in the unit cube
_MISFIT = -1  # a status of the search: its residuals ended it


class ParticleLikelihood(Method):
    name, stage, clock = "particle likelihood", "refining", "refine"

    @staticmethod
    def applies(fit: Fit) -> bool:
        found = fit.findings.refinement
        failed = found is not None and not found.rig and (found.rough or not found.accepted)
        wanted = fit.goal == "parameters" and not fit.problem.is_noiseless_clamp
        return wanted and failed and fit.settings.refine.particle_runs > 0

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        assert fit.findings.refinement is not None
        self._fit, self._earlier = fit, fit.findings.refinement
        self._least_runs = LEAST_ROUNDS * round_size(len(fit.problem.space.free))
        settings, information = fit.settings.smoother, None
        if self._least_runs <= fit.settings.refine.particle_runs and not diagnosis.obstacle(fit.problem):
            information, precision = self._from_the_gaussian_filter()
            settings = settings.model_copy(update={"precision": precision})
        self._objective = ParticleObjective(fit.problem, fit.ranks, settings)
        self._search = fit.ranks.on_root(lambda: self._first_search(information))
        if saved:
            stored = {name: saved.shared(name) for name in vars(self._search)}
            vars(self._search).update({k: v if v.ndim else v.item() for k, v in stored.items()})

    def _from_the_gaussian_filter(self) -> tuple[Floats | None, Precision]:
        """However rough, it has about the right shape, and shows whether single precision will do."""
        problem, ranks, settings = self._fit.problem, self._fit.ranks, self._fit.settings.smoother
        pieces, dt = all_pieces(problem.recordings, True), usual_step(problem.time, settings.dt)
        gaussian = Objective(KalmanFilter(problem, ranks), pieces, dt, ranks)
        point = gaussian.cube.to_cube(self._earlier.estimate)
        slopes = gaussian.slopes(point)
        if not np.isfinite(slopes.value + slopes.information.sum()):
            return None, settings.precision
        single = settings.precision == "single" or quickest(gaussian, point).precision == "single"
        return slopes.information, "single" if single else "double"

    def _first_search(self, information: Floats | None) -> SurfaceSearch:
        fit, objective, cube = self._fit, self._objective, self._objective.cube
        if information is None:
            smoothed = fit.findings.outcome
            assert smoothed is not None
            # The smoother's spread is propped up, by about a factor of two.
            widths = 0.5 * np.nan_to_num(smoothed.spread) / cube.slope(cube.to_cube(smoothed.estimate))
            information = np.diag(np.maximum(widths, _LEAST_WIDTH) ** -2)
        values, vectors = np.linalg.eigh(information)
        search = SurfaceSearch(
            cube.to_cube(self._earlier.estimate),
            vectors / np.sqrt(np.clip(values, _MOST_WIDTH**-2, _LEAST_WIDTH**-2)),
            particles=objective.filter.problem.particles,
            dt=usual_step(fit.problem.time, 2 * fit.settings.smoother.dt),
            noise=_NOISE * max(samples_in(objective.pieces) / _SAMPLES, 1) ** 0.25,
            prior=PRIOR_INFORMATION,
            most_runs=fit.settings.refine.particle_runs,
            seed=fit.problem.seed,
        )
        if search.most_runs < self._least_runs:
            search.status = surface_search.OUT_OF_RUNS
        search.plan()
        return search

    def snapshot(self) -> Snapshot:
        return Snapshot({name: np.asarray(value) for name, value in vars(self._search).items()})

    @property
    def progress(self) -> float:
        runs = self._search.runs
        return runs / (runs + self._least_runs / 3) if self._search.status == GOING else 1.0

    def run(self, interrupt: Callable[[], int]) -> Step:
        search, objective = self._search, self._objective
        points = search.waiting[: objective.at_once]
        runs = range(search.runs + 1, search.runs + 1 + len(points))
        search.tell(objective.values(points, runs, search.particles, search.dt))
        if not len(search.waiting):
            self._search = after = self._fit.ranks.on_root(self._planned)
            # No particles mend a wrong model, so its residuals are seen before more is spent.
            if after.status == GOING and after.particles > 1.5 * search.particles:
                residuals = objective.residuals(after.centre, after.particles, after.dt)
                if self._fit.ranks.on_root(lambda: whiteness(residuals).gross):
                    after.status = _MISFIT
        return Step(interrupt(), detail=f"{search.runs:,} runs of the particle filter")

    def _planned(self) -> SurfaceSearch:
        search = copy.copy(self._search)
        search.plan()
        return search

    def finish(self) -> None:
        fit, search, earlier = self._fit, self._search, self._earlier
        if search.status != FOUND:
            fit.findings.warnings.append(f"The particle likelihood gives no intervals: {self._why_not()}")
            return
        point, found, height = fit.ranks.on_root(self._summit)
        residuals = self._objective.residuals(point, search.particles, search.dt)
        refinement = fit.ranks.on_root(lambda: self._outcome(point, found, height, residuals))
        kept = [each for each in fit.findings.warnings if each not in earlier.warnings]
        replaced = " (This was in the first pass, which refinement replaced.)" * (not earlier.accepted)
        fit.findings.warnings[:] = [*(each + replaced for each in kept), *refinement.warnings]
        fit.findings.refinement = refinement

    def _summit(self) -> tuple[Floats, Uncertainty, float]:
        search, surface = self._search, self._search.surface()
        assert surface is not None
        point, whole = surface.summit(PRIOR_INFORMATION)
        information = whole - PRIOR_INFORMATION * np.eye(len(point))
        # As a sandwich, this adds the Monte Carlo error and the step's remaining bias to the covariance.
        bias = (point - search.coarse) / 3
        scatter = information + whole @ (search.error(surface) + np.outer(bias, bias)) @ whole
        height, gradient = surface.value(point)[0], surface.gradient(point, PRIOR_INFORMATION)
        slopes = Slopes(height, gradient, information, 0 * point, scatter)
        return point, uncertainty(point, slopes, self._objective.cube), height

    def _outcome(
        self, point: Floats, found: Uncertainty, height: float, residuals: tuple[Floats, ...]
    ) -> Refinement:
        problem = self._fit.problem
        estimate, names = self._objective.cube.to_natural(point), np.array(problem.space.free)
        doubts = [
            *diagnosis.about_residuals(problem, whiteness(residuals)),
            *diagnosis.about_parameters(problem, estimate, found),
        ]
        void = any(doubt.voids_intervals for doubt in doubts)
        return dataclasses.replace(
            self._earlier,
            accepted=True,
            estimate=estimate,
            interval=np.full_like(found.interval, np.nan) if void else found.interval,
            correlation=found.correlation,
            undetermined=tuple(names[found.undetermined].tolist()),
            on_bound=tuple(names[found.on_bound].tolist()),
            log_likelihood=height,
            start_log_likelihoods=np.array([height]),
            dt=self._search.dt,
            residuals=residuals,
            warnings=tuple(doubt.text for doubt in doubts),
            interval_method=PARTICLE,
        )

    def _why_not(self) -> str:
        search, free = self._search, len(self._search.centre)
        if search.status == _MISFIT:
            return (
                "at the best point that it found, its residuals are far from white noise, so the model does "
                "not fit the data. Check the fixed parameters and the bounds, or try another model."
            )
        if search.status == surface_search.TOO_NOISY:
            return (
                f"with {search.particles:,} particles, its runs still differ too much to show its shape. The "
                "model may not fit the data, or its noise levels may be too low."
            )
        if search.status == surface_search.NO_SUMMIT:
            return (
                f"{search.runs:,} runs found no maximum that a quadratic describes. The data may not tell "
                "some parameters apart; fix what is known from elsewhere, or give it a prior."
            )
        advised = 100 * math.ceil(2 * max(self._least_runs, search.most_runs) / 100)
        spent = "it had not settled after" if search.runs else f"{free} free parameters need at least"
        return (
            f"{spent} {search.runs or self._least_runs:,} runs of the particle filter, and "
            f"refine.particle_runs is {search.most_runs:,}. Free fewer parameters, or raise it to {advised}; "
            "the ranks share the runs."
        )
