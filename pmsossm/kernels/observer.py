"""An observer of fixed gain: a free run whose observed states are nudged towards the data at each sample.

In its sample table, the column that says whether an observation was seen holds the gain, from 0 to 1.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike, NDArray

from pmsossm.arrays import Floats
from pmsossm.kernels.batch import Batch, BatchKernel
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.dynamics import at_sample
from pmsossm.kernels.free_run import mean_of, noiseless_kernel, own_start
from pmsossm.kernels.layout import SIGNAL_COLUMN
from pmsossm.kernels.samples import measured, seen, signal_names
from pmsossm.kernels.scheme import limited
from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import Model
from pmsossm.model.graph import Node, maximum, minimum, symbol, where
from pmsossm.parallel.ranks import Ranks

_CHUNK_VALUES = 8192  # samples x observations


def band_of(observation: str) -> str:
    """The row of the largest error that is left after a nudge."""
    return f"band {observation}"


def column_of(model: Model, signal: str) -> int:
    return SIGNAL_COLUMN + signal_names(model).index(signal)


def _nudges(model: Model) -> dict[str, Node]:
    """Of each state that an observation shows alone, with a factor that only parameters set."""
    found = {}
    for name, observation in model.observations.items():
        mean = at_sample(model, observation.mean)
        states = graph.symbols(mean) & model.states.keys()
        if len(states) != 1:
            continue
        slope = derivative(mean, state := states.pop())
        if graph.symbols(slope) <= model.parameters.keys():
            error, gain, band = measured(name) - mean, seen(name), symbol(band_of(name))
            left = (1 - gain) * minimum(maximum(error, -band), band)
            found[state] = limited(
                model.states[state], symbol(state) + where(gain, (error - left) / slope, 0)
            )
    return found


@functools.lru_cache(16)
def observer_kernel(model: Model) -> BatchKernel:
    bands = list(map(band_of, model.observations))
    return noiseless_kernel(
        "observer", model, "exponential", "single", bands, own_start(model), _nudges(model), {}
    )


class Observer:
    """Only the constructor is collective. It runs in single precision, which doubles the lanes."""

    def __init__(self, model: Model, ranks: Ranks) -> None:
        self._kernel, self._means = observer_kernel(model), list(map(mean_of, model.observations))
        (self._library,) = load_libraries([self._kernel.recipe], ranks)

    def chunks(
        self, rows: Mapping[str, ArrayLike], table: Floats, lanes: int
    ) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Some samples, and their means before the nudge: samples x observations x lanes, until the next."""
        batch, size = Batch(self._kernel, self._library, rows, lanes), _CHUNK_VALUES // len(self._means) + 1
        for start in range(0, len(table), size):
            part = slice(start, min(start + size, len(table)))
            yield part, batch.advance(table[part], self._means)
