"""The kernel that moves the parameters, and its adaptation to the population.

s     <- s x exp(c x N(0, 1))
theta <- (1 - a) theta + a mean + s x N(0, Q)
Q     <- (1 - b) Q + b covariance
"""

from typing import Any

import numpy as np

from pmsossm.kernels.layout import padded
from pmsossm.kernels.library import aligned
from pmsossm.settings.schema import SmootherSettings
from pmsossm.smoother.moments import Moments
from pmsossm.smoother.population import Population

_INITIAL_SHARE = 0.1  # of each parameter's range


class Adaptation:
    def __init__(self, settings: SmootherSettings, population: Population, moments: Moments) -> None:
        free, dtype = population.free, population.dtype
        spans = _INITIAL_SHARE * (population.upper - population.lower)[1:]
        self.kernel = np.eye(free) if settings.initial_covariance == "identity" else np.diag(spans**2)
        self.mean = np.zeros(1 + free, dtype)  # that the moves pull towards
        known: dict[str, Any] = {
            "lower": population.lower.astype(dtype),
            "upper": population.upper.astype(dtype),
            "mean": self.mean,
            "factor": aligned((free, padded(free, 8)), np.float32),
            "jitter": aligned((padded(1 + free, 8), 32), np.float32),
            "mean_rate": settings.mean_rate,
            "scale_rate": settings.scale_rate,
            "reflect": settings.boundary == "reflect",
            "kernel": self.kernel,
            "covariance": moments.covariance,
            "work": np.zeros((free, free)),
            "sample_mean": moments.mean,
        }
        self.move = population.bind("move_parameters", **known)
        # With a = 1 and s = 1, a move is a fresh draw from N(mean, Q).
        ends = {name: np.append(1, known[name][1:]).astype(dtype) for name in ("lower", "upper")}
        self.redraw = population.bind("move_parameters", **known | ends | {"mean_rate": 1.0})
        self.adapt = population.bind("adapt_kernel", rate=settings.covariance_rate, **known)
        self.refactor = population.bind("adapt_kernel", rate=0.0, **known)
