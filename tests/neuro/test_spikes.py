import itertools

import efel
import numpy as np
import pytest

from pmsossm.neuro.spikes import coincidence_factor, sample_noise, spike_shapes, spike_times
from tests.neuro.cells import RECORDINGS, cell, lab_file, needs_recordings, record


def gaussian_spikes(time, centres, width=1.0):
    return -60 + sum(90 * np.exp(-((time - centre) ** 2) / (2 * width**2)) for centre in centres)


def assert_agrees_with_efel(time, voltage, *, threshold_mV, troughs):
    interval = float(np.median(np.diff(time)))
    efel.reset()
    efel.set_setting("interp_step", interval)
    names = ["AP_begin_voltage", "peak_voltage", "min_AHP_values", "AP_duration_half_width"]
    trace = {"T": time, "V": voltage, "stim_start": [time[1]], "stim_end": [time[-2]]}
    threshold, peak, trough, width = (efel.get_feature_values([trace], names)[0][name] for name in names)
    shapes = spike_shapes(time, voltage)
    assert len(shapes.time) == len(peak) >= 4
    # eFEL keeps to whole samples, where we interpolate.
    np.testing.assert_allclose(shapes.threshold, threshold, atol=threshold_mV)
    np.testing.assert_allclose(shapes.peak, peak, atol=0.01)
    np.testing.assert_allclose(shapes.half_width, width, atol=1.5 * interval)
    if troughs:
        np.testing.assert_allclose(shapes.trough, trough, atol=troughs)


@pytest.mark.parametrize(("name", "holding", "current"), [("hh", -4, 10), ("b4", 0, 3)])
def test_simulated_spikes_agree_with_efel(name, holding, current):
    time, fitted = np.arange(20_000) * 0.02, cell(name)
    step = np.where((time > 20) & (time < 300), current, holding)
    recording = record(fitted, time, {"I_ext": step}, initial=fitted.settled({"I_ext": holding}))
    assert_agrees_with_efel(time, recording.observations["V"], threshold_mV=0.3, troughs=1e-3)


@needs_recordings
def test_real_spikes_in_a_step_agree_with_efel():
    recording = lab_file("nwb/LantyerEtAl2018_180817_ME_9_CC.nwb")[-1]
    assert_agrees_with_efel(recording.time, recording.observations["V"], threshold_mV=1, troughs=0.6)


@needs_recordings
@pytest.mark.parametrize(("name", "count"), [("20120406_1_3_19", 62), ("20120424_1_1_15", 24)])
def test_real_spikes_under_a_chaotic_current_agree_with_efel(name, count):
    voltage = np.loadtxt(RECORDINGS / "hvc" / f"{name}v.dat", max_rows=160_000)
    time = np.arange(len(voltage)) * 0.02
    assert len(spike_times(time, voltage)) == count
    assert_agrees_with_efel(time, voltage, threshold_mV=1.1, troughs=None)


def test_a_gaussian_spike_has_its_exact_measures_on_uneven_times():
    time = np.sort(np.r_[np.arange(0, 40, 0.004), np.random.default_rng(0).uniform(0, 40, 500)])
    shapes = spike_shapes(time, gaussian_spikes(time, [20]))
    lead = 2.5
    for _ in range(40):  # where the slope is 10 mV/ms
        lead = np.sqrt(2 * np.log(9 * lead))
    rise = 90 * np.exp(-(lead**2) / 2)
    assert shapes.time == pytest.approx([20 - np.sqrt(2 * np.log(90 / 40))], abs=1e-4)
    assert shapes.threshold == pytest.approx([-60 + rise], abs=1e-2)
    assert shapes.half_width == pytest.approx([2 * np.sqrt(2 * np.log(180 / (90 + rise)))], abs=1e-3)
    assert shapes.peak == pytest.approx([30], abs=1e-3)


@pytest.mark.parametrize("noise", [0.5, 2, 5])
def test_noise_does_not_split_a_slow_spike(noise):
    time = np.arange(40_000) * 0.05
    voltage = gaussian_spikes(time, np.arange(50, 2000, 100), width=8)
    voltage += noise * np.random.default_rng(1).normal(size=len(time))
    assert np.sum((voltage[:-1] < -20) & (voltage[1:] >= -20)) > 20
    assert sample_noise(voltage) == pytest.approx(noise, rel=0.05)
    assert len(spike_times(time, voltage)) == 20


def test_spikes_cut_by_an_end_or_a_gap_are_not_measured():
    time = np.arange(0, 100, 0.05)
    voltage = gaussian_spikes(time, [0, 30, 60, 100.5])
    voltage[(time > 59.5) & (time < 60.5)] = np.nan
    shapes = spike_shapes(time, voltage)
    assert shapes.time == pytest.approx([28.73, 58.73, 99.23], abs=0.01)
    assert (
        np.isfinite(shapes.peak).tolist() == np.isfinite(shapes.half_width).tolist() == [True, False, False]
    )


@pytest.mark.parametrize("voltage", [[], [0.0], [np.nan] * 3, [-70.0] * 3, [0.0, 10.0, 5.0]])
def test_traces_without_spikes(voltage):
    assert len(spike_shapes(np.arange(len(voltage), dtype=float), np.array(voltage)).time) == 0


def test_coincidence_follows_its_formula_with_the_best_pairing():
    rng = np.random.default_rng(2)
    for _ in range(100):
        recorded, predicted = (np.sort(rng.uniform(0, 40, count)) for count in (3, 5))
        hits = max(np.sum(np.abs(recorded - some) <= 4) for some in itertools.permutations(predicted, 3))
        chance = 2 * (5 / 200) * 4
        expected = (hits - chance * 3) / 4 / (1 - chance)
        assert coincidence_factor(recorded, predicted, 200) == pytest.approx(expected)


def test_coincidence_is_one_for_equal_trains_and_zero_by_chance():
    rng = np.random.default_rng(3)
    first, second = (np.sort(rng.uniform(0, 1e6, 5000)) for _ in range(2))
    assert coincidence_factor(first, first + 3.9, 1e6) == pytest.approx(1)
    assert coincidence_factor(first, second, 1e6) == pytest.approx(0, abs=0.01)
    assert coincidence_factor(first, first[:0], 1e6) == 0
    assert np.isnan(coincidence_factor(first[:0], first[:0], 1e6))
    assert np.isnan(coincidence_factor(first, np.arange(0, 1e6, 7), 1e6))
