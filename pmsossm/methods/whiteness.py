"""Whether the one-step errors look like the independent standard normals that a right model leaves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.constants import (
    GROSS,
    LAGS,
    LEAST_CORRELATION,
    LEAST_VARIANCE_ERROR,
    NOTICED,
    SLOW_LAGS,
    STRETCH,
)


@dataclass(frozen=True)
class Whiteness:
    correlated: bool
    wrong_size: bool
    gross: bool
    correlation: float  # the strongest, over the lags
    sd: float
    worst: tuple[int, int]  # the recording and the sample at which the errors are largest


def whiteness(residuals: Sequence[Floats]) -> Whiteness:
    """`residuals` are samples x observations for each recording, with NaN in the gaps."""
    series = [column[np.isfinite(column)] for table in residuals for column in table.T]
    joined = np.concatenate(series)
    count = max(len(joined), 1)
    variance = max(float(joined @ joined) / count, 1e-300)
    correlations, scores = np.zeros(LAGS), np.zeros(LAGS)
    for lag in range(1, LAGS + 1):
        products = np.concatenate([each[lag:] * each[: max(len(each) - lag, 0)] for each in series])
        correlations[lag - 1] = products.sum() / (count * variance)
        # Scaled by their own spread, so that heavy tails alone do not count as correlation.
        scores[lag - 1] = products.sum() / math.sqrt(max(products @ products, 1e-300))
    strongest = float(correlations[np.abs(correlations).argmax()])
    fast = (scores @ scores - LAGS) / math.sqrt(2 * LAGS) * (abs(strongest) > LEAST_CORRELATION)
    colour = max(float(fast), *(_slow_score(series, length, variance) for length in SLOW_LAGS))
    error = abs(math.log(variance))
    kurtosis = max(float(np.mean((joined**2 / variance - 1) ** 2)) if len(joined) else 2.0, 2.0)
    size = error / math.sqrt(kurtosis / count) * (error > LEAST_VARIANCE_ERROR)
    gross = colour > GROSS or (size > NOTICED and error > 4 * LEAST_VARIANCE_ERROR)
    return Whiteness(
        colour > NOTICED, size > NOTICED, gross, strongest, math.sqrt(variance), _worst(residuals)
    )


def _slow_score(series: Sequence[Floats], length: int, variance: float) -> float:
    sums = np.concatenate(
        [each[: len(each) // length * length].reshape(-1, length).sum(axis=1) for each in series]
    )
    if len(sums) < 10:
        return 0.0
    excess = float(sums @ sums) / (len(sums) * length * variance) - 1
    return excess * math.sqrt(len(sums) / 2) * (excess > 2 * LEAST_VARIANCE_ERROR)


def _worst(residuals: Sequence[Floats]) -> tuple[int, int]:
    squares = [np.nansum(table**2, axis=1) for table in residuals]
    sums = [np.add.reduceat(each, np.arange(0, len(each), STRETCH)) for each in squares]
    recording = int(np.argmax([each.max() for each in sums]))
    start = STRETCH * int(sums[recording].argmax())
    return recording, start + int(squares[recording][start : start + STRETCH].argmax())
