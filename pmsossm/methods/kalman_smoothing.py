"""The states of a large model at the refined parameters, from the extended Kalman smoother.

With many signals the particles' weights fall on a few, and their spreads are far too small.
"""

from collections.abc import Callable

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.filters.backward import KalmanSmoother
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.dynamics import MOST_STRAIGHT
from pmsossm.kernels.kalman import kalman
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.localisation import localise
from pmsossm.methods.method import Fit, Method, Step
from pmsossm.model.definition import Model
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.parallel.tasks import share
from pmsossm.smoother.output import StateRows

WINDOW = 100  # samples to a task
LONGEST_LAG = 200  # each sample of it holds two matrices


def is_large(model: Model) -> bool:
    many = len(model.states) > MOST_STRAIGHT and len(model.observations) > 2
    return many and kalman(model, "double").noise_parameters is not None


class KalmanStateSmoother(Method):
    name, stage, clock = "Kalman smoother", "smoothing again", "resmooth"

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        assert fit.findings.refinement is not None
        problem, self._fit, self._step = fit.problem, fit, int(saved.shared("step")) if saved else 0
        (library,) = load_libraries([kalman(problem.model, "double").kernel.recipe], fit.ranks)
        estimate = fit.findings.refinement.estimate
        values, dt = problem.values(estimate), fit.settings.smoother.dt
        forward, point = KalmanFilter(problem, fit.ranks), Coordinates(problem.space).to_cube(estimate)
        localise(forward, point, dt, fit.ranks, colours=False)
        reach = forward.reach.covariances
        self._smoothers = [
            KalmanSmoother(problem.model, library, values, r, dt, reach) for r in problem.recordings
        ]

    @staticmethod
    def applies(fit: Fit) -> bool:
        found, model = fit.findings.refinement, fit.problem.model
        trusted = found is not None and found.accepted and not found.rough and fit.goal == "parameters"
        trusted = trusted and not (found and found.rig)  # the particle smoother follows the rig too
        return trusted and is_large(model)

    @property
    def progress(self) -> float:
        return self._step / self._fit.problem.steps

    def run(self, interrupt: Callable[[], int]) -> Step:
        fit, first = self._fit, self._step
        self._step = min(first + WINDOW * fit.ranks.size, fit.problem.steps)

        def window(start: int) -> Floats:
            stop, lag = min(start + WINDOW, self._step), min(fit.settings.smoother.lag, LONGEST_LAG)
            return np.stack([each.window(start, stop, lag) for each in self._smoothers], axis=2)

        mean, sd = np.concatenate(share(fit.ranks, window, range(first, self._step, WINDOW)), axis=1)
        return Step(interrupt(), states=StateRows(first, mean, sd))

    def finish(self) -> None:
        """The states are all that it finds."""

    def snapshot(self) -> Snapshot:
        return Snapshot({"step": np.array(self._step)})
