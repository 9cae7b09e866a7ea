import json
import re
import tomllib

import pytest

import pmsossm
from pmsossm.cli.arguments import build_parser, seconds
from pmsossm.model.load import builtin_names
from pmsossm.settings.load import parse_settings
from tests.fits import NO_REFINEMENT, command, unbroken, write_run
from tests.manual import ROOT
from tests.mpi import run_cli

CELL = "time (ms),I_ext (pA),V (mV)\n" + "".join(
    f"{k / 10},{50 * (k > 20)},{-65 + k % 7}\n" for k in range(200)
)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_summary_has_the_keys_of_the_interface():
    summary = strict_json(command("summary", unbroken(), "--json").out)
    tau = summary["parameters"]["tau"]
    assert summary["complete"] is True
    assert (tau["interval"][0] < tau["estimate"] < tau["interval"][1], tau["unit"]) == (True, "ms")
    assert (type(summary["log_likelihood"]), type(summary["warnings"])) == (float, list)
    timing = summary["timing"]
    assert 0 < timing["smoother_seconds"] < timing["total_seconds"] - timing["compile_seconds"]


def test_the_quick_start_shows_the_truth_beside_the_estimates():
    ended = command("fit", ROOT / "configs/quickstart.toml", "-o", "fit.h5", "--set", "simulate.duration=150")
    assert ended.status == 0, ended.err
    estimate, low, high = map(
        float, re.search(r"^G_K +(\S+) +(\S+) to (\S+) +36 ", ended.out, re.MULTILINE).groups()
    )
    assert low < estimate < high
    assert estimate == pytest.approx(36, rel=0.1)
    assert "Spikes of V" in command("summary", "fit.h5").out
    assert "Rate (Hz)" in command("predict", "fit.h5").out


def test_report_writes_beside_the_result(tmp_path):
    (tmp_path / "fit.h5").write_bytes(unbroken(NO_REFINEMENT).read_bytes())
    assert command("report", "fit.h5") == (0, "wrote fit.html\n", "")
    assert "data:image/png" in (tmp_path / "fit.html").read_text()


def test_inspect_prints_json_even_where_it_cannot_choose(tmp_path):
    (tmp_path / "cell.csv").write_text(CELL)
    found = strict_json(command("inspect", "cell.csv", "--json").out)
    assert (found["sweeps"], found["voltage_mV"]["min"], found["current_nA"]["max"]) == (1, -65, 0.05)
    (tmp_path / "bare.csv").write_text("1,2,3\n2,2,4\n3,2,5\n")
    ended = command("inspect", "bare.csv", "--json")
    assert (ended.status, ended.err) == (2, f"error: {strict_json(ended.out)['problem']}\n")


def test_check_describes_the_fit_and_writes_nothing(tmp_path):
    run = write_run(tmp_path)
    found = strict_json(command("check", run, "--json", "--ranks", "2").out)
    assert (found["particles"], found["ranks"], list(found["parameters"])) == (301, 2, ["tau", "gain"])
    assert [each["samples"] for each in found["recordings"]] == [300, 300]
    assert "per rank" in command("check", run).out
    too_many = command("check", run, "--set", "smoother.particles=1e11")
    assert (too_many.status, "memory" in too_many.err) == (2, True)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("name", [*builtin_names(), "model", "anything.toml"])
def test_every_starting_file_is_valid(name, tmp_path):
    (tmp_path / "my 'cell'.csv").write_text(CELL)
    flags = ["--recording", "my 'cell'.csv", "--copy-model"] if name == "generic" else []
    assert command("init", name, *flags).status == 0
    path = tmp_path / f"{name.removesuffix('.toml')}.toml"
    assert command("check", path).status == 0
    assert "--force" in command("init", name).err


def test_init_says_what_the_recording_lacks_and_what_a_name_may_have_meant(tmp_path):
    (tmp_path / "cell.csv").write_text(CELL)
    assert command("init", "good", "--recording", "cell.csv").err == ""
    (tmp_path / "cell.csv").write_text(CELL.replace("V (mV)", "V"))
    ended = command("init", "bad", "--recording", "cell.csv")
    assert (ended.status, "`signals.V.unit`" in ended.err) == (0, True)
    assert "'motoneuron'" in command("init", "motoneuorn").err


def test_the_commented_keys_of_a_starting_file_are_real_and_its_defaults_true(tmp_path):
    command("init", "generic")
    text = (tmp_path / "generic.toml").read_text()
    opened = re.sub(r"^# (?=[\w.]+ = |\[\[validation)", "", text, flags=re.MULTILINE)
    assert {"validation", "checkpoint"} <= tomllib.loads(opened).keys()
    plain, full = parse_settings(text, "plain"), parse_settings(opened, "full")
    assert full.smoother.model_copy(update={"particles": None}) == plain.smoother
    assert (full.refine, full.checkpoint) == (plain.refine, plain.checkpoint)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fti run.toml", "did you mean 'fit'"),
        ("fit run.toml", "-o/--output"),
        ("fit run.toml -o fit.h5 --resum", "did you mean '--resume'"),
        ("fit run.toml -o fit.h5 --time-limit 10:00", "11:30:00"),
        ("fit absent.toml -o fit.h5", "absent.toml: cannot read"),
        ("fit run.toml -o absent/fit.h5", "does not exist"),
        ("fit run.toml -o .", "folder"),
        ("fit run.toml -o leaky.toml --force", "an input of the same command"),
        ("fit run.toml -o fit.h5 --set smoother.partcles=5", "did you mean 'particles'"),
        ("fit cell.abf -o fit.h5", "init NAME --recording"),
        ("fit bare.toml -o fit.h5", "nothing to fit"),
        ("check bare.toml", "nothing to fit"),
        ("simulate run.toml -o data.txt", ".csv"),
        ("summary run.toml", "not a result"),
        ("init cell --recording absent.abf", "absent.abf"),
    ],
)
def test_bad_input_is_one_line_and_leaves_no_file(tmp_path, words, cause):
    write_run(tmp_path)
    (tmp_path / "bare.toml").write_text('model = "hh"')
    ended = command(*words.split())
    assert (ended.status, ended.out, ended.err.count("\n")) == (2, "", 1)
    assert ended.err.startswith("error: ")
    assert cause in ended.err
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("flag", ["--resum", "--set=parameters.tau=[9,1]"])
def test_several_ranks_refuse_bad_input_once(tmp_path, flag):
    done = run_cli(["fit", write_run(tmp_path), "-o", "fit.h5", flag], ranks=2, check=False)
    assert (done.returncode, done.stderr.count("error: "), "Traceback" in done.stderr) == (2, 1, False)


def test_a_command_of_one_process_answers_once_on_several_ranks():
    assert strict_json(run_cli(["summary", unbroken(NO_REFINEMENT), "--json"], ranks=2).stdout)["complete"]


def test_time_limits_read_as_schedulers_write_them():
    written = {"90": 90, "1.5m": 90, "12h": 43_200, "11:30:00": 41_400, "2-01:00:05": 176_405}
    assert {text: seconds(text) for text in written} == written


def test_help_explains_every_argument():
    for name, parser in build_parser()[1].items():
        assert all(action.help for action in parser._actions)
        assert command(name, "--help").status == 0
    assert command("--version").out == f"pmsossm {pmsossm.__version__}\n"
    assert f"\nversion: {pmsossm.__version__}\n" in (ROOT / "CITATION.cff").read_text()
