"""Kernels that take a batch of parameter vectors through a recording, one to a lane.

The free run and the Kalman filter are both such kernels. A lane depends on no other, but for a large model's
gain, which all take from the first. So no number depends on how the vectors after it are put into batches.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.kernels.cache import Recipe
from pmsossm.kernels.layout import BLOCK, DTYPE, Precision, padded
from pmsossm.kernels.library import Library, aligned
from pmsossm.kernels.routines import Program
from pmsossm.kernels.samples import empty_table, fill_table, signal_names
from pmsossm.model.definition import Model

_CHUNK_VALUES = 1024  # samples x observations, so that a chunk's output stays in the cache


@dataclass(frozen=True, eq=False)
class BatchKernel:
    recipe: Recipe
    rows: Mapping[str, int]
    plan: NDArray[np.int64]
    shared_size: int  # numbers that all blocks of lanes share


def batch_kernel(
    name: str,
    model: Model,
    program: Program,
    phases: Mapping[str, Sequence[str]],
    *,
    timed: bool,
    precision: Precision,
    plan: ArrayLike = (),
    imports: str = "",
    shared_size: int = 0,
) -> BatchKernel:
    """`phases` has the calls that make up each of begin, prepare, step and observe."""
    source = f"from pmsossm.kernels.vector.batch import batch_kernel\n{imports}{program.source}"
    for phase, calls in phases.items():
        source += f"\n\n@subroutine\ndef on_{phase}(work, plan, shared, sample):\n" + "".join(
            f"    {c}\n" for c in calls
        )
    signals = signal_names(model)
    source += f"""

run_batch = batch_kernel(
    on_begin, on_prepare, on_step, on_observe,
    signal_row={program.rows[signals[0]]}, signals={len(signals)}, timed={timed},
)
"""
    return BatchKernel(
        Recipe(name, source, ("run_batch",), precision, program.tables),
        program.rows,
        np.array(plan, np.int64),
        shared_size,
    )


def chunk_starts(model: Model, samples: int) -> range:
    return range(0, samples, max(_CHUNK_VALUES // len(model.observations), 16))


def sample_table(model: Model, recording: Recording, dt: float, start: int) -> Floats:
    """The chunk from `start` on, as a batch kernel reads it."""
    table = empty_table(model, min(chunk_starts(model, 0).step, len(recording.time) - start), 1)
    fill_table(table, model, [recording], dt, start)
    return table


class Batch:
    """One run of `count` lanes. `values` gives rows, by name, as a number or as one for each lane."""

    def __init__(self, kernel: BatchKernel, library: Library, values: Mapping[str, ArrayLike], count: int):
        precision = kernel.recipe.precision
        self._kernel, self._count, self._width = kernel, count, BLOCK[precision]
        self._lanes = padded(count, self._width)
        self._work = aligned((self._lanes // self._width, len(kernel.rows), self._width), DTYPE[precision])
        self.plan, self.shared = kernel.plan.copy(), aligned(kernel.shared_size, DTYPE[precision])
        self._run = library.bind("run_batch", plan=self.plan, shared=self.shared)
        self._output, self._begun = np.empty(0), False
        spare = np.minimum(np.arange(self._lanes), self._count - 1).reshape(-1, self._width)
        for name, value in values.items():
            self._work[:, self._kernel.rows[name]] = np.asarray(value)[spare] if np.ndim(value) else value

    def advance(self, table: Floats, wanted: Sequence[str]) -> NDArray[Any]:
        """Samples x `wanted` rows x lanes, valid until the next call."""
        rows = np.array([self._kernel.rows[name] for name in wanted], np.int64)
        shape = (len(table), len(rows), self._lanes)
        if self._output.shape != shape:
            self._output = aligned(shape, self._work.dtype)
        chunk = (table.ctypes.data, len(table), not self._begun, rows.ctypes.data, len(rows))
        work, output, row_bytes = self._work.ctypes.data, self._output.ctypes.data, self._work.strides[1]
        for block in range(len(self._work)):
            self._run(work + block * self._work.strides[0], *chunk, output + block * row_bytes, self._lanes)
        self._begun = True
        return self._output[..., : self._count]

    @contextlib.contextmanager
    def excursion(self) -> Iterator[None]:
        """Afterwards, the run is back where it was."""
        arrays = self._work, self.plan, self.shared
        copies = [each.copy() for each in arrays]
        yield
        for array, copy in zip(arrays, copies, strict=True):
            array[...] = copy
