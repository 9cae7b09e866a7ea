"""How much memory a rank needs, and whether its host has it."""

import mmap
import os
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.kernels.layout import BLOCK, DTYPE, INDEX_MASK, MOST_RECORDINGS, ROWS_FIELD, padded
from pmsossm.kernels.samples import empty_table
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.problem import SmootherProblem

# Measured by `python -m benchmarks.memory`.
PROGRAM_BYTES = 118 * 2**20  # Python, numpy, HDF5 and LLVM
_MPI_BYTES = 14 * 2**20
_ROW_COPIES = 6
_STRETCH_VALUES = 2**18  # as in the smoother


def make_resident(*arrays: NDArray[Any]) -> None:
    """Take the pages of new buffers now.

    How much of a buffer is used depends on the data: a quiet stretch of a real cell fills the lag window
    whole. A job with too little memory should fail in its first seconds, and not hours later at that stretch.
    """
    for array in arrays:
        array.reshape(-1).view(np.uint8)[:: mmap.PAGESIZE] = 0


def particles_per_rank(problem: SmootherProblem, ranks: int) -> int:
    """On the rank that has the most, with the padding of its last block."""
    return padded(problem.particles, BLOCK[problem.settings.precision] * ranks) // ranks


def state_bytes(problem: SmootherProblem) -> int:
    """Of one particle and its share of a full lag window: what a rank holds, and a checkpoint at most."""
    states = len(problem.recordings) * len(problem.model.states)
    history, parent, claim, ancestor = 4 * states, 8, 16, 8 + 4 * padded(states, 2)
    own = problem.rows * np.dtype(DTYPE[problem.settings.precision]).itemsize + 24
    return own + problem.lag * (history + parent + claim + ancestor)


def particle_bytes(problem: SmootherProblem, ranks: int) -> int:
    """All that grows with the particles, on the rank that has the most."""
    messages = 16 * (ROWS_FIELD + problem.rows) * (ranks > 1)
    indices = 48 if problem.lag else 24  # of resampling, and of the pass back through an epoch
    # The buffers have a spare row for each rank.
    return (particles_per_rank(problem, ranks) + ranks) * (state_bytes(problem) + messages + indices)


def row_bytes(problem: SmootherProblem) -> int:
    """A stretch of the data, and of the rows on their way to the result."""
    stretch = min(max(_STRETCH_VALUES // problem.rows, 16), 4096, problem.steps)
    table = stretch * empty_table(problem.model, 1, len(problem.recordings)).nbytes
    return table + 8 * _ROW_COPIES * problem.rows * min(stretch + 2 * problem.lag, problem.steps)


def data_bytes(recordings: Sequence[Recording]) -> int:
    return sum(each.time.nbytes * (1 + len(each.inputs) + len(each.observations)) for each in recordings)


def bytes_per_rank(problem: SmootherProblem, ranks: int) -> int:
    """During a pass, with the kernels compiled. `pipeline.footprint` forecasts a whole fit."""
    program = PROGRAM_BYTES + _MPI_BYTES * (ranks > 1)
    return program + data_bytes(problem.recordings) + row_bytes(problem) + particle_bytes(problem, ranks)


def host_memory() -> int:
    """The host's memory, or the limit of this job's control group if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    try:
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
            files = [
                Path("/sys/fs/cgroup", controllers, each, name) for each in (group, *group.parents) if name
            ]
            limits += [
                int(text) for file in files if file.exists() and (text := file.read_text().strip()).isdigit()
            ]
    except (OSError, ValueError):  # not Linux, or not readable: the host's size is all that is known
        pass
    return min(limits)


def check_memory(problem: SmootherProblem, ranks: Ranks) -> None:
    """Collective. Refuse a run that does not fit."""
    if len(problem.recordings) > MOST_RECORDINGS:
        raise InputError(f"{problem.place}: there can be at most {MOST_RECORDINGS:,} recordings")
    host = socket.gethostname()
    sharing = ranks.allgather(host).count(host)
    needed, available = sharing * bytes_per_rank(problem, ranks.size), host_memory()
    with ranks.together():
        if needed > available:
            raise InputError(
                f"{problem.place}: smoother.particles: {problem.particles:,} particles with a lag of "
                f"{problem.lag:,} need about {needed / 2**30:,.1f} GiB of memory on {host}, which has "
                f"{available / 2**30:,.1f} GiB; use fewer particles, a shorter lag, or more hosts"
            )
        if problem.particles > INDEX_MASK:
            raise InputError(f"{problem.place}: smoother.particles: there can be at most {INDEX_MASK:,}")
