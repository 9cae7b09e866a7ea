"""A fit that is stopped or killed, and resumed on other ranks, ends with the bits of an unbroken one."""

import json
import random
import shutil
import signal

import pytest

from benchmarks.kills import Killer
from pmsossm.results.checkpoint import checkpoint_folder
from pmsossm.results.result import load_result
from tests.cluster.fits import OBSERVATIONS, RUN, differences, fit, unbroken
from tests.mpi import is_open_mpi, run, run_cli, start

REFINED = ("--set", "refine.enabled=true", "--set", "refine.starts=5")


@pytest.fixture
def output(tmp_path):
    unbroken()  # fills the kernel cache, so that time-outs need not allow for compiling
    return tmp_path / "fit.h5"


def assert_resumes(output, ranks=None, *, after, faults=()):
    said = run(fit(output, "--resume", faults=faults), ranks).stderr
    assert said.count(f"resuming after {after} observation") == 1, said
    assert differences(output, unbroken()) == []
    assert [path.name for path in output.parent.iterdir()] == [output.name]
    return said


def test_the_comparison_sees_one_changed_setting():
    changed = differences(unbroken(), unbroken("--set", "smoother.lag=19"))
    assert "states/x/mean" in changed
    assert "diagnostics/ess" not in changed


def test_signals_to_the_launcher_stop_all_ranks_at_one_observation(output):
    done = 0
    # On the other two, Open MPI's launcher kills the ranks within moments, checkpoint or not.
    for number in [signal.SIGUSR1] if is_open_mpi() else [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT]:
        with start(fit(output, "--resume", faults=["hold@70"]), 2) as job:
            job.wait_until(lambda: job.output()[1].count("holding") == 2)
            job.process.send_signal(number)
            stopped = job.finish()
        done += 70
        assert load_result(output).observations_done == done
        assert stopped.returncode == 75
        assert stopped.stderr.count(f"after {done} of {OBSERVATIONS} observations") == 1
    assert_resumes(output, after=done)


def test_a_signal_to_one_rank_with_messages_in_pieces(output):
    stopped = run(fit(output, faults=["signal@133", "message-limit@256"]), 3, check=False)
    assert (stopped.returncode, stopped.stderr.count("stopped by")) == (75, 1)
    assert_resumes(output, 2, after=133, faults=["message-limit@256"])


def test_refinement_stops_within_an_iteration_and_goes_on_with_other_ranks(output):
    # One poll ends the first pass, and the next follows a round in which two of the five starts climbed.
    stopped = run(fit(output, *REFINED, faults=[f"signal@{OBSERVATIONS + 2}"]), 2, check=False)
    assert (stopped.returncode, stopped.stderr.count("while refining")) == (75, 1), stopped.stderr
    assert "resuming the stage: refining" in run(fit(output, *REFINED, "--resume"), 3).stderr
    assert load_result(output).refinement["accepted"]
    assert differences(output, unbroken(*REFINED)) == []


def test_the_second_pass_stops_on_two_of_three_ranks_and_goes_on_with_two_of_four(output):
    stopped = run(fit(output, *REFINED, faults=["stop-in-second-pass@150"]), 3, check=False)
    assert (stopped.returncode, stopped.stderr.count("while smoothing again")) == (75, 1), stopped.stderr
    assert "resuming the stage: smoothing again" in run(fit(output, *REFINED, "--resume"), 4).stderr
    assert differences(output, unbroken(*REFINED)) == []


@pytest.mark.parametrize("goal", ["parameters", "prediction"])
def test_a_rank_whose_linear_algebra_rounds_otherwise_follows_the_others(output, goal):
    flags = (
        *REFINED,
        *["--set=refine.goal=prediction", "--set=refine.iterations=8"] * (goal == "prediction"),
    )
    run(fit(output, *flags, faults=["other-blas@9"]), 2)
    found, expected = (load_result(each).summary()["parameters"] for each in (output, unbroken(*flags)))
    for name, each in expected.items():
        assert found[name]["estimate"] == pytest.approx(each["estimate"], rel=1e-4)


def test_the_time_limit_and_the_summary_of_a_stopped_run(output):
    stopped = run(fit(output, "--resume", "--time-limit", "0.001"), check=False)
    assert stopped.returncode == 75
    assert "stopped by the time limit" in stopped.stderr
    summary = json.loads(run_cli(["summary", output, "--json"]).stdout)
    assert (summary["complete"], summary["observations_done"]) == (False, 1)  # every job gets somewhere
    assert "incomplete" in summary["warnings"][0]
    assert_resumes(output, after=1)


@pytest.mark.parametrize("fault", ["raise", "kill"])
def test_one_rank_fails_and_all_end(output, fault):
    with start(fit(output, faults=["checkpoint@100", f"{fault}@150", "grace@0"]), 3) as job:
        failed = job.finish()
        assert not job.ranks()
    assert failed.returncode not in (0, 75)
    if fault == "raise":
        assert (failed.returncode, failed.stderr.count("an unforeseen fault")) == (1, 1)
    assert not load_result(output).complete
    assert_resumes(output, after=100)


@pytest.mark.parametrize(
    ("fault", "after"), [("kill-in-checkpoint@2", 100), ("kill-in-rows@6", 100), ("kill-in-result@2", None)]
)
def test_a_kill_while_writing(output, fault, after):
    killed = run(fit(output, faults=["checkpoint@100", "checkpoint@200", fault]), check=False)
    assert killed.returncode == -signal.SIGKILL
    assert load_result(output).summary()["complete"] is False
    if after:
        assert_resumes(output, after=after)
    else:
        assert "resuming the stage" in run(fit(output, "--resume")).stderr
        assert differences(output, unbroken()) == []


def test_a_truncated_checkpoint_gives_way_to_the_one_before(output):
    run(fit(output, faults=["checkpoint@90", "signal@200"]), check=False)
    newest = checkpoint_folder(output) / "000002" / "rank-0.bin"
    newest.write_bytes(newest.read_bytes()[:1000])
    assert assert_resumes(output, 2, after=90).count("rank-0.bin has 1000 bytes") == 1


def test_a_changed_run_is_refused_and_a_moved_one_is_not(output, tmp_path_factory):
    run(fit(output, faults=["signal@50"]), check=False)
    moved = shutil.copytree(RUN.parent, tmp_path_factory.mktemp("moved") / "data")
    model = moved / "model.toml"
    model.write_text(model.read_text().replace('noise = "0.3"', 'noise = "0.4"'))
    changed = fit(output, "--resume", "--set", "smoother.particles=301", run_file=moved / "run.toml")
    refused = run(changed, 2, check=False)
    assert refused.returncode == 2
    for difference in ("the model differs", "particles was 300 and is now 301", "the data of recording 0"):
        assert refused.stderr.count(difference) == 1
    shutil.copy(RUN.with_name("model.toml"), model)
    run(fit(output, "--resume", "--set", "checkpoint.every=5", run_file=moved / "run.toml"))
    assert differences(output, unbroken()) == []


def test_kills_at_random_moments(tmp_path):
    killer = Killer(RUN, REFINED, tmp_path, random.Random(0))
    for phase, ranks, resumed_on in [("smoothing", 2, 1), ("refining", 1, 2), ("smoothing again", 2, 1)]:
        assert killer.kill_and_resume(phase, ranks, resumed_on).changed == []
