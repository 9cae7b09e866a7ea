"""Which of a rig's terms the one-step errors point to, at the cost of one pass and no new kernel.

Each term would make the errors predictable from some signals of the past. So each gets a score test of adding
those signals to the prediction, in which the fitted parameters may make up for them.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.filters.censoring import uncensored
from pmsossm.filters.kalman import ERROR, LOG_VARIANCE, KalmanFilter
from pmsossm.filters.pieces import Piece
from pmsossm.methods.intervals import PRIOR_INFORMATION, inverse
from pmsossm.methods.objective import Objective
from pmsossm.neuro.rig.sites import Site
from pmsossm.parallel.tasks import share

NOTICED = 6.0  # a test's strength is in standard deviations of its statistic under a right model
NOISES = ("synapses", "coloured_noise", "drift")
CELL = "cell"  # no term: errors that follow the cell's own state
_MOST_SITES = 4  # those with a current first; the signals of each take 200 bytes a sample
_WINDOWS_MS = (0.5, 2.0, 8.0, 32.0, 128.0, 512.0, 2048.0)
_CELL_WINDOWS_MS = (2.0, 16.0, 128.0)
# The columns of `_signals`: 0-2 the last errors, 3-9 their means, 10-12 the trace's slopes, 13-18 the
# current's changes, 19-30 the cell's past; and 31 is what a steady drop at the electrode does to the errors.
_COLUMNS = {
    "filter": [0, 1, 2, 10, 11, 12],
    "coloured_noise": [0, 1, 2, 3, 4, 5],
    "synapses": [3, 4, 5, 6],
    "drift": [6, 7, 8, 9],
    "electrode": [*range(13, 19), 31],
    CELL: list(range(19, 31)),
}
_SIGNALS = 32
_DROP = 1e-5  # of a signal's range, for a finite difference
_HUM_STRETCH_MS = 2000.0  # the mains keep their phase for about this long
_HUM_NEIGHBOURS = (-7, -5, -4, -3, -2, 2, 3, 4, 5, 7)  # in steps of a stretch's resolution


class Screening(NamedTuple):
    strengths: dict[str, float]
    frequency: float  # of the strongest hum
    sds: Floats  # of the parameters, in the unit cube


def screen(objective: Objective, point: Floats, sites: Sequence[Site], mains: Sequence[float]) -> Screening:
    """Collective. The objective's filter must censor nothing."""
    tested = sorted(sites, key=lambda site: not site.current)[:_MOST_SITES]
    problem = objective.filter.problem
    recordings = _less_a_drop(problem.recordings, tested)
    dropped = KalmanFilter(dataclasses.replace(problem, recordings=recordings), objective.ranks)
    dropped.localise(objective.filter.reach)
    parts = share(
        objective.ranks,
        lambda piece: _sums(objective, dropped, point, piece, tested, mains),
        objective.pieces,
    )
    products, gradient, squares, hum = (
        functools.reduce(operator.add, each) for each in zip(*parts, strict=True)
    )

    def judge() -> Screening:
        movable = np.flatnonzero(np.minimum(point, 1 - point) > 0)
        information = products[: len(point), : len(point)] + PRIOR_INFORMATION * np.eye(len(point))
        covariance = inverse(information[np.ix_(movable, movable)])
        variance, strengths = max(squares[0] / max(squares[1], 1), 0.1), {}
        for term, columns in _COLUMNS.items():
            own = len(point) + np.array(columns)
            across = products[np.ix_(own, movable)]
            score = gradient[own] - across @ covariance @ gradient[movable]
            left = products[np.ix_(own, own)] - across @ covariance @ across.T
            strengths[term] = _strength(score, left, np.diag(products)[own], variance)
            if term in NOISES and not (score > 2 * np.sqrt(np.abs(np.diag(left)) * variance)).any():
                strengths[term] = 0.0  # the errors are anticorrelated, and more noise cannot mend that
        power, background, count = hum.T
        ratios = power / np.maximum(background / np.maximum(count, 1), variance)
        hums = (ratios - count) / np.sqrt(np.maximum(count, 1))
        sds = np.sqrt(np.diag(inverse(information)))
        return Screening(strengths | {"hum": float(hums.max())}, mains[int(hums.argmax())], sds)

    return objective.ranks.on_root(judge)


def _less_a_drop(recordings: tuple[Recording, ...], sites: Sequence[Site]) -> tuple[Recording, ...]:
    """Steps of current have few edges to show an electrode by, but it also shifts each sweep's spikes."""
    signals = [dict(each.observations) for each in recordings]
    for name, current in ((site.observation, site.current) for site in sites if site.current):
        seen = np.concatenate([each[name][np.isfinite(each[name])] for each in signals])
        reach = max(float(np.abs(each.inputs[current]).max()) for each in recordings)
        resistance = _DROP * float(np.ptp(seen)) / reach if len(seen) and reach else 0.0
        for own, recording in zip(signals, recordings, strict=True):
            own[name] = own[name] - resistance * recording.inputs[current]
    return tuple(
        dataclasses.replace(each, observations=own) for each, own in zip(recordings, signals, strict=True)
    )


def _strength(score: Floats, information: Floats, sizes: Floats, variance: float) -> float:
    scale = np.sqrt(np.where(sizes > 0, sizes, 1.0))
    values, vectors = np.linalg.eigh(np.nan_to_num(information / np.outer(scale, scale)))
    if not (kept := values > 1e-8).any():
        return 0.0
    statistic = ((vectors.T @ (score / scale))[kept] ** 2 / values[kept]).sum() / variance
    return float((statistic - kept.sum()) / math.sqrt(2 * kept.sum()))


@np.errstate(all="ignore")
def _sums(
    objective: Objective,
    dropped: KalmanFilter,
    point: Floats,
    piece: Piece,
    sites: Sequence[Site],
    mains: Sequence[float],
) -> tuple[Floats, Floats, Floats, Floats]:
    kalman, size = objective.filter, len(point)
    recording, names = piece.cut_from(kalman.problem.recordings), list(kalman.problem.model.observations)
    found, other = (
        f.innovations(objective.cube.to_natural(point), piece, objective.dt) for f in (kalman, dropped)
    )
    by_drop = (
        np.subtract(*(each[ERROR] * np.exp(0.5 * each[LOG_VARIANCE]) for each in (found, other))) / _DROP
    )
    measured = np.column_stack([np.isfinite(recording.observations[name]) for name in names])
    measured[: piece.skipped] = False
    trusted = np.column_stack([uncensored(recording.time, each) for each in found[LOG_VARIANCE].T])
    signals = np.zeros((len(recording.time), len(sites) + 1, _SIGNALS), np.float32)  # the last is for no site
    slots, hum = np.full(len(names), len(sites)), np.zeros((len(mains), 3))
    for slot, site in enumerate(sites):
        slots[column := names.index(site.observation)] = slot
        if (seen := measured[:, column]).sum() > 1:
            time, (errors, log_variances) = (
                recording.time[seen],
                np.nan_to_num(found[[ERROR, LOG_VARIANCE]][:, seen, column]),
            )
            current = recording.inputs[site.current] if site.current else 0 * recording.time
            values, sds = recording.observations[site.observation][seen], np.exp(0.5 * log_variances)
            tame = np.clip(errors, -4, 4) * trusted[seen, column]
            own = _signals(time, tame, values - errors * sds, values, current[seen])
            own[:, :10] *= np.median(sds)
            own = np.column_stack([own, by_drop[seen, column]])
            signals[seen, slot] = np.nan_to_num(own.astype(np.float32), posinf=0, neginf=0)
            hum += [_hum(time, tame, frequency) for frequency in mains]
    (samples, columns), at = np.nonzero(measured), 0
    products, gradient, squares = np.zeros((size + _SIGNALS,) * 2), np.zeros(size + _SIGNALS), np.zeros(2)
    for chunk in objective.sensitivities(point, piece):
        rows = slice(at, at := at + len(chunk.standard))
        kept = trusted[samples[rows], columns[rows]]
        chunk = chunk.rows(kept)
        added = signals[samples[rows][kept], slots[columns[rows][kept]]] * chunk.scale[:, None]
        design = np.hstack([chunk.of_mean, added])
        products += design.T @ design
        products[:size, :size] += 0.5 * (chunk.of_variance.T @ chunk.of_variance)
        gradient += np.concatenate([chunk.gradient, chunk.standard @ added])
        squares += np.array([chunk.standard @ chunk.standard, len(chunk.standard)])
    return products, gradient, squares, hum


def _signals(time: Floats, errors: Floats, predicted: Floats, values: Floats, current: Floats) -> Floats:
    """Samples x signals. None uses a sample's own measurement."""
    interval = float(np.median(np.diff(time)))

    def past(series: Floats, window: float) -> Floats:
        length, sums = max(round(window / interval), 1), np.cumsum(series)
        return _delayed(sums - _delayed(sums, length), 1) / length

    slope = np.append(0, predicted[1:] - values[:-1])
    change, level = np.diff(current, prepend=current[0]), values - values[0]
    level /= np.abs(level).max() or 1.0
    return np.column_stack(
        [
            *(_delayed(errors, lag) for lag in (1, 2, 3)),
            *(past(errors, window) for window in _WINDOWS_MS),
            *(_delayed(slope, lag) for lag in range(3)),
            *(_delayed(change, lag) for lag in range(4)),
            *(past(change, window) for window in _WINDOWS_MS[:2]),
            *(
                past(each, w)
                for each in (level, level**2, level**3, current - current[0])
                for w in _CELL_WINDOWS_MS
            ),
        ]
    )


def _delayed(series: Floats, lag: int) -> Floats:
    return np.concatenate([np.zeros(lag), series])[: len(series)]


def _hum(time: Floats, errors: Floats, frequency: float) -> tuple[float, float, int]:
    """The periodogram at `frequency` and its mean nearby, each summed over stretches, and their number."""
    duration, cycles = float(time[-1] - time[0]), frequency / 1000
    if duration * cycles < 2 or np.median(np.diff(time)) * cycles >= 0.5:
        return 0.0, 0.0, 0
    count, power, background = max(round(duration / _HUM_STRETCH_MS), 1), 0.0, 0.0
    for t, e in zip(np.array_split(time, count), np.array_split(errors, count), strict=True):
        at = cycles + np.array([0, *_HUM_NEIGHBOURS]) * count / duration
        found = [abs(e @ np.exp(2j * np.pi * each * t)) ** 2 / max(len(e), 1) for each in at[at > 0]]
        power, background = power + found[0], background + float(np.median(found[1:])) / math.log(2)
    return power, background, count
