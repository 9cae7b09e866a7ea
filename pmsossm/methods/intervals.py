"""95% intervals and correlations, from the curvature of the likelihood at its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.constants import ON_BOUND, UNDETERMINED_SD
from pmsossm.constants import PRIOR_INFORMATION as PRIOR_INFORMATION
from pmsossm.methods.coordinates import Coordinates
from pmsossm.optimise.steps import Slopes

_Z = 1.959964


@dataclass(frozen=True)
class Uncertainty:
    interval: Floats  # natural units; NaN for what is undetermined
    correlation: Floats
    undetermined: NDArray[np.bool_]
    on_bound: NDArray[np.bool_]
    pressure: Floats  # the log-likelihood that each parameter would gain without its bound


def uncertainty(
    point: Floats, slopes: Slopes, coordinates: Coordinates, rivals: Sequence[tuple[Floats, float]] = ()
) -> Uncertainty:
    """`slopes` must hold the scatter. `rivals` are other optima, with their shortfalls in log-likelihood."""
    usable = np.isfinite(slopes.gradient) & np.isfinite(np.diag(slopes.information) + np.diag(slopes.scatter))
    prior = PRIOR_INFORMATION * np.eye(len(point))
    information, scatter = (
        np.where(np.outer(usable, usable), matrix, 0.0) + prior
        for matrix in (slopes.information, slopes.scatter)
    )
    covariance = inverse(information)
    # The sandwich holds also where the errors are not normal, but is noisy; the wider of the two counts.
    sandwich = covariance @ scatter @ covariance
    plain_sd = np.sqrt(np.diag(covariance))
    sd = np.sqrt(np.maximum(np.diag(covariance), np.diag(sandwich)))
    undetermined = plain_sd > UNDETERMINED_SD
    on_bound = np.minimum(point, 1 - point) < ON_BOUND

    interval = coordinates.interval(point, _Z * sd)
    for rival, shortfall in rivals:
        if 2 * shortfall < _Z**2:
            low, high = coordinates.interval(rival, np.sqrt(_Z**2 - 2 * shortfall) * sd).T
            interval = np.column_stack([np.minimum(interval[:, 0], low), np.maximum(interval[:, 1], high)])
    interval[undetermined] = np.nan
    correlation = np.clip(covariance / np.outer(plain_sd, plain_sd), -1, 1)
    pressure = np.where(on_bound & usable, 0.5 * (slopes.gradient * sd) ** 2, 0.0)
    return Uncertainty(interval, correlation, undetermined, on_bound, pressure)


def inverse(information: Floats) -> Floats:
    """Scaled first, since the entries span many orders of magnitude."""
    scale = np.sqrt(np.diag(information))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    inverse = (vectors / np.maximum(values, 1e-15)) @ vectors.T / np.outer(scale, scale)
    return 0.5 * (inverse + inverse.T)
