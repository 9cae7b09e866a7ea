"""Join the ranks that the launcher started, or say why they cannot be joined."""

import atexit
import contextlib
import os
import re
import socket
import stat
import sys
import time
import warnings
from typing import Any, NoReturn

from pmsossm.errors import InputError, RunError
from pmsossm.parallel.launcher import Launch, find_launch, is_crowded
from pmsossm.parallel.ranks import Ranks

# A launcher ends the job when any rank fails, so the silent ranks give the one that speaks this long.
_SILENT_SECONDS = 2.0
_INSTALL = "load your site's MPI module, or run `pip install 'pmsossm[mpich]'`"


def world() -> Ranks:
    """All ranks of this job. Without a launcher it is one process, and needs no MPI library."""
    mode = os.environ.get("PMSOSSM_MPI") or "auto"
    if mode not in ("auto", "on", "off"):
        raise InputError(f"the variable PMSOSSM_MPI is '{mode}'; choose from auto, on, off")
    if mode == "off":
        return Ranks()
    launch = find_launch()
    if launch is None or launch.size == 1:
        mpi = sys.modules.get("mpi4py.MPI")
        if mode == "auto" and not (mpi and mpi.Is_initialized() and not mpi.Is_finalized()):
            return Ranks()
        launch = Launch("the launcher", None, 0, True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI")  # mpi4py's guess, on every rank; ours is a test
        mpi = _start_mpi(launch)
    if mpi.COMM_WORLD.Get_size() == 1 and (launch.size or launch.rank):
        speaker = 0 if launch.size else 1  # where the size is not given, rank 0 cannot tell
        _fail(_mismatch(launch, mpi, "each thinks that it is alone"), launch.rank == speaker)
    return Ranks(mpi.COMM_WORLD)


def mpi_library() -> str:
    """The name and file of the library that mpi4py loads, or why none loads. Does not start MPI."""
    try:
        return _describe(_load_mpi())
    except (ImportError, RuntimeError, OSError) as error:
        return f"none loads ({_first_lines(error)}). One process needs none; for more, {_INSTALL}"


def _load_mpi() -> Any:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        if is_crowded():
            # A waiting MPICH rank spins, and starves the rank that it waits for. Open MPI yields by itself.
            os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
            os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "32")
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI


def _start_mpi(launch: Launch) -> Any:
    try:
        mpi = _load_mpi()
    except (ImportError, RuntimeError, OSError) as error:
        # One host alone may lack the library, so each host speaks for itself.
        _fail(
            f"{_started(launch)}, but no MPI library loads on {socket.gethostname()} "
            f"({_first_lines(error)}). To fix it, {_INSTALL}; MPI4PY_LIBMPI names a library's file",
            launch.first_on_host,
        )
    if not mpi.Is_initialized():
        if _lacks_pmix(mpi):
            _fail(_mismatch(launch, mpi, "it speaks PMIx and the library does not"), launch.rank == 0)
        mpi.Init_thread(mpi.THREAD_SERIALIZED)  # mpi4py's default takes locks, which slow every small message
    return mpi


def _lacks_pmix(mpi: Any) -> bool:
    """A default build of MPICH aborts on every rank under a PMIx launcher, before we could explain."""
    offered = {name for name in ("PMIX_RANK", "PMI_FD", "PMI_PORT") if name in os.environ}
    built_with = re.search(r"^MPICH configure:(.*)", mpi.Get_library_version(), re.MULTILINE)
    return offered == {"PMIX_RANK"} and built_with is not None and "pmi" not in built_with[1].lower()


def _mismatch(launch: Launch, mpi: Any, symptom: str) -> str:
    fix = "Use the mpirun that came with that library, or point MPI4PY_LIBMPI at the launcher's own library"
    if launch.name == "srun":
        plugin = "pmix" if mpi.get_vendor()[0] == "Open MPI" else "pmi2"
        fix = f"Use `srun --mpi={plugin}` (see `srun --mpi=list`), or the mpirun that came with that library"
    return (
        f"{_started(launch)}, but {symptom}: the launcher does not match the MPI library, "
        f"{_describe(mpi)}. {fix}. To run separate copies on purpose, set PMSOSSM_MPI=off"
    )


def _started(launch: Launch) -> str:
    return f"{launch.name} started {launch.size or 'several'} processes"


def _describe(mpi: Any) -> str:
    import psutil

    vendor, version = mpi.get_vendor()
    name = f"{vendor} {'.'.join(map(str, version))}"
    try:
        mapped = [region.path for region in psutil.Process().memory_maps()]
    except (AttributeError, psutil.Error):  # not every system lists them
        mapped = []
    files = [path for path in mapped if re.search(r"/libmpi(ch|_abi|_cray|_gnu\w*)?\.so", path)]
    return f"{name} ({files[0]})" if files else name


def _first_lines(error: Exception) -> str:
    return ": ".join(str(error).splitlines()[:2])


def _fail(message: str, speak: bool) -> NoReturn:
    if speak:
        atexit.register(_end_job)
        raise RunError(message)
    time.sleep(_SILENT_SECONDS)
    raise SystemExit(RunError.exit_status)


def _end_job() -> None:
    # The launcher needs a moment to forward the message, and Open MPI's can hang if it has to end the job
    # while other ranks are still connecting to it.
    sys.stderr.flush()
    time.sleep(_SILENT_SECONDS / 2)
    # MPICH's overlooks a rank that fails before MPI starts, and the others would wait for ever.
    descriptor = os.environ.get("PMI_FD", "")
    if descriptor.isdecimal() and "MPI_LOCALRANKID" in os.environ:
        with contextlib.suppress(OSError):
            if stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode):
                os.write(int(descriptor), f"cmd=abort exitcode={RunError.exit_status}\n".encode())
