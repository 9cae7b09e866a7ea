"""What refinement gives out; the same on every rank."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmsossm.arrays import Floats

FISHER = "Fisher information"
JACKKNIFE = "sandwich (block jackknife), which allows for misfit"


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
    interval_method: str = FISHER  # how the intervals were made, in words that follow "Intervals:"
    rough: bool = False  # the particle filter found the Gaussian one a poor stand-in
    rig: dict[str, Any] | None = None  # its terms and their parameters, as the summary gives them


def declined(smoothed: Floats, why: str, values: Floats | None = None, dt: float = np.nan) -> Refinement:
    """Keep the smoother's estimate. `values` are where the starts ended, if any ran."""
    values = np.empty(0) if values is None else values
    best = values.max(initial=-np.inf)
    return Refinement(
        accepted=False,
        estimate=smoothed,
        interval=np.full((len(smoothed), 2), np.nan),
        correlation=np.full((len(smoothed), len(smoothed)), np.nan),
        undetermined=(),
        on_bound=(),
        log_likelihood=float(best) if np.isfinite(best) else np.nan,
        start_log_likelihoods=values,
        dt=dt,
        residuals=(),
        warnings=(f"{why} The estimates are the smoother's, and have no intervals.",),
    )
