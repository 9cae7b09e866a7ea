"""The samples at which a linearised filter cannot be trusted.

On a fast upstroke the predicted variance surges, the prediction is far from normal, and the filter takes
a few samples to recover. Counting them biases the estimate. They are told by the past alone, so leaving them
out does not.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats

_SURGE = 1.5  # the growth of the variance from one sample to the next
# Where over this share of the samples surge, the model is so sharp that a mere swell misleads too.
_PRONE_SHARE, _SWELL = 0.002, 1.15
_RECOVERY = 5  # samples
_LONGER = 1.2  # after an interval this much longer than the last, the variance grows in any model
_MOST_LEFT_OUT = 0.5  # beyond this share, surges are the model's normal behaviour


def clear_of_surges(time: Floats, log_variances: Floats) -> NDArray[np.bool_]:
    """For one observation, whose variance is NaN in its gaps."""
    seen, clear = np.flatnonzero(np.isfinite(log_variances)), np.ones(len(time), bool)
    if len(seen) > 2:
        intervals = np.diff(time[seen])
        growth = np.diff(log_variances[seen[1:]]) * (intervals[1:] < _LONGER * intervals[:-1])
        prone = np.mean(growth > math.log(_SURGE)) > _PRONE_SHARE
        surges = growth > math.log(_SWELL if prone else _SURGE)
        left_out = np.convolve(surges, np.ones(1 + _RECOVERY))[: len(surges)] > 0
        if left_out.mean() <= _MOST_LEFT_OUT:
            clear[seen[2:]] = ~left_out
    return clear
