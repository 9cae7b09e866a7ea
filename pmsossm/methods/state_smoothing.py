"""The states at the refined parameters, from the particle smoother.

With nothing free the recordings are independent, so each has a pass of its own, and weights of its own.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.methods.diagnosis import noise_levels
from pmsossm.methods.kalman_smoothing import KalmanStateSmoother
from pmsossm.methods.method import Fit, Step
from pmsossm.methods.smoothing import PARTICLES_PER_RANK, Pass, with_quiet_steps
from pmsossm.model import graph
from pmsossm.neuro.rig.found import Rig
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.warnings import lost_tracking

# With nothing free the default is few particles, and too few ancestors would survive the lag.
_PARTICLES = 2000
_PARTICLES_WITHOUT_NOISE = 16
_MORE_NOISE = 3.0


def _noisier(problem: SmootherProblem) -> SmootherProblem:
    """A model fitted to predict has its spikes' shape wrong, and needs more state noise to follow them."""
    model, fixed = problem.model, problem.space.fixed
    levels = noise_levels(model) & graph.symbols(*(state.noise for state in model.states.values()))
    more = {name: _MORE_NOISE * fixed[name] for name in levels}
    return dataclasses.replace(problem, space=dataclasses.replace(problem.space, fixed={**fixed, **more}))


def passes_again(first: SmootherProblem, estimate: Floats) -> list[SmootherProblem]:
    """One for each recording."""
    fixed = dataclasses.replace(first.at(estimate), scouting=False)
    most = max(100 * (1 + len(first.model.states)), _PARTICLES)
    count = min(first.particles, _PARTICLES_WITHOUT_NOISE if fixed.is_noiseless_clamp else most)
    fixed = (with_quiet_steps(_noisier(fixed)) if first.scouting else fixed).with_settings(
        particles=count, passes=1
    )
    return [
        dataclasses.replace(fixed, recordings=(each,), seed=(fixed.seed + index) % 2**63)
        for index, each in enumerate(fixed.recordings)
    ]


class StateSmoother(Pass):
    name, stage, clock = "state smoother", "smoothing again", "resmooth"

    def __init__(self, fit: Fit, saved: Saved | None) -> None:
        found, first = fit.findings.refinement, SmootherProblem.first_of(fit.problem, fit.settings)
        assert found is not None
        self._passes, self._index = passes_again(Rig.of(found.rig).for_particles(first), found.estimate), 0
        self._terms: list[Floats] = []  # of this recording's log-likelihood, where they are to be judged
        if saved:
            self._index, self._terms = int(saved.shared("again/recording")), [saved.shared("again/terms")]
        self._judged = first.scouting  # otherwise the first pass has been
        self._begin_recording(fit, saved)

    def _begin_recording(self, fit: Fit, saved: Saved | None) -> None:
        problem = self._passes[self._index]
        self._begin(fit, problem, -(-problem.particles // PARTICLES_PER_RANK), saved)

    @staticmethod
    def applies(fit: Fit) -> bool:
        found = fit.findings.refinement
        return bool(found and found.accepted) and not KalmanStateSmoother.applies(fit)

    @property
    def progress(self) -> float:
        return (self._index + super().progress) / len(self._passes)

    def run(self, interrupt: Callable[[], int]) -> Step:
        step = super().run(interrupt)
        if self._judged:
            self._terms.append(self._fit.ranks.broadcast(step.rows.log_likelihood if step.rows else None))
        states = step.states and dataclasses.replace(step.states, first_recording=self._index)
        if super().progress == 1 and self._index + 1 < len(self._passes):
            self.finish()
            self._index, self._terms = self._index + 1, []
            self._begin_recording(self._fit, None)
        return dataclasses.replace(step, rows=None, states=states)

    def finish(self) -> None:
        self._held.close()
        warnings, source = self._fit.findings.warnings, self._problem.recordings[0].source
        of = f" {source or f'recording {self._index}'}" if len(self._passes) > 1 else ""
        if self._failure:
            warnings.append(
                f"Smoothing{of} again at the refined parameters failed: {self._failure}. "
                "From there on, the states are those of the first pass."
            )
        elif self._judged:
            lost = lost_tracking(self._problem, np.concatenate(self._terms))
            warnings += [f"{each} (This was in smoothing{of} at the refined parameters.)" for each in lost]

    def snapshot(self) -> Snapshot:
        own = super().snapshot()
        more = {"again/recording": np.array(self._index), "again/terms": np.concatenate([[], *self._terms])}
        return Snapshot(own.shared | more, own.pieces)
