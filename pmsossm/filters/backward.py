"""The extended Kalman smoother of a large model, in the Bryson-Frazier form, which inverts no covariance."""

from typing import NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.kernels.batch import Batch, chunk_starts
from pmsossm.kernels.covariance import LEADS, Inside, error, variance
from pmsossm.kernels.kalman import OUTLIER, kalman
from pmsossm.kernels.library import Library
from pmsossm.kernels.samples import empty_table, fill_table
from pmsossm.model.definition import Model


class _Sample(NamedTuple):
    mean: Floats  # of all states, given the data so far
    covariance: Floats
    errors: Floats  # independent, of variance 1
    sight: Floats  # their slopes by the states a sample before
    transition: Floats  # of an error in those states to one in `mean`


class KalmanSmoother:
    """Goes forward through one recording. `library` is that of the model's filter in double precision."""

    def __init__(
        self,
        model: Model,
        library: Library,
        values: dict[str, float],
        recording: Recording,
        dt: float,
        reach: int = 0,
    ):
        self._model, self._recording, self._dt, self._at = model, recording, dt, 0
        compiled = kalman(model, "double")
        self._batch = Batch(compiled.within(reach), library, values | {OUTLIER: 1e30, LEADS: 1.0}, 1)
        self._inside = Inside(self._batch.plan, self._batch.shared, len(compiled.uncertain))
        place = {name: at for at, name in enumerate(model.states)}
        self._uncertain, self._sights = [place[name] for name in compiled.uncertain], compiled.sights
        rows = [row(name).name for row in (error, variance) for name in model.observations]
        self._wanted = [*model.states, *rows]
        self._seen = np.isfinite([recording.observations[name] for name in model.observations]).T

    def window(self, start: int, stop: int, lag: int) -> tuple[Floats, Floats]:
        """Means and spreads, samples x states, given `lag` samples past `stop`. Calls must go forward."""
        size, states = len(self._recording.time), self._model.states.values()
        mean, sd = np.full((2, stop - start, len(states)), np.nan)
        if start >= size:
            return mean, sd
        while self._at < start:
            self._at += len(self._advance(self._at, min(chunk_starts(self._model, 0).step, start - self._at)))
        samples = [self._observe(k) for k in range(start, min(stop, size))]
        self._at += len(samples)
        with self._batch.excursion():
            samples += [self._observe(k) for k in range(self._at, min(stop + lag, size))]
        self._inside.track(False)
        count = len(self._uncertain)
        pull, information = np.zeros(count), np.zeros((count, count))  # what later data say of the states
        for k, each in reversed(list(enumerate(samples))):
            if k < len(mean):
                mean[k], sd[k], covariance = each.mean, 0.0, each.covariance
                mean[k, self._uncertain] += covariance @ pull
                left = np.diag(covariance) - ((covariance @ information) * covariance).sum(axis=1)
                sd[k, self._uncertain] = np.sqrt(np.maximum(left, 0))
            if lag and k:
                pull = each.sight.T @ each.errors + each.transition.T @ pull
                information = each.sight.T @ each.sight + each.transition.T @ information @ each.transition
        low, high = np.transpose([state.limits or (-np.inf, np.inf) for state in states])
        return np.clip(mean, low, high), sd

    def _advance(self, start: int, count: int) -> Floats:
        table = empty_table(self._model, count, 1)
        fill_table(table, self._model, [self._recording], self._dt, start)
        return self._batch.advance(table, self._wanted)[..., 0]

    def _observe(self, k: int) -> _Sample:
        inside, seen = self._inside, self._seen[k]
        inside.track(True)
        mean, rest = np.split(self._advance(k, 1)[0].copy(), [len(self._model.states)])
        errors, variances = rest.reshape(2, -1)[:, seen]
        slopes, lane = np.zeros((len(seen), len(self._uncertain))), inside.first_lane()
        for observation, state, row in self._sights:
            slopes[observation, state] = lane[row]
        # The signals were taken in turn, each given those before it.
        slopes, gains = slopes[seen] / np.sqrt(variances)[:, None], inside.gains(len(seen))[seen]
        moved = inside.transition()
        sight = np.linalg.solve(np.eye(len(gains)) + np.tril(slopes @ gains.T, -1), slopes) @ moved
        return _Sample(
            mean, inside.covariance().copy(), errors / np.sqrt(variances), sight, moved - gains.T @ sight
        )
