"""A voltage-clamp recording with fewer samples, on which a search is cheap."""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording

_RESOLUTION = 0.02  # of an input's range: a move this large between kept samples is a jump
_PER_DOUBLING = 3  # samples kept for each doubling of the time since a jump


def thinned(recording: Recording, stride: int) -> Recording:
    """Every `stride`-th sample, and more after each jump of an input, where the fast kinetics show.

    It is not cut into stretches, since a model without noise cannot find its states again part way through.
    """
    index = np.arange(len(recording.time))
    kept = (index % stride == 0) | (index == index[-1])
    for values in recording.inputs.values():
        jumped = np.abs(np.diff(values, prepend=values[0])) > _RESOLUTION * np.ptp(values)
        since = index - np.maximum.accumulate(np.where(jumped, index, 0))
        kept |= np.diff(np.floor(_PER_DOUBLING * np.log2(1 + since)), prepend=-1) != 0
    at = np.flatnonzero(kept)
    inputs = {name: _held(values, recording.time, at) for name, values in recording.inputs.items()}
    return Recording(recording.time[at], inputs, {name: y[at] for name, y in recording.observations.items()})


def _held(values: Floats, time: Floats, at: np.ndarray) -> Floats:
    """The mean up to the next kept sample; a constant stays exactly so."""
    widths = np.diff(time, append=time[-1] + 1)
    departures = values - np.repeat(values[at], np.diff(at, append=len(values)))
    return values[at] + np.add.reduceat(departures * widths, at) / np.add.reduceat(widths, at)
