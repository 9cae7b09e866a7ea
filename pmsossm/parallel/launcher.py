"""What the launcher says that it started, read from the environment before MPI is touched."""

import os
import re
from dataclasses import dataclass

# The innermost launcher comes first, since an mpirun starts its own daemons with srun.
# Each has its variables for the number of ranks, this rank, and this rank among those of its host.
_KNOWN = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_LOCAL_RANK"),
    ("the mpirun of MPICH or Intel MPI", "PMI_SIZE", "PMI_RANK", "MPI_LOCALRANKID"),
)
_SRUN = ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_LOCALID")
_RANK_ONLY = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")


@dataclass(frozen=True)
class Launch:
    name: str
    size: int | None  # None where the launcher does not say
    rank: int
    first_on_host: bool


def find_launch() -> Launch | None:
    """None for a process that was started by hand, be it in a batch script or an interactive job."""
    for launcher in _KNOWN:
        if launcher[3] in os.environ and (launch := _read(*launcher)):
            return launch
    # A launcher of the MPICH kind may name no ranks at all; its daemons' srun step is then not ours.
    if "MPI_LOCALRANKID" not in os.environ:
        if _in_slurm_shell():
            return None
        if launch := _read(*_SRUN):
            return launch
    for name in _RANK_ONLY:
        if (rank := _number(name)) is not None:
            return Launch("the launcher", _number("PMI_SIZE"), rank, rank == 0)
    return None


def usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def is_crowded() -> bool:
    """Whether MPICH's launcher has put more ranks on this host than it has cores for."""
    cores = usable_cores()
    try:
        cores |= os.sched_getaffinity(os.getppid())  # a rank may be bound to one of its launcher's cores
    except AttributeError:
        pass
    except OSError:
        return False
    return (_number("MPI_LOCALNRANKS") or 0) > len(cores)


def _read(name: str, size_variable: str, rank_variable: str, local_variable: str) -> Launch | None:
    size, rank = _number(size_variable), _number(rank_variable)
    if size is None or rank is None:
        return None
    local = _number(local_variable)
    return Launch(name, size, rank, (rank if local is None else local) == 0)


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _in_slurm_shell() -> bool:
    """Whether a step's variables are only inherited: by a command typed in it, or a job submitted from it."""
    if _number("SLURM_PROCID") != 0 or (_number("SLURM_STEP_NUM_TASKS") or 1) == 1:
        return False
    if "SLURM_PTY_PORT" in os.environ and os.getsid(0) != os.getpid() and _has_terminal():
        return True
    import psutil

    try:
        for ancestor in psutil.Process().parents():
            if step := re.match(r"slurmstepd: \[\S*?\.(\w+)", " ".join(ancestor.cmdline())):
                return step[1] in ("batch", "interactive", "extern")
    except psutil.Error:
        pass
    return False


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
    except OSError:
        return False
    return True
