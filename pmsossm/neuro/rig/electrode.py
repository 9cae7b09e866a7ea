"""Measuring an electrode from a recording of small noise, to which the cell answers linearly.

This is active electrode compensation (Brette et al. 2008), with a kernel of the form that the rig's term has.
The membrane is a sum of slow exponentials, and the electrode is what is faster than those.
"""

from collections.abc import Sequence

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.neuro.rig.ranges import electrode_times
from pmsossm.neuro.rig.sites import Site

_MEMBRANE_MS = (4.0, 10.0, 25.0, 60.0, 150.0)
_TRIED_TIMES = 25
_MOST_SAMPLES = 200_000  # of each sweep
_FEWEST_CHANGES = 100  # of the current


def measure_electrode(recordings: Sequence[Recording], site: Site) -> dict[str, float]:
    """Its resistance beyond the bridge, the bridge's, and its time constant."""
    from scipy.optimize import minimize_scalar
    from scipy.signal import lfilter

    assert site.current is not None
    parts = [each.part(slice(_MOST_SAMPLES)) for each in recordings if len(each.time) > 1]
    sweeps = [(each.inputs[site.current], each.observations[site.observation]) for each in parts]
    if sum(np.count_nonzero(np.diff(i)[np.isfinite(np.diff(v))]) for i, v in sweeps) < _FEWEST_CHANGES:
        raise InputError(
            f"{site.current} changes fewer than {_FEWEST_CHANGES} times; "
            "an electrode is measured with a noise current"
        )
    interval = float(np.median(np.diff(parts[0].time)))
    # Changes from sample to sample, which a drifting baseline hardly touches.
    voltage = np.concatenate([np.diff(v) for _, v in sweeps])
    seen = np.isfinite(voltage)

    def through(time: float | None) -> Floats:
        keep = np.exp(-interval / time) if time else 0.0
        taps = [0, 1 - keep] if time else [1.0]
        return np.concatenate([lfilter(taps, [1, -keep], np.diff(i)) for i, _ in sweeps])[seen]

    others = [through(None), *map(through, _MEMBRANE_MS)]

    def solve(log_time: float) -> tuple[float, Floats]:
        design = np.array([through(np.exp(log_time)), *others])
        weights = np.linalg.lstsq(design @ design.T, design @ voltage[seen])[0]
        return float(np.sum((voltage[seen] - weights @ design) ** 2)), weights

    grid = np.log(np.geomspace(*electrode_times(interval), _TRIED_TIMES))
    at = int(np.argmin([solve(each)[0] for each in grid]))
    ends = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
    best = minimize_scalar(lambda each: solve(each)[0], bounds=ends, method="bounded").x
    delayed, at_once = solve(best)[1][:2].tolist()
    return {"resistance": delayed + at_once, "time_constant": float(np.exp(best)), "bridge": -at_once}
