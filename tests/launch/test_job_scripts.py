"""The job scripts' own logic, with stand-ins for the scheduler and the launcher."""

import os
import shutil
import signal
import sys

import pytest

from pmsossm.results.result import load_result
from tests.cluster.fits import RUN, unbroken
from tests.mpi import REPOSITORY, launcher, run, start

AWKWARD = "a $(touch made) 'b', c.h5"
# Each stand-in logs its words. A launcher then exits with $STATUS, after a signal if $WAIT is set.
STAND_IN = """#!/bin/bash
(IFS='|'; echo "${0##*/}|$*" >>"$LOG")
case ${0##*/} in
qstat) echo "$FACTS" ;;
qsub) echo "$ROUNDS $OUTPUT" >>"$LOG"; cat >"$LOG.script" ;;
srun | mpirun | mpiexec)
    trap 'WAIT=' USR1 TERM
    echo running
    while [[ $WAIT ]]; do sleep 0.02; done
    exit "$STATUS" ;;
esac
"""


@pytest.fixture
def variables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("srun", "mpirun", "mpiexec", "scontrol", "qstat", "qsub"):
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "nodes").write_text("localhost\n" * 3)
    (tmp_path / "log").touch()
    return {
        **{"PATH": f"{tmp_path}:{os.environ['PATH']}", "LOG": tmp_path / "log"},
        **{"SLURM_JOB_ID": 7, "SLURM_NTASKS": 8},
        **{"PBS_JOBID": "7.pbs", "PBS_NODEFILE": tmp_path / "nodes", "PBS_O_WORKDIR": tmp_path},
        **{"RUN": "run.toml", "OUTPUT": AWKWARD, "FACTS": "    Resource_List.walltime = 08:09:00"},
    }


def calls(variables):
    return [line.split("|") for line in variables["LOG"].read_text().splitlines()]


SLURM = ["bash", REPOSITORY / "launch" / "slurm.sbatch", "run.toml", AWKWARD]
PBS = ["bash", REPOSITORY / "launch" / "pbs.sh"]
FIT = ["pmsossm", "fit", "run.toml", "-o", AWKWARD, "--resume"]


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ("", ["srun", "--kill-on-bad-exit=1"]),
        ("mpirun -bind-to core", ["mpirun", "-bind-to", "core", "-n", "8"]),
        ("mpirun -np 4", ["mpirun", "-np", "4"]),
    ],
)
def test_slurm_passes_words_as_they_are(variables, chosen, words):
    run([*SLURM, "--set", "a=[1, 2]"], env=variables | {"STATUS": 0, "PMSOSSM_LAUNCHER": chosen})
    assert calls(variables) == [[*words, *FIT, "--set", "a=[1, 2]"]]


@pytest.mark.parametrize(
    ("sent", "status", "restarts", "expected"),
    [
        (None, 1, 0, (1, False)),
        (None, 137, 0, (137, False)),
        (None, 75, 0, (75, True)),
        (None, 75, 20, (75, False)),
        (signal.SIGUSR1, 75, 0, (75, True)),
        (signal.SIGUSR1, 143, 0, (75, True)),
        (signal.SIGUSR1, 0, 0, (0, False)),
        (signal.SIGTERM, 75, 0, (75, False)),
    ],
)
def test_slurm_requeues_only_a_job_that_ran_out_of_time(variables, sent, status, restarts, expected):
    more = {"STATUS": status, "SLURM_RESTART_COUNT": restarts, "WAIT": sent or ""}
    with start(SLURM, env=variables | more) as job:
        if sent:
            job.wait_until(lambda: job.output()[0])
            # SLURM warns the script alone, and cancels all its processes.
            (os.kill if sent == signal.SIGUSR1 else os.killpg)(job.process.pid, sent)
        done = job.finish()
    assert (done.returncode, ["scontrol", "requeue", "7"] in calls(variables)) == expected


def test_slurm_leaves_the_size_of_the_job_to_the_user(variables):
    directives = [line for line in SLURM[1].read_text().splitlines() if line.startswith("#SBATCH")]
    assert not [line for line in directives if "task" in line or "node" in line]
    sized = {"SLURM_NTASKS": "", "SLURM_TASKS_PER_NODE": "16(x3),2", "PMSOSSM_LAUNCHER": "mpirun"}
    run(SLURM, env=variables | sized | {"STATUS": 0})
    assert calls(variables) == [["mpirun", "-n", "50", *FIT]]


def test_slurm_requeues_only_its_own_task_of_an_array(variables):
    task = {"SLURM_ARRAY_JOB_ID": 7, "SLURM_ARRAY_TASK_ID": 0, "STATUS": 75}
    run([*SLURM[:3], "fit-%a.h5", "--set", "seed=%a"], env=variables | task, check=False)
    fit, requeue = calls(variables)
    assert (fit[-4:], requeue) == (
        ["fit-0.h5", "--resume", "--set", "seed=0"],
        ["scontrol", "requeue", "7_0"],
    )


@pytest.mark.parametrize("on_signal", ["trap '' USR1", ""], ids=["swallows it", "dies of it"])
def test_slurm_gets_a_checkpoint_from_a_launcher_that_passes_on_no_signal(variables, tmp_path, on_signal):
    unbroken()  # compiles the kernels
    local = 'unset "${!PBS_@}" "${!SLURM_@}"; export HYDRA_LAUNCHER=fork'  # the schedulers are not real
    (tmp_path / "deaf").write_text(f'#!/bin/bash\n{on_signal}\n{local}\n{launcher()} "$@"\nexit $?\n')
    (tmp_path / "pmsossm").write_text(
        f'#!/bin/sh\nexec {sys.executable} {REPOSITORY}/tests/cluster/faults.py hold@100 "$@"\n'
    )
    for name in ("deaf", "pmsossm"):
        (tmp_path / name).chmod(0o755)
    with start([*SLURM[:2], RUN, "fit.h5"], env=variables | {"PMSOSSM_LAUNCHER": "deaf -n 2"}) as job:
        job.wait_until(lambda: job.output()[1].count("holding") == 2)
        job.process.send_signal(signal.SIGUSR1)
        done = job.finish()
    assert (done.returncode, calls(variables)) == (75, [["scontrol", "requeue", "7"]])
    assert "stopped by the file fit.h5.stop-7 after 100 " in done.stderr
    assert load_result(tmp_path / "fit.h5").observations_done == 100
    assert sorted(path.name for path in tmp_path.glob("fit.h5*")) == ["fit.h5", "fit.h5.checkpoint"]


def test_slurm_refuses_force(variables):
    assert run([*SLURM, "--force"], env=variables, check=False).returncode == 2
    assert calls(variables) == []


def test_pbs_takes_its_limit_from_qstat(variables):
    run(PBS, env=variables | {"STATUS": 0})
    limit = str(8 * 3600 + 9 * 60 - 300)
    assert calls(variables) == [["qstat", "-f", "7.pbs"], ["mpiexec", "-n", "3", *FIT, "--time-limit", limit]]


@pytest.mark.parametrize(
    ("status", "seconds", "rounds", "again"),
    [(75, 2, 5, True), (75, 2, 1, False), (75, 3600, 5, False), (1, 2, 5, False)],
)
def test_pbs_submits_itself_only_at_its_limit(variables, status, seconds, rounds, again):
    done = run(
        PBS, env=variables | {"STATUS": status, "PBS_WALLTIME": seconds, "ROUNDS": rounds}, check=False
    )
    resubmission = [["qsub", "-v", "RUN,OUTPUT,MARGIN,ROUNDS", "-l", "walltime=08:09:00"], [f"4 {AWKWARD}"]]
    assert (done.returncode, calls(variables)[2:]) == ((0, resubmission) if again else (status, []))


@pytest.mark.parametrize(
    ("facts", "directive", "index", "flags"),
    [
        (
            "    Resource_List.nodes = 9\n    Resource_List.select = 9:ncpus=64:mpi\n\tprocs=64\n"
            "    Resource_List.place = scatter\n    Account_Name = a lab\n    project = _pbs_project_default",
            "#PBS -J 1-8:2",
            "PBS_ARRAY_INDEX",
            ["-l", "select=9:ncpus=64:mpiprocs=64", "-l", "place=scatter", "-A", "a lab"],
        ),
        ("    Resource_List.nodes = 9:ppn=64", "#PBS -t 1-8%2", "PBS_ARRAYID", ["-l", "nodes=9:ppn=64"]),
    ],
    ids=["PBS Pro", "Torque"],
)
def test_pbs_goes_on_with_its_own_task_and_resources(variables, tmp_path, facts, directive, index, flags):
    script = shutil.copy(PBS[1], tmp_path / "copy.sh")
    script.write_text(script.read_text().replace("#PBS -j oe\n", f"#PBS -j oe\n{directive}\n"))
    task = {"FACTS": facts, index: 3, "OUTPUT": "fit-%a.h5", "PBS_O_QUEUE": "long"}
    run(["bash", script], env=variables | task | {"STATUS": 75, "PBS_WALLTIME": 2})
    assert calls(variables)[2:] == [
        ["qsub", "-v", "RUN,OUTPUT,MARGIN,ROUNDS", *flags, "-q", "long"],
        ["19 fit-3.h5"],
    ]
    assert (tmp_path / "log.script").read_text() == PBS[1].read_text()
