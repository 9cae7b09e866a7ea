import itertools
import json
import shutil
import signal

import pytest

import pmsossm
from pmsossm.parallel.stopping import STOP, StopRequests
from tests.fits import MODEL, NO_REFINEMENT, assert_same_result, command, unbroken, write_run
from tests.mpi import run_cli, run_script

# The command, killed at the given call of a writer's method, counted from the start of a stage.
KILLED = """
    import itertools, os, signal, sys
    from pmsossm.cli.main import main
    from pmsossm.pipeline.controller import Controller
    from pmsossm.results.writer import ResultWriter

    stage, name, fatal, *words = sys.argv[1:]
    hook = "_finish" if stage == "finishing" else "_complete"
    begin, write, calls = getattr(Controller, hook), getattr(ResultWriter, name), itertools.count(1)

    def dying(*arguments):
        if next(calls) == int(fatal):
            os.kill(os.getpid(), signal.SIGKILL)
        return write(*arguments)

    def doomed(*arguments):
        if hook == "_finish" or arguments[1].stage == stage:
            setattr(ResultWriter, name, dying)
        return begin(*arguments)

    setattr(Controller, hook, doomed)
    main(words)
"""


def stop_at(monkeypatch, poll):
    polls = itertools.count(1)
    monkeypatch.setattr(StopRequests, "poll", lambda _: STOP * (next(polls) >= poll))


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """The words that resume a fit without refinement, which has taken 120 observations."""
    words = ["fit", write_run(tmp_path), "-o", tmp_path / "fit.h5", "--resume", "--set", NO_REFINEMENT]
    with monkeypatch.context() as patch:
        stop_at(patch, 120)
        assert command(*words).status == 75
    return words


def test_stops_in_every_stage_leave_no_trace(tmp_path, monkeypatch):
    expected, run, output, where = unbroken(), write_run(tmp_path), tmp_path / "fit.h5", []
    # The smoother polls at each of its 300 observations, and refinement after each round.
    for poll in itertools.chain([1, 3, 150, 146], itertools.repeat(None)):
        stop_at(monkeypatch, poll or (100 if "smoothing again" in where[-1] else 1))
        try:
            pmsossm.fit(run, output, resume=True)
        except pmsossm.Stopped as stop:
            where.append(str(stop))
        else:
            break
    for words in (
        "after 154 of",
        "before refining",
        "while refining",
        "before smoothing again",
        "while smoothing again",
        "before predicting",
    ):
        assert any(words in each for each in where), where
    assert_same_result(output, expected)


def test_a_stopped_run_says_so_and_resumes_on_other_ranks(stopped, tmp_path):
    summary = json.loads(command("summary", tmp_path / "fit.h5", "--json").out)
    path = pmsossm.load_result(unbroken(NO_REFINEMENT)).parameter_path("tau")
    assert (summary["complete"], summary["observations_done"]) == (False, 120)
    assert summary["parameters"]["tau"]["estimate"] == path.mean[119]
    assert "incomplete" in summary["warnings"][0]
    assert "incomplete" in command("summary", tmp_path / "fit.h5").out
    assert "resuming after 120" in run_cli(stopped, ranks=3).stderr
    assert_same_result(tmp_path / "fit.h5", unbroken(NO_REFINEMENT))


def test_the_time_limit_stops_a_run_that_still_gets_ahead(stopped):
    ended = command(*stopped, "--time-limit", "1e-6", "--set", "checkpoint.every=5")
    assert (ended.status, ended.out) == (75, "")
    assert "stopped by the time limit after 121 of 300" in ended.err


@pytest.mark.parametrize("with_checkpoint", [True, False])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("smoother.particles=300", "smoother.particles was 301 and is now 300"),
        ("parameters.gain=[0.5, 5]", "parameters.gain was [0.5, 4.0]"),
        ("simulate.seed=4", "the data of recording 0 differs"),
        ("model=other.toml", "the model differs"),
    ],
)
def test_a_changed_run_is_refused(stopped, tmp_path, change, words, with_checkpoint):
    (tmp_path / "other.toml").write_text(MODEL.replace("[1, 20]", "[1, 21]"))
    if not with_checkpoint:
        shutil.rmtree(tmp_path / "fit.h5.checkpoint")
    before = (tmp_path / "fit.h5").read_bytes()
    ended = command(*stopped, "--set", change)
    assert (ended.status, words in ended.err) == (2, True), ended.err
    assert (tmp_path / "fit.h5").read_bytes() == before


def test_resuming_a_complete_result_changes_nothing(stopped, tmp_path):
    first = command(*stopped)
    before = (tmp_path / "fit.h5").read_bytes()
    again = command(*stopped)
    assert (again.status, again.out, (tmp_path / "fit.h5").read_bytes()) == (0, first.out, before)
    assert command(*stopped, "--set", "seed=4").status == 2


def test_a_checkpoint_is_not_joined_to_a_result_that_lacks_its_rows(stopped, tmp_path, monkeypatch):
    output = tmp_path / "fit.h5"
    older = output.read_bytes()
    with monkeypatch.context() as patch:
        stop_at(patch, 50)
        command(*stopped)
    output.write_bytes(older)
    assert "holds 120 observations, but its checkpoint follows 170" in command(*stopped).err
    output.unlink()
    assert "is gone" in command(*stopped).err
    assert_same_result(output, unbroken(NO_REFINEMENT))


@pytest.mark.parametrize(
    "moment",
    [("smoothing", "_write", 3), ("smoothing again", "_write", 2), ("finishing", "_put_estimates", 1)],
    ids=["between rows", "in the second pass", "while finishing"],
)
def test_a_kill_during_a_write_leaves_a_result_that_opens_and_resumes(tmp_path, moment):
    words = ["fit", write_run(tmp_path), "-o", tmp_path / "fit.h5", "--resume"]
    killed = run_script(KILLED, arguments=[*moment, *words], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert json.loads(command("summary", tmp_path / "fit.h5", "--json").out)["complete"] is False
    assert command(*words).status == 0
    assert_same_result(tmp_path / "fit.h5", unbroken())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.h5", "leaky.toml", "run.toml"]
