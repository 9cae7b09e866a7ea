import numpy as np
import pytest

import pmsossm
from tests.fits import MODEL, command, write_run


@pytest.fixture
def simulate(tmp_path):
    write_run(tmp_path)
    return lambda **table: pmsossm.simulate(
        {"model": tmp_path / "leaky.toml", "simulate": {"dt": 0.01, **table}}
    )


def test_a_pulse_gives_the_exact_response(simulate):
    pulse = {"kind": "pulses", "pulses": [[10, 30, 3]]}
    made = simulate(duration=50, interval=0.1, noise=False, stimulus={"u": pulse}, parameters={"tau": 4})
    (recording,) = made.recordings
    t = recording.time
    rise = lambda start: np.where(t > start, 1 - np.exp(-(t - start) / 4), 0)  # noqa: E731
    np.testing.assert_array_equal(t, np.arange(500) / 10)
    np.testing.assert_allclose(recording.observations["y"], 6 * (rise(10) - rise(30)), atol=1e-6)
    assert made.parameters == {"tau": 4, "gain": 2, "sigma_x": 0.3, "sigma_y": 0.5}


def test_overlapping_pulses_add_to_the_baseline(simulate):
    pulses = {"kind": "pulses", "pulses": [[0.3, 0.9, 1], [0.6, 5, 10]], "baseline": -1}
    (recording,) = simulate(duration=1.2, interval=0.3, stimulus={"u": pulses}).recordings
    assert recording.inputs["u"].tolist() == [-1, 0, 10, 9]


def test_random_steps_fill_their_ranges(simulate):
    steps = {"kind": "steps", "amplitude": [2, 3], "duration": [4, 8]}
    (recording,) = simulate(duration=3000, interval=0.5, dt=0.5, stimulus={"u": steps}).recordings
    levels = recording.inputs["u"]
    lengths = np.diff(recording.time[np.flatnonzero(np.diff(levels))])
    assert (lengths.min(), lengths.max()) == (4, 8)
    assert lengths.mean() == pytest.approx(6, abs=0.2)
    assert 2 <= levels.min() < 2.02
    assert 2.98 < levels.max() <= 3


def test_both_noises_have_their_stated_size(simulate):
    made = simulate(duration=20_000, interval=2, dt=0.05, stimulus={"u": 0})
    x, y = made.states[0]["x"], made.recordings[0].observations["y"]
    assert x.std() == pytest.approx(0.3 * np.sqrt(5 / 2), rel=0.05)
    assert (y - x).std() == pytest.approx(0.5, rel=0.03)


def test_recordings_differ_from_each_other_and_repeat_with_the_seed(simulate):
    first, again, other = (simulate(duration=50, recordings=2, seed=seed) for seed in (1, 1, 2))
    signal = lambda made, index: made.recordings[index].observations["y"] - made.states[index]["x"]  # noqa: E731
    np.testing.assert_array_equal(signal(first, 1), signal(again, 1))
    for unrelated in (signal(first, 0), signal(other, 1)):
        assert abs(np.corrcoef(signal(first, 1), unrelated)[0, 1]) < 0.2
    assert not np.array_equal(*(each.inputs["u"] for each in first.recordings))


def test_settling_starts_from_rest(tmp_path):
    run = write_run(tmp_path, model=MODEL.replace("initial = [-1, 1]", "initial = 8"))
    made = pmsossm.simulate(run, overrides=["simulate.settle=5"])
    assert made.states[0]["x"][0] == pytest.approx(8 / np.e)


def test_a_slower_observation_has_gaps(simulate):
    (recording,) = simulate(duration=3, interval=0.1, intervals={"y": 0.7}).recordings
    assert recording.time[np.isfinite(recording.observations["y"])].tolist() == [0, 0.7, 1.4, 2.1, 2.8]


def test_a_run_with_only_recordings_lends_their_stimulus(tmp_path):
    (tmp_path / "cell.csv").write_text("time (ms),u (V)\n0,0.001\n1,0.002\n3,-0.004\n")
    run = write_run(tmp_path, 'model = "leaky.toml"\n[[recordings]]\nfile = "cell.csv"\n')
    (recording,) = pmsossm.simulate(run).recordings
    assert recording.time.tolist() == [0, 1, 3]
    np.testing.assert_allclose(recording.inputs["u"], [1, 2, -4])
    ended = command("simulate", run, "-o", tmp_path / "cell.csv")
    assert (ended.status, "an input of the same command" in ended.err) == (2, True)
    assert (tmp_path / "cell.csv").read_text().endswith("-0.004\n")


def test_a_run_may_name_the_file_that_is_yet_to_be_made(tmp_path):
    run = write_run(tmp_path, 'model = "leaky.toml"\n[[recordings]]\nfile = "data.csv"\n')
    assert command("simulate", run, "-o", tmp_path / "data.csv").status == 0
    lines = (tmp_path / "data.csv").read_text().splitlines()
    assert (lines[0], len(lines)) == ("time (ms),u (mV),y (mV)", 10_001)


@pytest.mark.parametrize(
    ("table", "error", "words"),
    [
        ({"duration": 1e15}, pmsossm.InputError, "GB of memory"),
        ({"dt": 1e-12}, pmsossm.InputError, "simulate.dt"),
        ({"parameters": {"tau": -0.01}}, pmsossm.RunError, r"x is not finite at \d"),
    ],
)
def test_what_cannot_be_simulated_is_named(simulate, table, error, words):
    with pytest.raises(error, match=words):
        simulate(**table)


def test_parameters_without_a_value_are_named():
    with pytest.raises(pmsossm.InputError, match=r"none for C_m, .*\[simulate.parameters\]"):
        pmsossm.simulate({"model": "generic"})
