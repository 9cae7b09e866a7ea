"""Where each of a rig's parameters is searched for. Sizes come from the data, so no unit is assumed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmsossm.neuro.rig.sites import sites_of
from pmsossm.neuro.rig.terms import electrode_term, named
from pmsossm.problem import Problem

_LONGEST_STEP_MS = 0.05  # of a simulator that is still of first order in a spike
_SLOWEST_ELECTRODE_MS = 2.0  # beyond, it could not be told from a membrane
_DRIFT_FROM_MS = 100.0


class Range(NamedTuple):
    lower: float
    upper: float
    starts: tuple[float, ...]

    @property
    def log(self) -> bool:
        return self.lower > 0


def electrode_times(interval: float) -> tuple[float, float]:
    return min(interval, _SLOWEST_ELECTRODE_MS) / 10, _SLOWEST_ELECTRODE_MS


def ranges_of(problem: Problem, terms: Iterable[str]) -> dict[str, Range]:
    model, recordings, sites = problem.model, problem.recordings, sites_of(problem.model)
    interval = float(np.median(np.diff(problem.time))) if problem.steps > 1 else 1.0
    signal = np.concatenate(
        [each.observations[site.observation] / site.factor for site in sites for each in recordings]
    )
    signal = signal[np.isfinite(signal)]
    span = float(np.ptp(signal)) if len(signal) > 1 and np.ptp(signal) else 1.0
    noise = max(float(np.median(np.abs(np.diff(signal)))) if len(signal) > 1 else 0.0, 1e-5 * span)
    size = Range(noise / 100, span, (noise / 10, noise / 2, 2 * noise, 8 * noise))
    rate = 1 / interval
    table = {
        "filter": {
            "cutoff": Range(rate / 50, 4 * rate, (rate / 10, rate / 5, rate / 2.5, rate)),
            "unfiltered_noise": Range(0.003, 0.999, (0.1, 0.4, 0.7, 0.95)),
        },
        "hum": {"size": size, "time_constant": Range(_DRIFT_FROM_MS, 1e6, (1e3, 1e5))},
        "synapses": {
            "size": Range(noise / 1000, span, (noise / 30, noise / 6, noise, 5 * noise)),
            "time_constant": Range(
                2 * interval, max(1e3, 20 * interval), (10 * interval, 50 * interval, 300 * interval)
            ),
        },
        "coloured_noise": {
            "size": size,
            "time_constant": Range(
                interval / 3,
                max(_DRIFT_FROM_MS, 100 * interval),
                (interval, 5 * interval, 25 * interval, 100 * interval),
            ),
        },
        "drift": {"size": size, "time_constant": Range(_DRIFT_FROM_MS, 1e6, (300, 3e3, 3e4))},
        "simulator": {"step": Range(-_LONGEST_STEP_MS, _LONGEST_STEP_MS, (0.0,))},
    }
    found = {named(term, quantity): each for term in terms for quantity, each in table.get(term, {}).items()}
    for site in sites if "electrode" in terms else ():
        if site.current:
            reach = max(float(np.abs(each.inputs[site.current]).max()) for each in recordings) or 1.0
            term, most = electrode_term(model, site), 2 * span * site.factor / reach
            shortest, longest = electrode_times(interval)
            found[named(term, "resistance")] = found[named(term, "bridge")] = Range(-most, most, (0.0,))
            found[named(term, "time_constant")] = Range(shortest, longest, (min(10 * shortest, 1),))
    return found
