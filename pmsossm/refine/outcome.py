"""What refinement gives out; the same on every rank."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Refinement:
    """Arrays run over the free parameters, in natural units."""

    accepted: bool  # False: `estimate` is the smoother's
    estimate: Floats
    interval: Floats  # free x 2, at 95%; NaN where no calibrated one exists
    correlation: Floats  # free x free; NaN where there is none
    undetermined: tuple[str, ...]
    on_bound: tuple[str, ...]
    log_likelihood: float  # of the Gaussian filter at the best start; NaN if none ran
    start_log_likelihoods: Floats  # where each start ended
    dt: float  # the integration step that it ended with
    residuals: tuple[Floats, ...]  # for each recording, samples x observations: standardised one-step errors
    warnings: tuple[str, ...]
