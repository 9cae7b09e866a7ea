"""Voltage clamp in every format, and neither clamp read as the other."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from pmsossm.data.inspect import format_inspection, inspect_file
from tests.data.helpers import CELL, CHANNEL, clamped, load, model_of, passive, refusal, table
from tests.data.lab_files import add_series, igor_wave, nwb_file, write_atf, write_pxp, write_smr
from tests.data.protocol_files import write_abf2

TIME = np.arange(1280) / 10
ON = (TIME >= 30) & (TIME < 80)
NOISE = np.random.default_rng(3).normal(size=TIME.size)
COMMAND = -70 + 4.5 * ON
STEPS = {"unit": "mV", "holding": -70, "epochs": [(1, -70, 0, 280), (1, -65.5, 0, 500)]}


def saved(folder, suffix, voltage, current, clamp):
    path = folder / f"a.{suffix}"
    both = [("A", "pA", current), ("B", "mV", voltage)]
    if suffix == "csv":
        table(path, "t (ms),I (pA),V (mV)", TIME, current, voltage)
    elif suffix == "atf":
        write_atf(path, TIME / 1000, [(name, unit, values[None]) for name, unit, values in both])
    elif suffix == "abf":
        write_abf2(path, [(unit, values[None], {}) for _, unit, values in both], [{"unit": "mV"}])
    elif suffix == "pxp":
        write_pxp(path, [igor_wave(name, values, unit, 1e-4) for name, unit, values in both])
    elif suffix == "smr":
        write_smr(path, [(name, unit, 10, [(0, values)]) for name, unit, values in both])
    elif suffix == "mat":
        savemat(path, {"fs": 1e4, "Vm_mV": voltage, "Im_pA": current})
    else:
        with nwb_file(path) as file:
            kind = f"{clamp.title()}Clamp"
            (_, *response), (_, *stimulus) = both if clamp == "voltage" else both[::-1]
            add_series(file, "r", f"{kind}Series", *response[::-1])
            add_series(file, "s", f"{kind}StimulusSeries", *stimulus[::-1])
    return path


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("suffix", ["csv", "atf", "abf", "pxp", "smr", "mat", "nwb"])
def test_each_clamp_is_read_for_its_own_model_alone(tmp_path, suffix, noise):
    voltage, current = COMMAND + noise * NOISE, clamped(COMMAND)
    path = saved(tmp_path, suffix, voltage, current, "voltage")
    (recording,) = load(path, CHANNEL)
    np.testing.assert_allclose(recording.inputs["V"], voltage, atol=0.051)
    np.testing.assert_allclose(recording.observations["I"] * 1000, current, atol=0.051)
    assert recording.warnings == ()
    for needed in (True, False):
        assert "like voltage clamp" in refusal(path, CELL, need_observations=needed)
    report = inspect_file(path)
    assert (report["clamp"], report.get("problem")) == ("voltage", None)
    assert report["current_nA"]["max"] == pytest.approx(current.max() / 1000, abs=1e-4)
    assert "command: " in format_inspection(report)

    path = saved(tmp_path, suffix, passive(100.0 * ON), 100.0 * ON + 40 * noise * NOISE, "current")
    assert load(path)[0].warnings == ()
    for needed in (True, False):
        assert "like current clamp" in refusal(path, CHANNEL, need_observations=needed)
    assert inspect_file(path)["clamp"] == "current"


def test_a_noisy_voltage_without_any_sign_of_a_clamp_gets_a_warning(tmp_path):
    current = lfilter([10], [1, -0.97], NOISE)
    path = saved(tmp_path, "csv", passive(current), current, "current")
    assert "nothing shows that it was clamped" in load(path, CHANNEL)[0].warnings[0]


def test_the_command_outranks_the_recorded_voltage_and_gains_the_amplifiers_holding(tmp_path):
    inputs = [("pA", clamped(COMMAND)[None], {}), ("mV", COMMAND[None] + NOISE / 10, {})]
    (recording,) = load(write_abf2(tmp_path / "a.abf", inputs, [STEPS]), CHANNEL, junction_potential=10)
    np.testing.assert_array_equal(recording.inputs["V"], COMMAND - 10)
    assert recording.warnings == ()
    relative = [{"unit": "mV", "epochs": [(1, 0, 0, 280), (1, 4.5, 0, 500)]}]
    (recording,) = load(write_abf2(tmp_path / "a.abf", inputs, relative), CHANNEL)
    np.testing.assert_allclose(recording.inputs["V"], COMMAND)
    assert "lies -70 mV from the command" in recording.warnings[0]
    path = write_abf2(tmp_path / "a.abf", inputs[:1], relative)
    assert "holds 0 mV" in load(path, CHANNEL)[0].warnings[0]
    assert load(path, CHANNEL, signals={"V": {"offset": -70}})[0].warnings == ()


def test_a_command_in_the_wrong_unit_is_refused(tmp_path):
    path = saved(tmp_path, "csv", COMMAND / 1000, clamped(COMMAND), "voltage")
    assert '`signals.V.unit = "V"`' in refusal(path, CHANNEL)


def test_a_role_marks_the_command_among_several_inputs(tmp_path):
    inputs = {"V": 'unit = "mV", role = "membrane_potential"', "I_pump": 'unit = "nA", value = 0'}
    model = model_of(inputs, {"I": "nA"})
    path = write_abf2(tmp_path / "a.abf", [("pA", clamped(COMMAND)[None], {})], [STEPS])
    np.testing.assert_array_equal(load(path, model)[0].inputs["V"], COMMAND)


@pytest.mark.parametrize("recorded", [False, True])
def test_only_steps_are_blanked(tmp_path, recorded):
    voltage = COMMAND + np.clip(TIME - 90, 0, 10) * 5 + 20 * np.sin(np.clip(TIME - 105, 0, None))
    if recorded:
        voltage = -70 + lfilter([0.7], [1, -0.3], voltage + 70) + NOISE / 30
    path = saved(tmp_path, "mat", voltage, clamped(voltage), "voltage")
    (recording,) = load(path, CHANNEL, blank_after_steps=2)
    gaps = np.flatnonzero(np.isnan(recording.observations["I"]))
    assert gaps.tolist() == [*range(300, 320), *range(800, 820)]
    np.testing.assert_array_equal(recording.inputs["V"], voltage)
