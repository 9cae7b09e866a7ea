"""Files with a trap each, against the right values that came with them."""

import numpy as np
import pytest

from pmsossm.data.inspect import inspect_file
from tests.data.helpers import CHANNEL, SHARED, load, needs_shared, refusal

pytestmark = needs_shared
INPUTS = SHARED.parent / "inputs"


def picoamperes(path, **keys):
    return np.array([each.inputs["I_ext"] for each in load(path, **keys)]) * 1000


@pytest.mark.parametrize(
    ("path", "sweeps", "voltage", "current", "warning"),
    [
        (INPUTS / "cc_and_vc_pair.abf", 1, (-70.328, -59.692), (0, 100), "another cell"),
        (INPUTS / "template_only.nwb", 1, None, (0, 100), ""),
        (INPUTS / "two_electrodes.nwb", 1, (-70, -60.183), (0, 100), ""),
        (INPUTS / "version1.nwb", 2, (-74.908, -60.183), (-50, 100), ""),
        (INPUTS / "blocks.asc", 2, (-74.908, -60.183), (-50, 100), ""),
        (INPUTS / "repeated_time.csv", 1, (-70, -60.183), (0, 100), ""),
        (SHARED / "abf/10o30025.abf", 1, (-59.668, 54.422), (0, 1000), "cannot be"),
        (SHARED / "abf/2021_07_20_0010.abf", 18, (-83.984, 14.221), (-1686.1, 3512.6), "leave out sweep 17"),
        (SHARED / "abf/PYR3.abf", 34, (-61.615, 67.383), (-1007.1, 823.67), "own spikes"),
        (SHARED / "raphe/DRN160_steps.abf", 20, (-76.05, 50.079), (-28.076, 168.46), ""),
        (SHARED / "heka/test_singleFP.dat", 50, (-68.969, 20.978), (-100, 880), "bias current"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_ranges(path, sweeps, voltage, current, warning):
    report = inspect_file(path)
    assert (report.get("problem"), report["sweeps"], report["clamp"]) == (None, sweeps, "current")
    if voltage:
        assert tuple(report["voltage_mV"].values()) == pytest.approx(voltage, rel=5e-5)
    assert [1000 * end for end in report["current_nA"].values()] == pytest.approx(current, rel=5e-5)
    assert [warning in each for each in report["warnings"]] == [True] * bool(warning)
    if path.name == "cc_and_vc_pair.abf":
        assert set(load(path, CHANNEL)[0].inputs["V"]) == {-70}
    else:
        assert "like current clamp" in refusal(path, CHANNEL)


def test_trains_cosines_and_gains():
    (train,) = picoamperes(INPUTS / "train_five_pulses.abf")
    assert (np.flatnonzero(np.diff(train) > 0) + 1).tolist() == [600, 1100, 1600, 2100, 2600]
    (cosine,) = picoamperes(INPUTS / "cosine_2p5_cycles.abf")
    assert np.flatnonzero(cosine > 100 - 1e-6).tolist() == [1600, 3600]
    assert picoamperes(INPUTS / "stale_signal_gain.abf")[0, 700:3500].mean() == pytest.approx(100, abs=0.1)


def test_made_up_files():
    assert not picoamperes(INPUTS / "two_cells.abf", signals={"V": {"channel": 0}}).any()
    assert picoamperes(INPUTS / "two_cells.abf", signals={"V": {"channel": 1}}).max() == 100
    (floats,) = load(INPUTS / "float_abf1.abf", signals={"I_ext": {"value": 0}})
    np.testing.assert_array_equal(
        floats.observations["V"], np.fromfile(INPUTS / "float_abf1.abf", "<f4")[512:]
    )
    (late,) = load(INPUTS, signals={"V": {"file": "offset_v.ibw"}, "I_ext": {"file": "offset_i.ibw"}})
    assert late.time[np.argmax(late.inputs["I_ext"] > 0)] == pytest.approx(50)
    assert 50 < late.time[np.argmax(late.observations["V"] > -69.4)] < 51
    problem = inspect_file(INPUTS / "empty_voltage.csv")["problem"]
    assert "there is no voltage" in problem
    assert "clamp" not in problem


def test_the_advice_for_a_current_with_spikes_gives_the_steps():
    path = SHARED / "abf/PYR3.abf"
    assert 'channel = 2, unit = "pA", scale = 10.1' in load(path)[0].warnings[0]
    steps = picoamperes(path, signals={"I_ext": {"channel": 2, "unit": "pA", "scale": 10.1}})[:, 5000]
    assert steps == pytest.approx(np.arange(10, 350, 10), rel=0.02)
    recordings = load(SHARED / "abf/2021_07_20_0010.abf", signals={"I_ext": {"channel": 2}})
    assert [each.inputs["I_ext"][800] for each in recordings] == pytest.approx(
        np.arange(-9, 9) / 10, abs=1e-6
    )
    assert "in sweep 17 " in recordings[0].warnings[0]


def test_heka_steps_begin_when_the_cell_responds():
    recordings = load(SHARED / "heka/test_singleFP.dat")
    assert [each.inputs["I_ext"][10_000] for each in recordings] == pytest.approx(np.arange(-5, 45) / 50)
    voltage, current = recordings[-1].observations["V"], recordings[-1].inputs["I_ext"]
    assert 0 <= np.argmax(voltage > voltage[:2400].max() + 1) - np.argmax(current > 0) < 5


@pytest.mark.parametrize(
    "name",
    [
        "abf/File_axon_5.abf",
        "abf/18425108_abf1.abf",
        "raphe/DRN164_5ht_aec.abf",
        "nwb/LantyerEtAl2018_180817_ME_9_CC.nwb",
    ],
)
def test_current_clamp_is_never_read_as_voltage_clamp(name):
    for needed in (True, False):
        assert "like current clamp" in refusal(SHARED / name, CHANNEL, need_observations=needed)


def test_real_voltage_clamp_agrees_with_pyabf():
    import pyabf

    abf = pyabf.ABF(SHARED / "abf/171116sh_0011.abf")
    recording = load(SHARED / "abf/171116sh_0011.abf", CHANNEL)[0]
    np.testing.assert_array_equal(recording.inputs["V"], abf.sweepC)
    np.testing.assert_allclose(recording.observations["I"] * 1000, abf.sweepY, atol=1e-3)
    assert recording.warnings == ()


def test_blanking_finds_the_steps_that_the_herg_data_leave_blank(tmp_path):
    (published,) = load(SHARED / "herg/cell5_sine.csv.gz", CHANNEL)
    assert published.warnings == ()
    current = published.observations["I"]
    np.savez(tmp_path / "a.npz", t_ms=published.time, V_mV=published.inputs["V"], I_nA=np.nan_to_num(current))
    (ours,) = load(tmp_path / "a.npz", CHANNEL, blank_after_steps=5)
    ends = (np.flatnonzero(np.diff(np.isnan(each))) for each in (ours.observations["I"], current))
    np.testing.assert_allclose(*ends, atol=1)  # three of their gaps begin one sample before the step
    assert "like voltage clamp" in refusal(SHARED / "herg/cell5_ap.csv.gz")


@pytest.mark.parametrize("cell", ["C060109A2", "C060112A4", "C060116A6"])
def test_a_real_current_monitor_gives_no_spike_away(cell):
    """These swing by 500 to 2,000 pA at each spike, on a step whose noise spans about 50."""
    folder = SHARED / "cortex" / cell
    current = max(folder.glob("X_IDrest_ch0_*"))
    signals = {"I_ext": {"file": str(current)}}
    (step,) = load(folder / current.name.replace("ch0", "ch1"), signals=signals, window=[710, 2690])
    assert "own spikes" in step.warnings[0]
    assert np.ptp(step.inputs["I_ext"]) < 0.12
