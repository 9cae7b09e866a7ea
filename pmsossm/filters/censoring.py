"""The samples at which a linearised filter cannot be trusted.

On a fast upstroke the predicted variance jumps, the prediction is far from normal, and the filter takes
a few samples to recover. Counting them biases the estimate. They are told by the past alone, so leaving them
out does not.
"""

import math

import numpy as np

from pmsossm import constants
from pmsossm.arrays import Flags, Floats


def uncensored(time: Floats, log_variances: Floats) -> Flags:
    """For one observation, whose variance is NaN in its gaps."""
    seen, kept = np.flatnonzero(np.isfinite(log_variances)), np.ones(len(time), bool)
    if len(seen) > 2:
        intervals = np.diff(time[seen])
        growth = np.diff(log_variances[seen[1:]]) * (
            intervals[1:] < constants.LONGER_INTERVAL * intervals[:-1]
        )
        jumps = growth > math.log(constants.VARIANCE_JUMP)
        if jumps.mean() > constants.PRONE_SHARE:
            jumps = growth > math.log(constants.SWELL)
        censored = np.convolve(jumps, np.ones(1 + constants.RECOVERY))[: len(jumps)] > 0
        if censored.mean() <= constants.MOST_CENSORED:
            kept[seen[2:]] = ~censored
    return kept
