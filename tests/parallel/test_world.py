import os
import subprocess
import sys

import pytest

from pmsossm.errors import InputError
from pmsossm.parallel import launcher
from pmsossm.parallel.world import world
from tests.mpi import run, run_script, script

REPORT = """
    import os, sys
    from pmsossm.errors import PmsossmError
    from pmsossm.parallel.world import world
    try:
        size = world().size
    except PmsossmError as error:
        sys.exit(f"error: {error}")
    os.write(1, f"{size} {'mpi4py.MPI' in sys.modules}\\n".encode())
"""
# The library finds no launcher of its own kind, and the ranks see the variables of another.
FOREIGN = """
    import os
    rank = os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]
    for name in list(os.environ):
        if name.startswith(("PMI", "MPI_LOCAL", "OMPI_COMM", "OMPI_MCA_ess", "OMPI_MCA_orte", "PRTE_")):
            del os.environ[name]
    os.environ.update(MV2_COMM_WORLD_SIZE="2", MV2_COMM_WORLD_RANK=rank, MV2_COMM_WORLD_LOCAL_RANK=rank)
"""
NO_LIBRARY = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}
STEP = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3", "SLURM_LOCALID": "3"}
HYDRA = {"PMI_SIZE": "64", "PMI_RANK": "32", "MPI_LOCALRANKID": "0"}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "16", "OMPI_COMM_WORLD_RANK": "5", "OMPI_COMM_WORLD_LOCAL_RANK": "5"}


@pytest.fixture
def environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "PMI", "OMPI_COMM", "MPI_LOCAL", "PMSOSSM_MPI")):
            monkeypatch.delenv(name)
    return lambda variables: [monkeypatch.setenv(*item) for item in variables.items()]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),  # a batch script
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0", "SLURM_STEP_ID": "4294967290"}, None),  # salloc's shell
        ({"PBS_JOBID": "7.server", "PBS_NP": "8"}, None),
        (STEP, (8, 3, False)),
        (STEP | {"PMI_SIZE": "8", "PMI_RANK": "3"}, (8, 3, False)),
        (STEP | HYDRA, (64, 32, True)),
        (STEP | {"PMI_SIZE": "8", "PMI_RANK": "3"} | OPEN_MPI, (16, 5, False)),
        (STEP | {"PMI_ID": "9", "MPI_LOCALRANKID": "1"}, (None, 9, False)),
        ({"PMIX_RANK": "2"}, (None, 2, False)),
        ({"PMI_SIZE": "", "PMI_RANK": "many"}, None),
    ],
)
def test_the_innermost_launcher_is_believed(environment, variables, expected):
    environment(variables)
    launch = launcher.find_launch()
    assert (launch and (launch.size, launch.rank, launch.first_on_host)) == expected


@pytest.mark.parametrize(("step", "alone"), [("batch", True), ("0", False)])
def test_a_job_submitted_from_a_step_is_one_process(step, alone):
    inner = "from pmsossm.parallel.launcher import find_launch; print(find_launch() is None)"
    parent = ["bash", "-c", 'exec -a "$0" bash -c \'"$@"; true\' - "$@"', f"slurmstepd: [12.{step}]"]
    assert run([*parent, *script(inner)], env=STEP | {"SLURM_PROCID": "0"}).stdout == f"{alone}\n"


def test_a_command_typed_in_an_interactive_step_is_one_process():
    inner = "from pmsossm.parallel.launcher import find_launch; print(find_launch())"
    shell = f"import pty; pty.spawn(['sh', '-c', '\"$@\"; true', '-', *{script(inner)!r}])"
    variables = STEP | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    assert run_script(shell, env=variables).stdout.strip() == "None"
    assert "size=8" in run_script(inner, env=variables).stdout  # an srun typed there gives no terminal


def test_one_process_needs_no_library():
    assert run_script(REPORT, env=NO_LIBRARY | {"SLURM_NTASKS": "8"}).stdout == "1 False\n"


def test_copies_on_purpose():
    assert run_script(REPORT, 2, env={"PMSOSSM_MPI": "off"}).stdout == "1 False\n" * 2


def test_a_wrong_mode_is_refused(environment):
    environment({"PMSOSSM_MPI": "0"})
    with pytest.raises(InputError, match="PMSOSSM_MPI is '0'; choose from auto, on, off"):
        world()


def test_a_foreign_launcher_is_fatal_and_shown_once():
    done = run_script(FOREIGN + REPORT, 2, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.count("started 2 processes, but each thinks that it is alone") == 1
    assert "Use the mpirun that came with that library" in done.stderr


def test_a_missing_library_is_fatal_and_shown_once():
    done = run_script(REPORT, 3, env=NO_LIBRARY, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.count("no MPI library loads") == 1
    assert "pmsossm[mpich]" in done.stderr


def test_ranks_do_not_wait_for_one_that_has_no_library():
    lacking = ["env", "MPI4PY_LIBMPI=/no/such/libmpi.so", *script(REPORT)]
    done = run([*lacking, ":", "-n", 1, *script(REPORT)], 1, check=False)
    assert done.returncode != 0
    assert done.stderr.count("no MPI library loads") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs CPU affinity")
def test_only_more_ranks_than_cores_is_crowded():
    cores = len(os.sched_getaffinity(0))
    bound = (  # as a launcher binds a rank
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from pmsossm.parallel.launcher import is_crowded; print(is_crowded())"
    )
    for ranks in (cores, cores + 1):
        variables = {**os.environ, "MPI_LOCALNRANKS": str(ranks)}
        assert subprocess.check_output(script(bound), env=variables, text=True) == f"{ranks > cores}\n"
