import json

import numpy as np
import pytest
from scipy.signal import lfilter

from pmsossm.neuro.characterise import characterise
from pmsossm.neuro.gating import gating_curves
from pmsossm.neuro.prediction import predict_recording
from pmsossm.neuro.steps import Step, find_steps
from tests.neuro.cells import DT, cell, lab_file, needs_recordings, random_steps, record

TIME = np.arange(8000) * 0.1
PULSE = 1.0 * ((TIME >= 150) & (TIME < 650))
VOLTAGES = np.linspace(-119.5, 60, 360)


def described(fitted, recordings=()):
    predictions = [predict_recording(fitted.model, fitted.parameters, each, DT) for each in recordings]
    found = characterise(fitted.model, fitted.parameters, recordings, predictions, DT)
    return json.loads(json.dumps(found, allow_nan=False))["V"]


def test_b4_has_the_spike_and_the_curves_of_the_paper():
    found = described(cell("b4"))
    curves = found["curves"]
    assert found["spikes"]["model"]["half_width_ms"]["mean"] == pytest.approx(1.9, abs=0.1)  # Fig. 13B
    assert curves["current"] == np.arange(-4, 4.5, 0.5).tolist()
    assert curves["rest_mV"] == pytest.approx(-65, abs=1e-3)
    assert curves["voltage_mV"][:9] == pytest.approx(
        -65 + np.arange(-4, 0.5, 0.5) / 0.11, abs=0.01
    )  # the leak
    assert curves["rate_Hz"][14] == 18  # SciPy's LSODA gives a spike every 53.0 ms at 3 nA
    assert curves["voltage_mV"][14] is None
    time = np.arange(10_000) * 0.1
    for change, fires in ((0, True), (-0.01, False)):
        stimulus = {"I_ext": curves["rheobase"] + change}
        voltage = record(cell("b4"), time, stimulus, initial=cell("b4").settled({"I_ext": 0})).observations[
            "V"
        ]
        assert (voltage.max() > -20) == fires


def test_a_pacemaker_has_no_resting_potential():
    found = described(cell("hh"))
    assert found["curves"]["rest_mV"] is None
    assert found["curves"]["current"] == list(range(-6, 21, 2))  # round levels over its range of -5 to 20
    assert found["spikes"]["model"]["in_steps"]


def test_the_cell_and_the_model_are_measured_on_the_same_steps():
    true, fitted = cell("b4", sigma_V=0.0), cell("b4", G_L=0.2)
    rest = true.settled({"I_ext": 0})
    sweeps = [record(true, TIME, {"I_ext": size * PULSE}, seed=1, initial=rest) for size in (3, -2, 0)]
    found = described(fitted, sweeps)
    steps = found["steps"]
    assert steps["current"] == [-2, 0, 3]
    assert steps["step_ms"] == pytest.approx([500] * 3)
    assert steps["cell"]["voltage_mV"][:2] == pytest.approx([-65 - 2 / 0.11, -65], abs=0.2)
    assert steps["model"]["voltage_mV"][:2] == pytest.approx([-65 - 2 / 0.2, -65], abs=0.01)
    assert steps["cell"]["rate_Hz"] == pytest.approx([0, 0, 18])
    assert found["spikes"]["cell"]["count"] == 9


def test_steps_are_found_under_noise_and_a_holding_current():
    current = -0.5 + 0.3 * PULSE + 0.02 * np.random.default_rng(0).normal(size=len(TIME))
    ((step,),) = find_steps([(TIME, current)])
    assert (step.start, step.end, step.current) == pytest.approx((150, 650, -0.2), abs=0.005)
    assert find_steps([(TIME, 2.0 * (TIME >= 300))]) == [[Step(300, TIME[-1], 2)]]


def test_other_stimuli_are_not_steps():
    time, rng = np.arange(600_000) * 0.1, np.random.default_rng(1)
    noises = [(time, lfilter([1], [1, -memory], rng.normal(size=len(time)))) for memory in (0.97, 0.998)]
    others = [TIME * PULSE, np.sin(TIME / 100), 1.0 * ((TIME > 100) & (TIME < 150)), 0 * TIME]
    others.append(random_steps(TIME, (-5, 20), 20, 0))
    assert find_steps([*noises, *((TIME, current) for current in others)]) == [[]] * 7


@needs_recordings
def test_real_steps_match_the_protocol():
    def steps_in(name):
        return find_steps([(each.time, each.inputs["I_ext"]) for each in lab_file(name)])

    family = [(step.current, step.end - step.start) for (step,) in steps_in("abf/File_axon_5.abf")]
    np.testing.assert_allclose(family, [(size / 20, 500) for size in range(-2, 7)], atol=1e-6)
    assert not any(steps_in("abf/171116sh_0016.abf") + steps_in("raphe/DRN164_5ht_training.abf"))


def gates_of(name_or_text):
    fitted = cell(name_or_text)
    return {gate.name: gate for gate in gating_curves(fitted.model, fitted.parameters, VOLTAGES)}


def test_gating_curves_match_hodgkin_and_huxleys_rates():
    gates = gates_of("hh_channel_noise")
    opening = 0.1 * (VOLTAGES + 40.0 + 1e-9) / -np.expm1(-(VOLTAGES + 40.0 + 1e-9) / 10)
    closing = 4 * np.exp(-(VOLTAGES + 65) / 18)
    assert list(gates) == ["m_Na", "h_Na", "m_K"]
    np.testing.assert_allclose(gates["m_Na"].steady, opening / (opening + closing), rtol=1e-6)
    np.testing.assert_allclose(gates["m_Na"].tau, 1 / (opening + closing), rtol=1e-6)


def test_instantaneous_gates_are_found_and_calcium_is_no_gate():
    gates = gates_of("b4")
    np.testing.assert_allclose(gates["m_Na"].steady, 1 / (1 + np.exp((-25.1 - VOLTAGES) / 6.6)))
    assert [name for name, gate in gates.items() if gate.tau is None] == ["m_Na"]
    assert set(gates_of("motoneuron")) == {"m_Na", "h_Na", "m_K", "m_CaL"} | {
        f"{gate}_CaN_{site}" for gate in "mh" for site in ("soma", "dend")
    }


def test_gates_are_told_by_their_equations_not_their_names():
    states = {
        "m_Na": ("V", "-m_Na"),  # a voltage, in volts
        "dendrite": ("V", "m_Na - dendrite"),
        "apple": ("", "(1 + m_Na - apple) / 4"),
        "squared": ("", "m_Na - squared**2"),
        "both": ("", "m_Na + dendrite - both"),
        "chained": ("", "apple * m_Na - chained"),
        "integral": ("", "m_Na"),
    }
    text = "".join(
        f'[states.{k}]\nunit = "{u}"\ndrift = "{d}"\ninitial = 0\n' for k, (u, d) in states.items()
    )
    gates = gates_of(text + '[observations.y]\nmean = "apple"\nsd = "1"\n')
    assert list(gates) == ["apple"]
    np.testing.assert_allclose(gates["apple"].steady, 1 + VOLTAGES / 1000)
    np.testing.assert_allclose(gates["apple"].tau, 4)


def test_gates_behind_an_electrode_are_found():
    model = cell("generic").model
    values = {name: each.value or np.mean(each.bounds) for name, each in model.parameters.items()}
    gates = {gate.name: gate for gate in gating_curves(model, values, np.linspace(-120, 60, 361))}
    assert {"m_Na", "h_Na", "h_axon", "m_K", "m_M", "m_A", "h_A", "m_T", "h_T", "m_H"} <= gates.keys()
    assert gates["h_Na"].steady[round(2 * (values["V_half_h_Na"] + 120))] == pytest.approx(0.5)


def test_a_current_that_swings_about_its_holding_level_is_no_step():
    swings = np.resize([3.0, -3.0], len(TIME) // 20).repeat(20)
    assert find_steps([(TIME, swings * ((TIME >= 300) & (TIME < 500)))]) == [[]]
