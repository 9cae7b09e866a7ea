"""What every filter offers."""

from typing import Protocol

from pmsossm.arrays import Floats
from pmsossm.filters.pieces import Piece


class Filter(Protocol):
    """Made from a problem and its ranks, collectively. After that, a rank can use it alone."""

    lanes: int  # so many vectors cost no more than one

    def log_likelihoods(self, values: Floats, piece: Piece, dt: float) -> Floats:
        """For rows of the free parameters' natural values; minus infinity where the filter breaks down."""
