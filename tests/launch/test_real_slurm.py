"""The SLURM scripts under a real SLURM. It takes minutes, so it runs only with PMSOSSM_TEST_SLURM=1.

It needs root, and Debian's slurmctld, slurmd, slurm-client and munge; with Open MPI, libpmix-dev too.
PMSOSSM_TEST_INTEL_MPI names an environment with the impi_rt package, to try its launcher as well.
"""

import os
import re
import shlex
import shutil
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from pmsossm.results.result import load_result
from tests.cluster.fits import RUN, differences, unbroken
from tests.mpi import REPOSITORY, is_open_mpi, run, script, start

pytestmark = pytest.mark.skipif(not os.environ.get("PMSOSSM_TEST_SLURM"), reason="set PMSOSSM_TEST_SLURM=1")
PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip", "script")
JOB_SCRIPT = REPOSITORY / "launch" / "slurm.sbatch"
# The job's `pmsossm` waits for a signal at the hundredth observation, in its first round only.
HOLDING = f"""#!/bin/sh
exec {sys.executable} {REPOSITORY}/tests/cluster/faults.py "${{SLURM_RESTART_COUNT:+none}}$FAULT" "$@"
"""


@pytest.fixture(scope="module")
def slurm():
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    unshare = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=path)]:
        pytest.skip(f"needs {', '.join(missing)}")
    if os.geteuid() or run([*unshare, "true"], check=False).returncode:
        pytest.skip("needs root and namespaces")
    unbroken()
    with tempfile.TemporaryDirectory() as folder:  # pytest's own are too long for a socket's name
        variables = {"SLURM_CONF": f"{folder}/slurm.conf", "PATH": path}
        node = [*unshare, "bash", Path(__file__).with_name("slurm_node.sh"), folder]
        with start(node, env=variables) as daemons:
            daemons.wait_until(lambda: "ready" in daemons.output()[0])
            [first] = psutil.Process(daemons.process.pid).children()
            enter = ["nsenter", "--target", first.pid, "--net", "--uts", "--pid", "--mount", f"--wd={folder}"]
            # Jobs inherit the environment of `run`, whose clean-up must not take them for its own.
            enter += ["env", "-u", "PMSOSSM_TEST_JOB"]
            yield lambda *words, env=None, **more: run([*enter, *words], env=variables | (env or {}), **more)


def srun_for_this_mpi():
    return f"srun --mpi={'pmix' if is_open_mpi() else 'pmi2'}"


def wait_for(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.5)


class FitJob:
    def __init__(self, slurm, folder, launcher, fault, *flags, output="a fit.h5", env=None):
        self.slurm, self.output, self.log = slurm, folder / output, folder / "log"
        (folder / "pmsossm").write_text(HOLDING)
        (folder / "pmsossm").chmod(0o755)
        self.log.touch()
        path = f"{folder}:{Path(sys.executable).parent}:{os.environ['PATH']}"
        variables = {"PATH": path, "PMSOSSM_LAUNCHER": launcher, "FAULT": fault} | (env or {})
        submit = ["sbatch", "--parsable", f"--output={self.log}", *(flags or ["--ntasks=2"])]
        self.id = slurm(*submit, JOB_SCRIPT, RUN, self.output, env=variables).stdout.strip()

    def wait_until_holding(self, ranks=2):
        wait_for(lambda: self.log.read_text().count("holding") == ranks or not self.is_queued())

    def is_queued(self):
        return bool(self.slurm("squeue", "--noheader", "--jobs", self.id).stdout)

    def finish(self):
        wait_for(lambda: not self.is_queued())
        print(self.log.read_text())
        facts = self.slurm("scontrol", "show", "job", self.id).stdout
        return re.search(r"JobState=(\w+)", facts)[1], int(re.search(r"Restarts=(\d+)", facts)[1])


@pytest.mark.parametrize("launcher", ["srun", "mpirun", "Intel's mpirun"])
def test_the_signal_before_the_limit_requeues_and_the_job_resumes(slurm, tmp_path, launcher):
    words, variables = {"srun": srun_for_this_mpi(), "mpirun": "mpirun"}.get(launcher), {}
    if words is None:
        root = os.environ.get("PMSOSSM_TEST_INTEL_MPI") or pytest.skip("set PMSOSSM_TEST_INTEL_MPI")
        words, variables = "mpirun", {"PATH": f"{tmp_path}:{root}/bin:{os.environ['PATH']}"}
        variables |= {"MPI4PY_LIBMPI": f"{root}/lib/libmpi.so.12", "I_MPI_ROOT": root, "I_MPI_FABRICS": "shm"}
    job = FitJob(slurm, tmp_path, words, "hold@100", "--nodes=1", "--ntasks-per-node=2", env=variables)
    job.wait_until_holding()
    slurm("scontrol", "update", f"JobId={job.id}", "TimeLimit=5")  # SLURM's own warning now falls due
    wait_for(lambda: "requeueing" in job.log.read_text())
    slurm("scontrol", "update", f"JobId={job.id}", "TimeLimit=60")
    assert job.finish() == ("COMPLETED", 1)
    assert "resuming after 100 observations" in job.log.read_text()
    assert load_result(job.output).ranks == 2
    assert differences(job.output, unbroken()) == []


def test_one_task_of_an_array_requeues_itself_alone(slurm, tmp_path):
    job = FitJob(slurm, tmp_path, srun_for_this_mpi(), "hold@100", "--array=1-2", output="fit-%a.h5")
    job.wait_until_holding()
    assert f"JobId={job.id} " in slurm("scontrol", "show", "job", f"{job.id}_2").stdout  # the array's own id
    slurm("scancel", "--batch", "--signal=USR1", f"{job.id}_2")
    wait_for(lambda: "resuming after 100" in job.log.read_text())
    other = slurm("scontrol", "show", "job", f"{job.id}_1").stdout
    assert ("JobState=RUNNING" in other, "Restarts=0" in other) == (True, True)
    slurm("scancel", f"{job.id}_1")
    job.finish()
    assert differences(tmp_path / "fit-2.h5", unbroken()) == []


def test_a_cancelled_job_checkpoints_and_stays_cancelled(slurm, tmp_path):
    job = FitJob(slurm, tmp_path, srun_for_this_mpi(), "hold@100")
    job.wait_until_holding()
    slurm("scancel", job.id)
    assert job.finish() == ("CANCELLED", 0)
    assert "stopped by SIGTERM after 100 " in job.log.read_text()


def test_a_killed_rank_fails_the_job(slurm, tmp_path):
    job = FitJob(slurm, tmp_path, srun_for_this_mpi(), "kill@100")
    assert job.finish() == ("FAILED", 0)
    assert "task 1: Killed" in job.log.read_text()


def test_srun_without_mpi_is_fatal_and_shown_once(slurm):
    done = slurm("srun", "-n", 3, "--mpi=none", "pmsossm", "doctor", check=False)
    assert done.returncode != 0
    assert (done.stdout, done.stderr.count("srun started 3 processes")) == ("", 1), done.stderr


def test_a_plain_command_in_a_job_is_one_process(slurm, tmp_path):
    batch = ["sbatch", "--wait", "--ntasks=2", f"--output={tmp_path}/log", "--wrap", "pmsossm doctor"]
    for submit in (batch, ["srun", "-n", 2, "sh", "-c", f"[ $SLURM_PROCID = 1 ] || {shlex.join(batch)}"]):
        slurm(*submit)
        assert "Ranks         1\n" in (tmp_path / "log").read_text()
    assert "Ranks         1\n" in slurm("salloc", "-n", 2, "pmsossm", "doctor").stdout
    shell = ["srun", "-n", "2", "--pty", "bash", "-c", "pmsossm doctor; true"]
    assert "Ranks         1\r" in slurm("script", "-qec", shlex.join(shell), "/dev/null").stdout


def test_a_scaling_study_as_jobs(slurm, tmp_path):
    study = [
        RUN,
        "--ranks",
        1,
        2,
        "--repeats",
        1,
        "--slurm",
        "--launcher",
        srun_for_this_mpi(),
        "-o",
        tmp_path,
    ]
    slurm(*script(REPOSITORY / "launch" / "scaling.py", *study))
    wait_for(lambda: not slurm("squeue", "--noheader").stdout)
    assert "Every run gave the same bits" in (tmp_path / "gather.log").read_text()
    assert (tmp_path / "scaling.png").exists()
