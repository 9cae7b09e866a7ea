"""How much memory a rank needs, and whether its host has it."""

import mmap
import os
import socket
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.errors import InputError
from pmsossm.kernels.layout import BLOCK, INDEX_MASK, MOST_RECORDINGS, padded
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.problem import SmootherProblem

_PROGRAM_BYTES = 130 * 2**20
# Of the particles in the lag window, about this share has descendants or makes a claim.
_SURVIVING = 0.15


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


def bytes_per_rank(problem: SmootherProblem, ranks: int) -> int:
    block, count = BLOCK[problem.settings.precision], particles_per_rank(problem, ranks)
    states = len(problem.recordings) * len(problem.model.states)
    # With one heavy particle few travel; at worst, all do. The estimate lies between.
    particle = problem.rows * (128 // block + 4 * (ranks > 1)) + 80
    slot = 4 * states + 6 + _SURVIVING * (4 * states + 24)
    signals = 1 + len(problem.model.inputs) + len(problem.model.observations)
    data = 8 * signals * sum(len(recording.time) for recording in problem.recordings)
    return int(_PROGRAM_BYTES + data + count * (particle + problem.lag * slot))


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
