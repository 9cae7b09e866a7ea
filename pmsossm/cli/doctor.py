"""What this installation runs on: the MPI library, the ranks and their hosts, the CPUs and the cache."""

import os
import platform
import socket
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from pmsossm.kernels.cache import cache_folder
from pmsossm.kernels.processor import host_cpu, instruction_set, vector_bits
from pmsossm.parallel.launcher import find_launch, usable_cores
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.world import mpi_library
from pmsossm.version import __version__

_PACKAGES = ("numpy", "numba", "llvmlite", "h5py", "mpi4py")
_LISTED = 16


@dataclass(frozen=True)
class _Host:
    name: str
    ranks: int
    cores: int
    facts: dict[str, str]


def doctor(ranks: Ranks) -> str:
    """Collective. A fact that differs between hosts is shown for each."""
    name = socket.gethostname()
    with ranks.together():  # some hosts may lack what PMSOSSM_CPU asks for
        host_cpu()
    with ranks.grouped_by(name) as neighbours:
        cores = set().union(*neighbours.allgather(usable_cores()))
        mine = _Host(name, neighbours.size, len(cores), _facts()) if neighbours.is_root else None
    hosts = [host for host in ranks.allgather(mine) if host]
    launch = find_launch()
    lines = [
        ("Launcher", launch.name if launch else "none"),
        ("Ranks", str(ranks.size)),
        ("Hosts", _some(f"{h.name} ({_count(h.ranks, 'rank')}, {_count(h.cores, 'core')})" for h in hosts)),
    ]
    if ranks.size > 1:
        lines.append(("Allreduce", f"{_allreduce_seconds(ranks) * 1e6:.1f} microseconds"))
    differing = set()
    for label in hosts[0].facts:
        where = defaultdict(list)
        for host in hosts:
            where[host.facts[label]].append(host.name)
        if len(where) > 1:
            differing.add(label)
        lines += [(label, f"{fact} on {_some(on)}" if len(where) > 1 else fact) for fact, on in where.items()]
    if crowded := [host.name for host in hosts if host.ranks > host.cores]:
        lines.append(("Warning", f"ranks outnumber cores on {_some(crowded)}; fewer ranks would be faster"))
    if differing & {"pmsossm", "Python", "MPI library"}:
        lines.append(("Warning", "the hosts run different software; give them all one environment"))
    if "CPU" in differing:
        lines.append(("Warning", "the CPUs differ; the slowest sets the pace, and the last bits may differ"))
    return "\n".join(f"{label:<14}{text}" for label, text in lines)


def _facts() -> dict[str, str]:
    chosen = " (from PMSOSSM_CPU)" if os.environ.get("PMSOSSM_CPU", "").strip() else ""
    return {
        "MPI library": mpi_library(),
        "CPU": f"{platform.machine()} {host_cpu()[0]}{chosen}",
        "Vector width": f"{vector_bits()} bits ({instruction_set()})",
        "Cache folder": _cache(),
        "pmsossm": __version__,
        "Python": ", ".join([platform.python_version(), *map(_version, _PACKAGES)]),
    }


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} not found"


def _cache() -> str:
    folder = cache_folder().absolute()
    try:
        # The nearest folder that exists, so that looking changes nothing.
        with tempfile.TemporaryFile(dir=next(p for p in (folder, *folder.parents) if os.path.lexists(p))):
            return f"{folder} (writable)"
    except OSError as error:
        return f"{folder} (not writable: {error.strerror}; each job compiles anew; set PMSOSSM_CACHE)"


def _allreduce_seconds(ranks: Ranks) -> float:
    """The median time of a small one: the smoother waits for a few of these at each observation."""
    reduce, seconds = ranks.reducer(np.zeros(8, np.int64), "sum"), []
    for _ in range(100):
        start = time.perf_counter()
        reduce()
        seconds.append(time.perf_counter() - start)
    return max(ranks.allgather(statistics.median(seconds)))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _some(items: Iterable[str]) -> str:
    listed = list(items)
    return ", ".join(listed[:_LISTED]) + (
        f" and {len(listed) - _LISTED} more" if len(listed) > _LISTED else ""
    )
