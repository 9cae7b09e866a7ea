"""The job scripts' own logic, with stand-ins for the scheduler and the launcher."""

import os
import signal

import pytest

from tests.mpi import REPOSITORY, run, start

AWKWARD = "a $(touch made) 'b', c.h5"
# Each stand-in logs its words. A launcher then exits with $STATUS, after a signal if $WAIT is set.
STAND_IN = """#!/bin/bash
(IFS='|'; echo "${0##*/}|$*" >>"$LOG")
case ${0##*/} in
qstat) echo "    Resource_List.walltime = 08:09:00" ;;
qsub) echo "$ROUNDS $OUTPUT" >>"$LOG" ;;
srun | mpirun | mpiexec)
    trap 'WAIT=' USR1 TERM
    echo running
    while [[ $WAIT ]]; do sleep 0.02; done
    exit "$STATUS" ;;
esac
"""


@pytest.fixture
def variables(tmp_path):
    for name in ("srun", "mpirun", "mpiexec", "scontrol", "qstat", "qsub"):
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "nodes").write_text("a\na\nb\n")
    (tmp_path / "log").touch()
    return {
        **{"PATH": f"{tmp_path}:{os.environ['PATH']}", "LOG": tmp_path / "log"},
        **{"SLURM_JOB_ID": 7, "SLURM_NTASKS": 8},
        **{"PBS_JOBID": "7.pbs", "PBS_NODEFILE": tmp_path / "nodes", "PBS_O_WORKDIR": tmp_path},
        **{"RUN": "run.toml", "OUTPUT": AWKWARD},
    }


def calls(variables):
    return [line.split("|") for line in variables["LOG"].read_text().splitlines()]


SLURM = ["bash", REPOSITORY / "launch" / "slurm.sbatch", "run.toml", AWKWARD]
PBS = ["bash", REPOSITORY / "launch" / "pbs.sh"]
FIT = ["pmsossm", "fit", "run.toml", "-o", AWKWARD, "--resume"]


@pytest.mark.parametrize(
    ("launcher", "words"),
    [
        ("", ["srun", "--kill-on-bad-exit=1"]),
        ("mpirun -bind-to core", ["mpirun", "-bind-to", "core", "-n", "8"]),
    ],
)
def test_slurm_passes_words_as_they_are(variables, launcher, words):
    run([*SLURM, "--set", "a=[1, 2]"], env=variables | {"STATUS": 0, "PMSOSSM_LAUNCHER": launcher})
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
    resubmission = [["qsub", "-v", "RUN,OUTPUT,MARGIN,ROUNDS", str(PBS[1])], [f"4 {AWKWARD}"]]
    assert (done.returncode, calls(variables)[1:]) == ((0, resubmission) if again else (status, []))
