import dataclasses
import json

import numpy as np
import pytest
from scipy.linalg import expm

from pmsossm.neuro.characterise import characterise
from pmsossm.neuro.prediction import predict_recording
from pmsossm.neuro.scoring import score_predictions
from pmsossm.neuro.tracking import free_run_warnings
from tests.neuro.cells import DT, cell, random_steps, record

# Linear, with no input: a fast state, a slow hidden one, and two signals of which neither is a voltage.
SLOW = """
[parameters]
tau = { value = 500.0 }
leak = { value = 0.1 }
[states.x]
drift = "leak * (w - x)"
initial = [-1, 1]
[states.w]
drift = "(0.5 * x - w) / tau"
initial = [-10, 10]
[observations.y]
mean = "x"
sd = "0.01"
[observations.glow]
unit = "uM"
mean = "3 * x + 1"
sd = "0.01"
"""


def predicted(fitted, recording):
    return predict_recording(fitted.model, fitted.parameters, recording, DT)


def with_signals(recording, **signals):
    return dataclasses.replace(recording, observations=recording.observations | signals)


@pytest.mark.parametrize("opening", ["whole", "with a gap", "missing"])
def test_nothing_after_the_first_100_ms_is_used(opening):
    fitted, time = cell("b4"), 250 + np.arange(4000) * 0.1
    recording = record(fitted, time, {"I_ext": random_steps(time, (0, 6), 100, 1)}, seed=1)
    voltage = recording.observations["V"]
    voltage[: {"whole": 0, "with a gap": 300, "missing": 1000}[opening]] = np.nan
    original = predicted(fitted, recording).observations["V"]
    assert np.isfinite(original).all()
    for later in (np.nan, 30.0):
        changed = with_signals(recording, V=np.where(np.arange(4000) < 1000, voltage, later))
        np.testing.assert_array_equal(predicted(fitted, changed).observations["V"], original)
    if opening != "missing":
        assert not np.array_equal(
            predicted(fitted, with_signals(recording, V=voltage - 9)).observations["V"], original
        )


@pytest.mark.parametrize("hidden", ["y", "glow"])
def test_a_slow_state_away_from_equilibrium_is_found(hidden):
    fitted, time = cell(SLOW), np.arange(1000.0)
    exact = np.array([expm(t * np.array([[-0.1, 0.1], [0.001, -0.002]]))[0] @ [0.5, 6] for t in time])
    noise = 0.01 * np.random.default_rng(0).normal(size=1000)
    signals = {"y": exact + noise, "glow": 3 * exact + 1 + noise, hidden: np.full(1000, np.nan)}
    prediction = predicted(fitted, with_signals(fitted.stimulus(time, {}), **signals))
    assert prediction.initial["w"] == pytest.approx(6, abs=0.02)
    np.testing.assert_allclose(prediction.observations["y"], exact, atol=0.05)


def test_gates_start_at_equilibrium_with_a_held_cell():
    fitted, time = cell("b4", tau_max_h_A=5000.0, tau_min_h_A=0.0), np.arange(8000) * 0.1
    held = fitted.settled({"I_ext": -3.0})
    held["h_A"] = 1 / (1 + np.exp((-53.6 - held["V"]) / -20.1))
    recording = record(fitted, time, {"I_ext": np.where(time < 200, -3.0, 4.0)}, initial=held)
    prediction = predicted(fitted, recording)
    assert prediction.initial == pytest.approx(held, abs=1e-3)
    (scores,) = score_predictions(fitted.model, [recording], [prediction])["mean"].values()
    assert scores["spikes_recorded"] > 5
    assert scores["coincidence"] == pytest.approx(1)


def test_a_stimulus_alone_starts_from_rest():
    fitted, time = cell("b4"), np.arange(1200) * 0.1
    voltage = predicted(fitted, fitted.stimulus(time, {"I_ext": 3.0})).observations["V"]
    assert voltage[0] == pytest.approx(-65, abs=1e-3)
    crossings = time[1:][(voltage[:-1] < 0) & (voltage[1:] >= 0)]
    assert crossings == pytest.approx([53.007, 105.827], abs=0.5)  # from SciPy's LSODA


@pytest.mark.parametrize("samples", [1, 2, 5])
def test_very_short_recordings(samples):
    fitted = cell("hh")
    recording = record(fitted, np.arange(samples) * 0.1, {"I_ext": 1.0}, seed=0)
    arguments = (fitted.model, fitted.parameters, [recording], [predicted(fitted, recording)], DT)
    assert np.isfinite(arguments[3][0].observations["V"]).all()
    json.dumps([score_predictions(fitted.model, *arguments[2:4]), characterise(*arguments)], allow_nan=False)
    assert free_run_warnings(*arguments) == []


@pytest.mark.filterwarnings("error")
def test_unstable_parameters_give_a_warning_and_no_scores():
    fitted, time = cell(SLOW, leak=-2.0), np.arange(1000.0)
    recording = record(cell(SLOW), time, {}, seed=0, initial={"x": 0.5, "w": 6.0})
    arguments = (fitted.model, fitted.parameters, [recording], [predicted(fitted, recording)], DT)
    scores = score_predictions(fitted.model, *arguments[2:4])
    if scores["recordings"][0]["diverged_at_ms"] is None:  # it may balance on its unstable equilibrium
        assert scores["mean"]["y"]["rmse"] > 1
    else:
        assert scores["mean"]["y"]["rmse"] is None
    assert "only tracks" in free_run_warnings(*arguments)[0]
    assert characterise(*arguments) == {}
    json.dumps(scores, allow_nan=False)
