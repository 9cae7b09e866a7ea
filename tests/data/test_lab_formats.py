"""The same cell in each lab format, with the traps that other labs' files hold."""

import sys

import h5py
import numpy as np
import pytest

from pmsossm.data.inspect import inspect_file
from tests.data.helpers import MILLIVOLTS, PICOAMPERES, TIME, assert_cell, load, refusal
from tests.data.lab_files import (
    add_series,
    igor_wave,
    nwb_file,
    write_abf1,
    write_atf,
    write_pxp,
    write_smr,
)

BOTH = [("Vm", "pA", PICOAMPERES), ("Im", "mV", MILLIVOLTS)]
VOLTAGE = [("IN 0", "mV", MILLIVOLTS)]
STEP = 0.0101  # 16-bit files here store steps of 0.02
RESPONSE, STIMULUS = "CurrentClampSeries", "CurrentClampStimulusSeries"


def test_abf_prefers_the_recorded_current_and_can_take_the_command(tmp_path):
    command = {"unit": "pA", "epochs": [(1, 0, 0, 47), (1, 7, 1, 100)]}
    path = write_abf1(tmp_path / "a.abf", BOTH, command=command)
    assert_cell(load(path), within=STEP)
    assert load(path, signals={"I_ext": {"channel": "Cmd 0"}})[2].inputs["I_ext"].max() == 0.009


def test_abf_1_epochs_start_from_the_holding_level(tmp_path):
    command = {"unit": "pA", "holding": -20, "epochs": [(1, 30, 0, 47), (1, -50, 100, 100)]}
    recordings = load(write_abf1(tmp_path / "a.abf", VOLTAGE, command=command))
    expected = np.repeat([-20, 30, 150, -20], [200 // 64, 47, 100, 50])
    np.testing.assert_allclose(recordings[2].inputs["I_ext"] * 1000, expected)


def test_abf_warns_of_a_current_channel_that_was_not_connected(tmp_path):
    command = {"unit": "pA", "epochs": [(1, 0, 0, 47), (1, 100, 0, 100)]}
    path = write_abf1(tmp_path / "a.abf", [*VOLTAGE, ("IN 1", "pA", PICOAMPERES * 0 + 4)], command=command)
    assert "`signals.I_ext.channel = 2`" in load(path)[0].warnings[0]


@pytest.mark.parametrize(("sweep", "played"), [(0, [0, 1, 2]), (2, [1, 1, 1]), (-1, [1, 2, 2])])
def test_abf_plays_its_stimulus_file_scaled(tmp_path, sweep, played):
    write_atf(tmp_path / "noise.atf", TIME / 1000, [("OUT", "mV", (PICOAMPERES - 5) / 2)])
    command = {"unit": "pA", "file": r"C:\Protocols\Noise.ATF", "scale": 2, "offset": 5, "sweep": sweep}
    recordings = load(write_abf1(tmp_path / "a.abf", VOLTAGE, command=command))
    np.testing.assert_allclose([each.inputs["I_ext"] * 1000 for each in recordings], PICOAMPERES[played])


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (None, "stimulus is missing"),
        ({"unit": "mV", "epochs": [(1, 10, 0, 100)]}, "stimulus is missing"),
        ({"unit": "pA", "epochs": [(1, 10, 0, 100)], "user_list": (21, "a, b", 0)}, "user list"),
        ({"unit": "pA", "epochs": [(3, 10, 0, 100)]}, "cannot be rebuilt"),
    ],
)
def test_abf_never_invents_a_stimulus(tmp_path, command, words):
    message = refusal(write_abf1(tmp_path / "a.abf", VOLTAGE, command=command))
    assert words in message
    assert "`signals.I_ext.file`" in message


def test_abf_voltage_that_follows_a_ramp_command_is_clamped(tmp_path):
    ramp = np.concatenate([np.full(3, -70), np.linspace(-70, -20, 100), np.full(97, -70)])
    channels = [("Im", "pA", PICOAMPERES), ("Vm", "mV", np.tile(ramp, (3, 1)))]
    command = {"unit": "mV", "holding": -70, "epochs": [(2, -20, 0, 100)]}
    assert "voltage clamp" in refusal(write_abf1(tmp_path / "a.abf", channels, command=command))


def test_abf_rate_lengths_and_micro_sign(tmp_path):
    lengths = [200, 120, 50]
    volts = [values[:length] for values, length in zip(MILLIVOLTS, lengths, strict=True)]
    channels = [("V", "mV", volts), ("I", "\u00b5A", [np.full(length, 0.02) for length in lengths])]
    path = write_abf1(tmp_path / "a.abf", channels, microseconds=30, lengths=lengths)
    recordings = load(path, check_values=False)
    assert [each.time.size for each in recordings] == lengths
    assert recordings[0].time[100] == pytest.approx(3, rel=1e-12)
    assert recordings[1].inputs["I_ext"][0] == pytest.approx(20)
    np.testing.assert_allclose(recordings[2].observations["V"], volts[2], atol=STEP)


def test_abf_with_the_short_header_that_pyabf_writes(tmp_path):
    from pyabf.abfWriter import writeABF1

    writeABF1(np.tile(MILLIVOLTS, 10), str(tmp_path / "a.abf"), 10_000, units="mV")
    recordings = load(tmp_path / "a.abf", signals={"I_ext": {"value": 0}})
    np.testing.assert_allclose(recordings[1].observations["V"][:200], MILLIVOLTS[1], atol=0.04)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("version", "units", "clock"),
    [(5, ("V", "A"), (1e-4, "s")), (5, ("volts", "amperes"), (1e-4, "")), (2, ("V", "A"), (0.1, "ms"))],
)
def test_igor(tmp_path, order, version, units, clock):
    for name, values, unit in (("v", MILLIVOLTS[0] / 1e3, units[0]), ("i", PICOAMPERES[0] / 1e12, units[1])):
        (tmp_path / f"{name}.ibw").write_bytes(
            igor_wave(name, values, unit, *clock, version=version, order=order)
        )
    assert_cell(load(tmp_path, signals={"V": {"file": "v.ibw"}, "I_ext": {"file": "i.ibw"}}), [0], 1e-4)
    report = inspect_file(tmp_path / "v.ibw")
    assert "problem" not in report
    assert report["voltage_mV"]["min"] == pytest.approx(MILLIVOLTS[0].min())
    assert "stimulus is missing" in refusal(tmp_path / "v.ibw")


@pytest.mark.parametrize(("step", "words"), [(0.1, "`time_unit"), (1, "`interval`")])
def test_igor_scaling_in_doubt(tmp_path, step, words):
    (tmp_path / "v.ibw").write_bytes(igor_wave("v", MILLIVOLTS[0], "mV", step, ""))
    assert words in refusal(tmp_path / "v.ibw", signals={"I_ext": {"value": 0}})


def test_igor_experiment_with_sweeps_as_columns(tmp_path):
    waves = [igor_wave(name, values.T, unit, 1e-4, double=True) for name, unit, values in BOTH]
    assert_cell(load(write_pxp(tmp_path / "a.pxp", waves)))


def test_spike2_pauses_make_sweeps_and_channels_keep_their_rates(tmp_path):
    starts = [50_000, 80_000, 95_000]
    channels = [
        ("Vm", "mV", 10, list(zip(starts, MILLIVOLTS, strict=True))),
        (
            "Im",
            "pA",
            50,
            [(start + 5, values[::5]) for start, values in zip(starts, PICOAMPERES, strict=True)],
        ),
    ]
    assert_cell(load(write_smr(tmp_path / "a.smr", channels)), within=STEP)


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize(
    "units", [("volts", "amperes"), ("V", "A"), (np.bytes_("volt"), np.bytes_("ampere"))]
)
def test_nwb_conversion_offset_and_sweep_order(tmp_path, numbered, units):
    with nwb_file(tmp_path / "a.nwb") as file:
        for sweep, number in enumerate((2, 10, 11)):
            keys = {"sweep": number if numbered else None, "start": 7.3 * number}
            counts = np.round((MILLIVOLTS[sweep] + 60) * 100).astype(np.int16)
            add_series(
                file,
                f"data_{number}",
                RESPONSE,
                counts,
                units[0],
                conversion=np.float32(1e-5),
                offset=-0.06,
                **keys,
            )
            add_series(
                file, f"stim_{number}", STIMULUS, PICOAMPERES[sweep], units[1], conversion=1e-12, **keys
            )
    assert_cell(load(tmp_path / "a.nwb"))


def test_nwb_pairs_by_sweep_number_and_leaves_out_voltage_clamp(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as file:
        add_series(file, "seal", "VoltageClampSeries", PICOAMPERES[0] / 1e12, "amperes", sweep=0)
        add_series(file, "seal", "VoltageClampStimulusSeries", MILLIVOLTS[0] / 1e3, "volts", sweep=0)
    assert "voltage clamp" in refusal(tmp_path / "a.nwb")
    with h5py.File(tmp_path / "a.nwb", "a") as file:
        for sweep in range(3):
            keys = {"sweep": sweep + 1, "times": 100 + sweep + TIME / 1000, "electrode": f"e{sweep}"}
            group = add_series(file, "cab"[sweep], RESPONSE, MILLIVOLTS[sweep] / 1e3, "volts", **keys)
            add_series(file, "zyx"[sweep], STIMULUS, PICOAMPERES[sweep] / 1e12, "amperes", **keys)
        group["bias_current"] = -2e-11
    recordings = load(tmp_path / "a.nwb")
    assert_cell(recordings)
    assert "voltage-clamp" in recordings[0].warnings[0]
    assert '"-20 pA"' in recordings[0].warnings[1]


def test_nwb_table_of_recordings_outranks_names(tmp_path):
    row = np.dtype([("idx_start", "i4"), ("count", "i4"), ("timeseries", h5py.ref_dtype)])
    with nwb_file(tmp_path / "a.nwb") as file:
        response = add_series(file, "all", RESPONSE, MILLIVOLTS.ravel() / 1e3, "volts")
        stimuli = [
            add_series(file, f"s{2 - k}", STIMULUS, PICOAMPERES[k] / 1e12, "amperes") for k in range(3)
        ]
        tables = file.create_group("general/intracellular_ephys/intracellular_recordings")
        tables["responses/response"] = np.array([(200 * k, 200, response.ref) for k in range(3)], row)
        tables["stimuli/stimulus"] = np.array([(0, 200, each.ref) for each in stimuli], row)
    assert_cell(load(tmp_path / "a.nwb"))


def test_nwb_padding_and_sweeps_without_a_stimulus(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as file:
        for sweep, fill in enumerate((0, np.nan, 0)):
            padded = np.append(MILLIVOLTS[sweep] - 5, np.full(70, fill))
            kind = "IZeroClampSeries" if sweep == 2 else RESPONSE
            add_series(file, f"r{sweep}", kind, padded, "volts", sweep=sweep, conversion=1e-3, offset=0.005)
        add_series(file, "s1", STIMULUS, np.append(PICOAMPERES[1], np.zeros(70)), "pA", sweep=1)
    assert "sweep 0: this sweep lacks the stimulus" in refusal(tmp_path / "a.nwb")
    stepped, resting = load(tmp_path / "a.nwb", sweeps=(1, 2))
    assert_cell([stepped], [1])
    assert resting.inputs["I_ext"].tolist() == [0] * 200


def test_nwb_two_cells_need_a_choice(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as file:
        for cell in range(2):
            keys = {"sweep": 4, "electrode": f"cell{cell}"}
            add_series(file, f"r{cell}", RESPONSE, MILLIVOLTS[cell], "mV", **keys)
            add_series(file, f"s{1 - cell}", STIMULUS, PICOAMPERES[cell], "pA", **keys)
    assert "`signals.V.channel`" in refusal(tmp_path / "a.nwb")
    signals = {"V": {"channel": "cell1/response"}, "I_ext": {"channel": "cell1/stimulus"}}
    assert_cell(load(tmp_path / "a.nwb", signals=signals), [1])


@pytest.mark.parametrize("suffix", ["abf", "ibw", "smr", "nwb", "mat", "npz", "npy", "bin", "xlsx"])
def test_a_file_that_is_not_what_its_name_says(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    path.write_bytes(b"\x01\x02\0\0" * 3)
    assert path.name in refusal(path)
    assert path.name in inspect_file(path)["problem"]


def test_a_file_cut_short(tmp_path):
    path = write_abf1(tmp_path / "a.abf", BOTH)
    path.write_bytes(path.read_bytes()[:7000])
    assert "cut short" in refusal(path)


def test_the_content_outranks_the_name(tmp_path):
    assert_cell(load(write_abf1(tmp_path / "a.dat", BOTH)), within=STEP)


def test_a_missing_extra_gives_the_command_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "igor2", None)
    monkeypatch.delitem(sys.modules, "pmsossm.data.formats.igor", raising=False)
    (tmp_path / "v.ibw").write_bytes(igor_wave("v", MILLIVOLTS[0], "mV", 1e-4))
    assert "pip install 'pmsossm[formats]'" in refusal(tmp_path / "v.ibw")
