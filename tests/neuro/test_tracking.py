import pytest

from benchmarks.tracking_warning import warnings_for


@pytest.mark.parametrize("case", ["hh", "hh, sigma_V = 5", "hh, no current", "hh, spikes from noise alone"])
def test_a_right_model_gets_no_warning_however_its_spikes_drift(case):
    assert [warnings_for(case, seed, error=0.02) for seed in range(3)] == [[]] * 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"G_Na": 0.0}, "fires 0 spikes"),
        ({"G_Na": 0.0, "sigma_V": 10.0}, "fires 0 spikes"),
        ({"G_Na": 0.0, "sigma_y": 20.0}, "fires 0 spikes"),
        ({"E_L": -10.0, "G_L": 30.0}, "its error is"),
        ({"tau_max_m_K": 5.0}, "correlates at"),
    ],
)
def test_a_wrong_model_is_caught_even_behind_large_noise(changes, cause):
    (warning,) = warnings_for("hh", 0, changes=changes)
    assert "only tracks V" in warning
    assert cause in warning


def test_a_model_that_takes_the_response_for_noise_is_caught():
    for seed in range(3):
        (warning,) = warnings_for("b4", seed, changes={"C_m": 300.0})
        assert "linear filter" in warning


def test_noise_that_the_recording_lacks_is_no_excuse_for_missing_spikes():
    for seed in range(100, 103):
        (warning,) = warnings_for("b4", seed, changes={"G_Na": 0.0, "sigma_V": 10.0})
        assert "fires 0 spikes" in warning
