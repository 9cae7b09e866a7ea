"""Other labs' files, against the check values that came with them."""

import json
import shutil

import numpy as np
import pytest

from pmsossm.data.inspect import format_inspection, inspect_file
from pmsossm.data.load import load_recordings
from pmsossm.data.spec import RecordingSpec
from pmsossm.errors import InputError
from pmsossm.model.load import load_model
from tests.data.helpers import SHARED, load, needs_shared, refusal

pytestmark = needs_shared

MAT = {"signals": {"V": {"channel": 0, "unit": "mV"}, "I_ext": {"channel": 1, "unit": "pA"}}}
IGOR = {"signals": {"I_ext": {"file": "B95_Ch0_IDRest_107.ibw"}}}
# File, keys, kHz, sweeps, the first, least and greatest mV, and the least and greatest pA.
CHECK_VALUES = [
    ("raphe/DRN164_5ht_training.abf", {}, 10, 1, (-71.136, -157.93, 45.105), (-237.43, 360.11)),
    ("raphe/DRN539_5ht_aec.mat", MAT, 10, 1, (-76.797, -79.361, -69.412), (-10.986, 31.128)),
    ("abf/File_axon_5.abf", {}, 20, 9, (-71.051, -87.726, 34.967), (-100, 300)),
    ("abf/171116sh_0016.abf", {}, 20, 11, (-61.432, -61.676, 61.615), (0, 100)),
    ("abf/171116sh_0017.abf", {}, 10, 3, (-61.707, -65.521, -55.145), (-20, 20)),
    ("abf/18425108_abf1.abf", {}, 25, 1, (-71.320, -90.851, 19.226), (21.36, 2575.7)),
    ("abf/2020_07_29_0062.abf", {}, 10, 1, (-42.114, -51.27, -30.823), (-29.297, 25.635)),
    ("igor/B95_Ch3_IDRest_107.ibw", IGOR, 4, 1, (-68.590, -70.34, 17.812), (-43.748, 18.749)),
    ("nwb/LantyerEtAl2018_180817_ME_9_CC.nwb", {}, 20, 10, (-69.844, -73.844, 74.781), (-0.733, 404.18)),
]


@pytest.mark.parametrize(("name", "keys", "rate", "sweeps", "voltage", "current"), CHECK_VALUES)
def test_check_values(name, keys, rate, sweeps, voltage, current):
    recordings = load(SHARED / name, **keys)
    v = np.concatenate([each.observations["V"] for each in recordings])
    i = np.concatenate([each.inputs["I_ext"] for each in recordings]) * 1000
    assert len(recordings) == sweeps
    for each in recordings:
        np.testing.assert_allclose(each.time, np.arange(each.time.size) / rate, atol=1e-6)
    assert (v[0], v.min(), v.max()) == pytest.approx(voltage, rel=5e-5)
    assert (i.min(), i.max()) == pytest.approx(current, rel=5e-5, abs=0.005)
    assert bool(recordings[0].warnings) == ("0062" in name)
    if not keys:
        report = json.loads(json.dumps(inspect_file(SHARED / name), allow_nan=False))
        assert "problem" not in report
        assert report["sweeps"] == sweeps
        assert report["voltage_mV"] == pytest.approx({"min": v.min(), "max": v.max()})
        assert report["current_nA"] == pytest.approx({"min": i.min() / 1000, "max": i.max() / 1000})


@pytest.mark.parametrize(
    "name", ["abf/File_axon_5.abf", "abf/171116sh_0016.abf", "raphe/DRN164_5ht_test.abf"]
)
def test_every_sample_agrees_with_pyabf(name):
    import pyabf

    abf, recordings = pyabf.ABF(SHARED / name), load(SHARED / name)
    assert len(recordings) == abf.sweepCount
    for sweep, recording in enumerate(recordings):
        abf.setSweep(sweep)
        np.testing.assert_allclose(recording.observations["V"], abf.sweepY, atol=1e-4)
        abf.setSweep(sweep, channel=abf.channelCount - 1)
        current = abf.sweepY if abf.channelCount > 1 else abf.sweepC
        # pyabf spreads a ramp over one step fewer than Axon's library does: here 10 pA over 19,300.
        within = 10 / 19_299 if "0016" in name else 1e-4
        np.testing.assert_allclose(recording.inputs["I_ext"] * 1000, current, atol=within)


def test_each_ramp_starts_where_the_last_ended():
    currents = [each.inputs["I_ext"] for each in load(SHARED / "abf/171116sh_0016.abf")]
    assert [each[0] for each in currents[1:]] == [each[-1] for each in currents[:-1]]
    assert currents[-1][0] == pytest.approx(0.09)


def test_nwb_stimuli_belong_to_their_responses():
    recordings = load(SHARED / "nwb/LantyerEtAl2018_180817_ME_9_CC.nwb")
    steps = [np.median(each.inputs["I_ext"][4000:10_000]) for each in recordings]
    assert steps == pytest.approx(0.04 * np.arange(1, 11), rel=0.01)
    responses = [np.median(each.observations["V"][4000:10_000]) for each in recordings[:3]]
    assert responses == pytest.approx([-62.0, -54.3, -46.6], abs=0.06)


def test_a_missing_stimulus_file_is_named_and_can_be_given(tmp_path):
    path = tmp_path / "cell.abf"
    shutil.copy(SHARED / "abf/171116sh_0017.abf", path)
    for message in (refusal(path), inspect_file(path)["problem"]):
        assert "'sine sweep magnitude 20.abf' is missing" in message
        assert "`signals.I_ext.file`" in message
    elsewhere = {"file": str(SHARED / "abf/sine sweep magnitude 20.abf"), "unit": "pA"}
    given = load(path, signals={"I_ext": elsewhere})
    np.testing.assert_array_equal(
        given[2].inputs["I_ext"], load(SHARED / "abf/171116sh_0017.abf")[2].inputs["I_ext"]
    )


@pytest.mark.parametrize(("name", "sweeps"), [("171116sh_0011.abf", 20), ("18702001-step.atf", 3)])
def test_voltage_clamp_is_never_read_as_current_clamp(name, sweeps):
    report = inspect_file(SHARED / "abf" / name)
    assert report["sweeps"] == sweeps
    assert report["clamp"] == "voltage"
    assert "voltage clamp" in refusal(SHARED / "abf" / name)


def test_real_voltage_clamp_is_recognised_from_its_shape_alone(tmp_path):
    import pyabf

    abf = pyabf.ABF(SHARED / "abf/171116sh_0011.abf")
    np.savez(tmp_path / "a.npz", t_s=abf.sweepX, V_mV=abf.sweepC, I_pA=abf.sweepY)
    assert "voltage clamp" in refusal(tmp_path / "a.npz")


def test_noise_in_place_of_a_stimulus_warns():
    (warning,) = inspect_file(SHARED / "abf/2020_07_29_0062.abf")["warnings"]
    assert "no stimulus" in warning
    assert "`signals.I_ext.value`" in warning


def test_unlabelled_channels_are_listed_and_not_guessed():
    report = inspect_file(SHARED / "raphe/DRN539_5ht_aec.mat")
    assert 'signals.V = { channel = 0, unit = "mV" }' in report["problem"]
    assert "-10.986 to 31.128" in format_inspection(report)


def test_spike2():
    path = SHARED / "spike2/File_spike2_1.smr"
    assert "stimulus is missing" in refusal(path)
    (recording,) = load(path, signals={"I_ext": {"value": 0}}, check_values=False)
    assert recording.time[0] == 0
    assert 1000 / recording.time[1] == pytest.approx(200.8032, abs=1e-4)
    assert "220.001 s" in inspect_file(path)["notes"][0]


def hvc(name, unit="nA"):
    signals = {"V": {"file": f"{name}v.dat", "unit": "mV"}, "I_ext": {"file": f"{name}i.dat", "unit": unit}}
    return {"signals": signals, "interval": 0.02}


@pytest.mark.parametrize(
    ("name", "spikes"),
    [("20120406_1_3_19", 62), ("20120406_1_3_15", 65), ("20120424_1_1_21", 26), ("20120424_1_1_15", 24)],
)
def test_hvc(name, spikes):
    (recording,) = load(SHARED / "hvc", **hvc(name), window=(0, 3200), resample=0.1)
    v, raw = recording.observations["V"], np.loadtxt(SHARED / f"hvc/{name}i.dat", max_rows=160_000)
    assert recording.time.size == 32_000
    assert np.sum((v[:-1] < -20) & (v[1:] >= -20)) == spikes
    np.testing.assert_allclose(recording.inputs["I_ext"], raw.reshape(-1, 5).mean(axis=1), atol=1e-10)


def test_hvc_current_in_the_unit_that_its_own_notes_give_is_refused():
    message = refusal(SHARED / "hvc", **hvc("20120406_1_3_19", "pA"))
    assert "implausibly small" in message
    assert "`signals.I_ext.unit`" in message


def test_voltage_clamp_is_no_stimulus_to_predict():
    spec = RecordingSpec(file="abf/171116sh_0011.abf")
    with pytest.raises(InputError, match="voltage clamp"):
        load_recordings(spec, load_model("generic", SHARED), SHARED, "", need_observations=False)
