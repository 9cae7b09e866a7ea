import json
import re

import numpy as np
import pytest

import pmsossm
from tests.fits import NO_REFINEMENT, command, unbroken, write_run


@pytest.fixture
def fit():
    return unbroken(NO_REFINEMENT)


def test_a_pulse_gives_the_fitted_models_exact_response(fit, tmp_path):
    flags = ["--pulse", 10, 40, -3, "--parameter", "gain=1.5", "--set", "interval=0.5"]
    assert command("predict", fit, *flags, "-o", tmp_path / "step.csv").status == 0
    time, u, y = np.loadtxt(tmp_path / "step.csv", delimiter=",", skiprows=1).T
    tau = pmsossm.load_result(fit).values["tau"]
    rise = lambda start: np.where(time > start, 1 - np.exp(-(time - start) / tau), 0)  # noqa: E731
    assert (time[-1], u.min()) == (139.5, -3)
    np.testing.assert_allclose(y, -4.5 * (rise(10) - rise(40)), atol=1e-4)


def test_a_file_a_run_file_and_arrays_give_one_answer(fit, tmp_path):
    made = pmsossm.simulate(write_run(tmp_path), tmp_path / "new.csv", overrides=["seed=8"])
    (tmp_path / "new.toml").write_text('[[validation]]\nfile = "new.csv"\nsweeps = [1]\n')
    expected = pmsossm.predict(fit, made.recordings[1])
    recorded, predicted = made.recordings[1].observations["y"], expected.recordings[0].observations["y"]
    assert expected.scores["mean"]["y"]["rmse"] == pytest.approx(
        np.sqrt(np.mean((recorded - predicted) ** 2))
    )
    for words in ([tmp_path / "new.csv", "--set", "sweeps=[1]"], [tmp_path / "new.toml"]):
        assert (
            json.loads(command("predict", fit, *words, "--json").out)["scores"]["mean"]
            == expected.scores["mean"]
        )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--parameter", "gian=1"], "did you mean 'gain'"),
        (["--pulse", "5", "1", "1"], "must start before it ends"),
        (["--pulse", "1", "5", "1", "--input", "v"], "no input 'v'"),
        (["absent.csv"], "absent.csv"),
        (["absent.csv", "--pulse", "1", "5", "1"], "not both"),
        (["--set", "window=[0,5]"], "no file or stimulus"),
    ],
)
def test_bad_requests_are_named(fit, words, cause):
    ended = command("predict", fit, *words)
    assert (ended.status, cause in ended.err) == (2, True), ended.err


def test_no_output_takes_the_place_of_a_fit(fit, tmp_path):
    other = tmp_path / "other.h5"
    other.write_bytes(fit.read_bytes())
    for words in (
        ["predict", other, "-o", other, "--force"],
        ["predict", fit, "-o", other],
        ["simulate", write_run(tmp_path), "-o", other],
        ["summary", fit, "--csv", other],
        ["report", fit, "-o", other],
    ):
        assert (command(*words).status, other.read_bytes() == fit.read_bytes()) == (2, True), words


@pytest.mark.parametrize(
    ("table", "status", "words"),
    [
        ("t (ms),u (mV)\n0,0\n50,1\n100,0\n", 0, "only at its times, 50 ms apart"),
        ("t (ms),u (mV),response\n0,0,1\n1,1,2\n2,0,3\n", 0, "nothing is scored.*`signals.y.channel`"),
        ("u (mV),y (mV)\n0,1\n1,2\n0,3\n", 2, "^error: \\S*new.csv: .*`interval`.*--set KEY=VALUE"),
    ],
)
def test_a_doubtful_file_is_not_predicted_in_silence(fit, tmp_path, table, status, words):
    (tmp_path / "new.csv").write_text(table)
    ended = command("predict", fit, tmp_path / "new.csv")
    assert (ended.status, bool(re.search(words, ended.err))) == (status, True), ended.err
