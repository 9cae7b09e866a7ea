"""The keys of a `[[recordings]]` table, the choice of channels, and the refusals."""

import numpy as np
import pytest

from pmsossm.data.inspect import format_inspection, inspect_file
from pmsossm.data.load import files_of, recording_from_arrays
from pmsossm.data.spec import RecordingSpec, SignalSpec
from pmsossm.errors import InputError
from tests import manual
from tests.data.helpers import (
    CELL,
    MILLIVOLTS,
    PATCH,
    PICOAMPERES,
    TIME,
    assert_cell,
    load,
    model_of,
    refusal,
    table,
)

HEADER = "time (ms),I (pA),Vm (mV)"
V, I = MILLIVOLTS[0], PICOAMPERES[0]  # noqa: E741
TWO_SITES = model_of(
    {"I_soma": 'unit = "nA"', "I_dend": 'unit = "nA", value = 0.25'}, {"V_soma": "mV", "V_dend": "mV"}
)
TWO_FILES = {"V": {"file": "v.dat", "unit": "mV"}, "I_ext": {"file": "i.dat", "unit": "pA"}}


@pytest.fixture
def path(tmp_path):
    return table(tmp_path / "cell.csv", HEADER, TIME, I, V)


def test_window_is_half_open_whatever_the_rounding(path):
    table(path, "time (s),I (pA),Vm (mV)", np.arange(200) * 1e-4, I, V)
    (recording,) = load(path, window=(0.3, 2.9))
    np.testing.assert_array_equal(recording.observations["V"], V[3:29])


@pytest.mark.parametrize("seed", range(8))
def test_resampling_picks_observations_and_conserves_charge(path, seed):
    rng = np.random.default_rng(seed)
    time = TIME if seed % 2 else np.cumsum(rng.uniform(0.02, 0.3, 200))
    current, spacing = rng.normal(0, 200, 200), rng.uniform(0.3, 2)
    (recording,) = load(table(path, HEADER, time, current, V), resample=spacing)
    grid = np.arange(time[0], time[-1], spacing)
    picked = np.unique(np.searchsorted(time, grid - 1e-4))
    np.testing.assert_array_equal(recording.time, time[picked])
    np.testing.assert_array_equal(recording.observations["V"], V[picked])
    charge = np.append(0, np.cumsum(current[:-1] * np.diff(time)))
    given = np.append(0, np.cumsum(recording.inputs["I_ext"][:-1] * 1000 * np.diff(recording.time)))
    np.testing.assert_allclose(given, charge[picked], atol=1e-9)


def test_resampling_keeps_steps_exact_and_never_adds_samples(path):
    assert load(path, resample=0.5)[0].inputs["I_ext"].tolist() == (I[::5] / 1000).tolist()
    (recording,) = load(path, resample=0.01)
    assert_cell([recording], [0])
    assert "finer than the recording" in recording.warnings[0]


def test_signals_at_their_own_rates(tmp_path):
    table(tmp_path / "v.dat", "", V)
    table(tmp_path / "i.dat", "", np.repeat(I, 2) + np.tile([3, -3], 200))
    assert "`signals.V.interval`" in refusal(tmp_path, signals=TWO_FILES, interval=0.1)
    faster = TWO_FILES | {"I_ext": TWO_FILES["I_ext"] | {"interval": 0.05}}
    assert_cell(load(tmp_path, signals=faster, interval=0.1), [0])
    table(tmp_path / "i.dat", "", I[:150])
    assert "`window`" in refusal(tmp_path, signals=TWO_FILES, interval=0.1)
    assert load(tmp_path, signals=TWO_FILES, interval=0.1, window=(0, 15))[0].time.size == 150


def test_observations_on_different_clocks_leave_gaps(tmp_path):
    table(tmp_path / "a.csv", "t (ms),x (mV)", [0, 1, 2], [-60, -61, -62])
    table(tmp_path / "b.csv", "t (ms),x (mV)", [0, 1.5], [-50, -51])
    signals = {"V_soma": {"file": "a.csv"}, "V_dend": {"file": "b.csv"}, "I_soma": {"value": 0}}
    (recording,) = load(tmp_path, TWO_SITES, signals=signals)
    assert recording.time.tolist() == [0, 1, 1.5, 2]
    np.testing.assert_array_equal(recording.observations["V_dend"], [-50, np.nan, -51, np.nan])


@pytest.mark.parametrize(("time", "fill"), [("runs", 0), ("runs", "nan"), (0, 0), ("nan", "nan")])
def test_padding(path, time, fill):
    more = [20 + k / 10 if time == "runs" else time for k in range(30)]
    table(path, HEADER, [*TIME, *more], [*I, *[fill] * 30], [*V, *[fill] * 30])
    assert_cell(load(path), [0])
    if (time, fill) == ("runs", 0):
        assert load(path, padding="keep")[0].time.size == 230


def test_zeros_that_are_data_stay(path):
    counts = model_of({}, {"n": ""})
    assert load(table(path, "time (ms),n", range(5), [9, 30, 0, 0, 0]), counts)[0].time.size == 5
    decay = model_of({}, {"y": "mV"})
    assert load(table(path, "time (ms),y (mV)", range(5), [0.2, 0.1, 0, 0, 0]), decay)[0].time.size == 5


def test_scale_offset_and_junction_potential(path):
    signals = {"V": {"offset": "0.002 V"}, "I_ext": {"scale": -2, "offset": 0.5}}
    (recording,) = load(path, signals=signals, junction_potential=14)
    np.testing.assert_allclose(recording.observations["V"], V - 12)
    np.testing.assert_allclose(recording.inputs["I_ext"], 0.5 - I / 500)


def test_area(path):
    assert "`area" in refusal(path, PATCH)
    # 100 pA over 1000 um^2 is 10 uA/cm^2.
    np.testing.assert_allclose(load(path, PATCH, area="1000 \u00b5m\u00b2")[0].inputs["I_ext"], I / 10)
    table(path, "time (ms),I_ext (uA/cm^2),V (mV)", TIME, I / 10, V)
    assert_cell(load(path, area="1e-5 cm2"), [0])
    assert inspect_file(path)["current_uA_per_cm2"] == {"min": -5, "max": 1}


def test_names_settle_what_units_cannot(path):
    table(path, "t (ms),v_dend (mV),I (pA),V_soma (mV)", TIME, V - 5, I, V)
    (recording,) = load(path, TWO_SITES)
    np.testing.assert_array_equal(recording.observations["V_dend"], V - 5)
    np.testing.assert_array_equal(recording.inputs["I_soma"], I / 1000)
    assert recording.inputs["I_dend"].tolist() == [0.25] * 200
    assert "cannot tell which channel is V" in refusal(path)
    assert "cannot tell" in inspect_file(path)["problem"]
    assert_cell(load(path, signals={"V": {"channel": "V_soma (mV)"}}), [0])
    assert_cell(load(path, signals={"V": {"channel": 3}}), [0])
    assert "cannot tell which channel is V_soma" in refusal(table(path, HEADER, TIME, I, V), TWO_SITES)


def test_a_trigger_line_in_volts_is_passed_over_with_a_warning(path):
    (recording,) = load(table(path, "t (ms),TTL (V),I (pA),Vm (mV)", TIME, 5 * (I < 0), I, V))
    assert_cell([recording], [0])
    assert "only 3 'Vm' (mV) looks like" in recording.warnings[0]


def test_a_stimulus_alone(path):
    table(path, "time (ms),I (pA)", TIME, I)
    assert "no recorded voltage" in refusal(path)
    assert "voltage clamp" not in refusal(path)
    (recording,) = load(path, need_observations=False)
    assert np.isnan(recording.observations["V"]).all()
    np.testing.assert_array_equal(recording.inputs["I_ext"], I / 1000)


def test_a_missing_stimulus(path):
    message = refusal(table(path, "time (ms),V (mV)", TIME, V))
    assert "stimulus is missing" in message
    assert "`signals.I_ext.value`" in message
    assert load(path, signals={"I_ext": {"value": 50, "unit": "pA"}})[0].inputs["I_ext"][7] == 0.05
    assert "stimulus is missing" in refusal(table(path, "", V), interval=0.1, signals={"V": {"unit": "mV"}})


@pytest.mark.parametrize(
    ("header", "factors", "words"),
    [
        (HEADER, (1, 1, 1e-3), '`signals.V.unit = "V"`'),
        (HEADER, (1, 1, 1e3), '`signals.V.unit = "uV"`'),
        (HEADER, (1, 1, 10), "`signals.V.scale`"),
        ("t (ms),I (pA),V (V)", (1, 1, 1), '`signals.V.unit = "mV"`'),
        ("t (ms),I (nA),V (mV)", (1, 1, 1), "`signals.I_ext.unit`"),
        ("t (ms),I (A),V (mV)", (1, 1, 1), "`signals.I_ext.unit`"),
        (HEADER, (1, 1e-12, 1), "`signals.I_ext.unit`"),
        (HEADER, (1e-3, 1, 1), "`time_unit`"),
        ("t (s),I (pA),V (mV)", (1, 1, 1), "`time_unit`"),
    ],
)
def test_values_implausible_for_their_unit(path, header, factors, words):
    table(path, header, TIME * factors[0], I * factors[1], V * factors[2])
    assert words in refusal(path)
    assert words in inspect_file(path)["problem"]
    assert len(load(path, check_values=False)) == 1


def test_a_model_that_is_no_membrane_may_have_any_values(path):
    linear = model_of({"u": 'unit = "mV"'}, {"y": "mV"})
    (recording,) = load(table(path, "time (ms),u (mV),y (mV)", TIME, I, V / 1000), linear)
    np.testing.assert_array_equal(recording.observations["y"], V / 1000)


def test_voltage_clamp_with_both_signals_recorded(path):
    time, rng = np.arange(600) / 10, np.random.default_rng(0)
    on = time >= 20
    current = on * (40 + 900 * np.exp(-np.abs(time - 20) / 0.8)) + rng.normal(0, 3, 600)
    assert "voltage clamp" in refusal(
        table(path, HEADER, time, current, -70 + 10 * on + rng.normal(0, 0.1, 600))
    )


def test_voltage_clamp_without_transients(path):
    time, rng = np.arange(3000) / 10, np.random.default_rng(0)
    on, noise = (time >= 100) & (time < 200), rng.normal(size=(2, 3000))
    assert "exact steps" in refusal(table(path, HEADER, time, 50 * on + noise[0], -70 + 10 * on))
    assert "stays still" in refusal(table(path, HEADER, time, -150 * on + noise[0], -70 + noise[1] / 5))


@pytest.mark.parametrize("noise", [0, 2])
def test_a_fast_membrane_under_random_steps_is_not_voltage_clamp(tmp_path, noise):
    rng = np.random.default_rng(1)
    current = np.repeat(rng.uniform(-200, 200, 400), rng.integers(1, 200, 400))
    voltage = -65 + np.convolve(current, 0.05 * 0.5 ** np.arange(30))[: current.size]
    np.savez(tmp_path / "a.npz", fs=1e4, V_mV=voltage, I_pA=current + rng.normal(0, noise, current.size))
    assert load(tmp_path / "a.npz")[0].warnings == ()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweeps": (1,)}, "only sweep 0"),
        ({"window": (50, 60)}, "runs from 0 to 19.9 ms"),
        ({"resample": 100.0}, "leaves one sample"),
        ({"interval": 1e-4}, "in ms, not seconds"),
        ({"signals": {"I_ex": {}}}, "did you mean 'I_ext'?"),
        ({"signals": {"V": {"value": 1}}}, "only an input"),
        ({"signals": {"V": {"channel": "Vmm"}}}, "did you mean 'Vm'?"),
        ({"signals": {"V": {"channel": 1}, "I_ext": {"channel": 1}}}, "both channel"),
        ({"signals": {"V": {"unit": "pA"}}}, "a unit of current"),
        ({"signals": {"V": {"offset": "3 pA"}}}, "`signals.V.offset`"),
        ({"signals": {"V": {"file": "cel.csv"}}}, "no such file; did you mean 'cell.csv'?"),
        ({"signals": {"V": {"file": "."}}}, "a folder"),
        ({"area": "12"}, "`area`"),
        ({"area": "-1 um^2"}, "above 0"),
        ({"encoding": "klingon"}, "`encoding"),
        ({"time": "clock"}, "no column is named 'clock'"),
    ],
)
def test_wrong_keys(path, keys, words):
    assert words in refusal(path, **keys)


def test_files_of(tmp_path):
    spec = RecordingSpec(file="a.csv", signals={"V": {"file": "a.csv"}, "I_ext": {"file": "b.csv"}})
    assert files_of(spec, tmp_path) == [tmp_path / "a.csv", tmp_path / "b.csv"]


def test_arrays():
    masked = np.ma.array([-60, -61], mask=[0, 1])
    recording = recording_from_arrays(TWO_SITES, [0, 1], {"I_soma": 2, "V_soma": masked}, "data")
    assert {name: list(each) for name, each in recording.inputs.items()} == {
        "I_soma": [2, 2],
        "I_dend": [0.25] * 2,
    }
    np.testing.assert_array_equal(recording.observations["V_soma"], [-60, np.nan])
    for time, signals, words in (
        ([0, 0], {"I_ext": 0}, "must increase"),
        ([0, 1], {"V": [1, 2]}, "I_ext is missing"),
        ([0, 1], {"I_ext": [0, np.nan]}, r"I_ext\[1\] is nan"),
        ([0, 1], {"I_ext": 0, "V": [1]}, "shape"),
        ([0, 1], {"I_ext": "a"}, "real numbers"),
    ):
        with pytest.raises(InputError, match=f"^data: .*{words}"):
            recording_from_arrays(CELL, time, signals, "data")


def test_inspection(path):
    report = inspect_file(path)
    assert (report["sweeps"], report["current_nA"]) == (1, {"min": -0.05, "max": 0.01})
    assert [channel["used_as"] for channel in report["channels"]] == ["current", "voltage"]
    assert "1 sweep of 20 ms, sampled every 0.1 ms" in format_inspection(report)


def test_the_manual_lists_every_key():
    page = manual.page("recordings.md")
    assert set(manual.rows(page, "Keys of a recording")) == set(RecordingSpec.model_fields)
    assert set(manual.rows(page, "Keys of a signal")) == set(SignalSpec.model_fields)
