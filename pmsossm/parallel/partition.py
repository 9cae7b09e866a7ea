"""Which rank owns which particles."""

import numpy as np
from numpy.typing import NDArray


def block_starts(particles: int, block: int, ranks: int) -> NDArray[np.int64]:
    """Each rank's first particle, and last the total. Ranks own whole blocks; the last ones may own none."""
    each, extra = divmod(-(-particles // block), ranks)
    rank = np.arange(ranks + 1, dtype=np.int64)
    return np.minimum((rank * each + np.minimum(rank, extra)) * block, particles)
