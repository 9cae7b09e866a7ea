"""Start real ranks under a time-out, with MPICH or Open MPI.

    run_cli(["fit", run_file, "-o", output], ranks=3)
    run_script("from pmsossm.parallel.world import world; print(world().rank)", ranks=2)
    with start(cli("fit", ...), ranks=2) as job: ...

`ranks=None` is one process with no launcher. A test that needs a launcher skips where there is none.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import uuid
from pathlib import Path

import psutil
import pytest

REPOSITORY = Path(__file__).resolve().parent.parent
TIMEOUT = 300

# Each library ignores the other's variables.
LAUNCH_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    # Waiting ranks give way, since tests share their cores with other work.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "32",
}


def launcher():
    """The mpiexec beside this Python, which belongs to the library that mpi4py loads, or else any."""
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    return found or pytest.skip("no MPI launcher: install the mpich or the openmpi extra")


def is_open_mpi():
    return "HYDRA" not in subprocess.run([launcher(), "--version"], capture_output=True, text=True).stdout


def cli(*arguments):
    return [sys.executable, "-m", "pmsossm", *arguments]


def script(source, *arguments):
    """`source` is a file's Path, or Python text."""
    program = [source] if isinstance(source, Path) else ["-c", textwrap.dedent(source)]
    return [sys.executable, *program, *arguments]


class Job:
    """A running command. Leaving its `with` block ends whatever is left of it, and nothing else."""

    def __init__(self, command, ranks=None, *, env=None, cwd=None):
        self.command = [str(word) for word in ([launcher(), "-n", ranks] if ranks else []) + list(command)]
        # Launchers put ranks in sessions of their own, and orphans lose their parent: a mark finds them all.
        self._mark = uuid.uuid4().hex
        path = os.pathsep.join(filter(None, [str(REPOSITORY), os.environ.get("PYTHONPATH")]))
        environment = {**os.environ, **LAUNCH_ENVIRONMENT, "PYTHONPATH": path, "PMSOSSM_TEST_JOB": self._mark}
        if (ranks or 1) > os.cpu_count() and os.getloadavg()[0] > os.cpu_count():
            # On a busy machine a rank that only yields loses its core for a time slice, so it sleeps.
            environment.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
        environment.update({name: str(value) for name, value in (env or {}).items()})
        self._streams = [tempfile.TemporaryFile("a+b") for _ in range(2)]  # noqa: SIM115
        self.process = subprocess.Popen(
            self.command,
            env=environment,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=self._streams[0],
            stderr=self._streams[1],
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        for stream in self._streams:
            stream.close()

    def output(self):
        """Standard output and standard error so far."""
        contents = [os.pread(stream.fileno(), 2**26, 0) for stream in self._streams]
        return [content.decode(errors="replace") for content in contents]

    def processes(self):
        """Every live process of this job."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("PMSOSSM_TEST_JOB") == self._mark:
                    found.append(process)
        return found

    def ranks(self):
        """The ranks' processes, in order of rank."""
        found = {}
        for process in self.processes():
            with contextlib.suppress(psutil.Error):
                environment = process.environ()
                if rank := environment.get("PMI_RANK", environment.get("OMPI_COMM_WORLD_RANK")):
                    found.setdefault(int(rank), process)
        return [found[rank] for rank in sorted(found)]

    def wait_until(self, condition, timeout=TIMEOUT):
        deadline = time.monotonic() + timeout
        while True:
            ended = self.process.poll() is not None
            if condition():
                return
            if ended or time.monotonic() > deadline:
                pytest.fail(f"the job {'ended' if ended else 'timed out'} first:\n{''.join(self.output())}")
            time.sleep(0.01)

    def finish(self, timeout=TIMEOUT):
        try:
            self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            pytest.fail(f"still running after {timeout} s: {self.command}\n{''.join(self.output())}")
        return subprocess.CompletedProcess(self.command, self.process.returncode, *self.output())

    def kill(self):
        self.process.kill()
        while left := self.processes():
            for process in left:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            time.sleep(0.005)
        self.process.wait()


start = Job


def run(command, ranks=None, *, env=None, cwd=None, timeout=TIMEOUT, check=True):
    """A CompletedProcess with text. With `check`, a status other than 0 fails the test."""
    with Job(command, ranks, env=env, cwd=cwd) as job:
        done = job.finish(timeout)
    if check and done.returncode:
        pytest.fail(f"exit status {done.returncode}: {done.args}\n{done.stdout}{done.stderr}")
    return done


def run_cli(arguments, ranks=None, **options):
    return run(cli(*arguments), ranks, **options)


def run_script(source, ranks=None, arguments=(), **options):
    return run(script(source, *arguments), ranks, **options)
