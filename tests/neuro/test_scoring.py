import json

import numpy as np
import pytest
from scipy.signal import lfilter

from pmsossm.data.recording import Recording
from pmsossm.neuro.prediction import Prediction
from pmsossm.neuro.scoring import repeat_groups, score_predictions
from tests import manual
from tests.neuro.cells import cell, lab_file, needs_recordings, random_steps

TIME = np.arange(10_000) * 0.1
MODEL = cell("hh").model


def train(*centres):
    return -60 + sum(90 * np.exp(-((TIME - centre) ** 2)) for centre in centres)


def scored(recorded, predicted, model=MODEL):
    recording = Recording(TIME, {"I_ext": 0 * TIME}, {"V": recorded})
    scores = score_predictions(model, [recording], [Prediction(TIME, {"V": predicted})])
    return json.loads(json.dumps(scores, allow_nan=False))["recordings"][0]


def test_scores_match_their_definitions_in_any_unit_of_voltage():
    recorded, predicted = train(100, 300, 500), train(101, 310, 503, 800)
    expected = {
        "unit": "mV",
        "correlation": np.corrcoef(recorded, predicted)[0, 1],
        "rmse": np.linalg.norm(recorded - predicted) / 100,
        "coincidence": (2 - 0.032 * 3) / 3.5 / (1 - 0.032),
        "spikes_recorded": 3,
        "spikes_predicted": 4,
    }
    assert scored(recorded, predicted)["signals"]["V"] == pytest.approx(expected, abs=1e-5)
    in_volts = cell(MODEL.text.replace('[observations.V]\nunit = "mV"', '[observations.V]\nunit = "V"')).model
    expected |= {"unit": "V", "rmse": expected["rmse"] / 1000}
    assert scored(recorded / 1000, predicted / 1000, in_volts)["signals"]["V"] == pytest.approx(
        expected, abs=1e-5
    )


def test_what_the_model_does_in_a_gap_does_not_count():
    recorded = np.where((TIME > 400) & (TIME < 600), np.nan, train(100, 800))
    scores = scored(recorded, train(100, 500, 800))["signals"]["V"]
    assert (scores["spikes_predicted"], scores["coincidence"], scores["rmse"]) == pytest.approx((2, 1, 0))


def test_undefined_scores_are_none():
    assert scored(np.nan * TIME, train(100))["signals"] == {}
    assert scored(train(100), 0 * TIME - 65)["signals"]["V"]["correlation"] is None
    noisy = train(100) + 25 * np.random.default_rng(0).normal(size=len(TIME))
    assert scored(noisy, train(100))["signals"]["V"]["spikes_recorded"] is None
    diverged = scored(train(100), np.where(TIME < 700, train(100), np.nan))
    assert diverged["diverged_at_ms"] == 700
    assert [diverged["signals"]["V"][key] for key in ("correlation", "rmse", "coincidence")] == [None] * 3


def groups(*currents):
    return repeat_groups([Recording(TIME + 5000 * i, {"I_ext": x}, {}) for i, x in enumerate(currents)])


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_repeats_differ_by_recording_noise_alone(memory):
    rng = np.random.default_rng(1)

    def noisy(*currents):
        return [x + lfilter([1 - memory], [1, -memory], 0.1 * rng.normal(size=len(TIME))) for x in currents]

    first, second = (random_steps(TIME, (-1, 1), 50, seed) for seed in (0, 1))
    assert groups(*noisy(first, second, first, 1.2 * first, second, first + 0.2)) == [[0, 2], [1, 4]]
    pulse = 1.0 * ((TIME > 200) & (TIME < 700))
    assert groups(*noisy(*(size * pulse for size in (0, 0, 1.0, 1.2, 1.4, 1.2)))) == [[3, 5]]


def test_frozen_noise_repeats_and_fresh_noise_does_not():
    rng = np.random.default_rng(2)
    for memory in (0.0, 0.97):
        first, second = (lfilter([1], [1, -memory], rng.normal(size=len(TIME))) for _ in range(2))
        assert groups(first, second, first + 0.02 * rng.normal(size=len(TIME))) == [[0, 2]]


def test_a_brief_pulse_tells_stimuli_apart():
    pulse = 1.0 * ((TIME > 200) & (TIME < 700))
    assert groups(pulse, pulse + 1.0 * ((TIME > 800) & (TIME < 801)), pulse) == [[0, 2]]


@needs_recordings
def test_the_raphe_cell_agrees_with_itself_as_published():
    recordings = lab_file("raphe/DRN164_5ht_test.abf")
    flat = [Prediction(each.time, {"V": 0 * each.time}) for each in recordings]
    (repeats,) = score_predictions(cell("generic").model, recordings, flat)["repeats"]
    assert repeats["recordings"] == list(range(10))
    assert repeats["signals"]["V"]["correlation"] == pytest.approx(0.94, abs=0.005)
    assert repeats["signals"]["V"]["coincidence"] == pytest.approx(0.83, abs=0.015)
    assert repeat_groups(lab_file("nwb/LantyerEtAl2018_180817_ME_9_CC.nwb")) == []


def test_the_manual_lists_every_score():
    scores = scored(train(100), train(101))["signals"]["V"]
    assert {"unit", *manual.rows(manual.page("prediction.md"), "Scores")} == {*scores, "rmse_over_range"}
