"""Profiles, samples, bands and comparisons of fits with a rig's terms, or with misfit."""

import h5py
import numpy as np
import pytest

import pmsossm
from pmsossm.methods.outcome import JACKKNIFE
from pmsossm.pipeline.bands import prediction_band
from tests.rig import passive


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """With the rig's terms, and without."""
    folder = tmp_path_factory.mktemp("rig")
    (folder / "model.toml").write_text(passive.MODEL)
    run = {"model": folder / "model.toml", "parameters": passive.FREE}
    run["smoother"] = {"dt": 0.1, "particles": 200}
    recorded, _ = passive.signals(4, 3000, resistance=20, hum=1.0)
    return [
        pmsossm.fit(run | {"rig": {"search": search}}, folder / f"{search}.h5", recordings=recorded)
        for search in (True, False)
    ]


def test_a_profile_lets_the_rigs_parameters_move(fits):
    """With the electrode held, the interval of C_m would be far narrower than the fit's."""
    assert list(fits[0].rig["terms"]) == ["electrode", "hum"]
    found = pmsossm.profile(fits[0], "C_m")
    each = found["parameters"]["C_m"]
    assert each["interval"] == pytest.approx(each["fit_interval"], abs=0.05 * np.ptp(each["interval"]))
    assert (each["inflation"], found["warnings"]) == (1, [])


def test_a_profile_under_misfit_is_as_wide_as_the_jackknife(fits):
    assert fits[1].interval_method == JACKKNIFE
    each = pmsossm.profile(fits[1], ["C_m"])["parameters"]["C_m"]
    assert each["inflation"] > 1.5
    assert np.ptp(each["interval"]) == pytest.approx(np.ptp(each["fit_interval"]), rel=0.25)


def test_the_band_holds_what_the_rig_records(fits):
    inside = []
    for seed in range(10, 13):
        fresh, _ = passive.signals(seed, 3000, resistance=20, hum=1.0)
        recording = pmsossm.Recording(fresh["time"], {"I_ext": fresh["I_ext"]}, {"V": fresh["V"]})
        low, high = prediction_band(fits[0], recording)["V"]
        inside.append((low < fresh["V"]) & (fresh["V"] < high))
        assert np.mean(high - low) < 6  # the noises' sum has a standard deviation of 0.9 mV
    assert np.mean(inside) > 0.88


def test_samples_span_the_intervals(fits, tmp_path):
    assert "normal approximation" in pmsossm.sample(fits[0], tmp_path / "samples.nc")["method"]
    with h5py.File(tmp_path / "samples.nc") as file:
        ends = np.quantile(file["posterior/G_L"], [0.025, 0.975])
    assert ends == pytest.approx(fits[0].parameters["G_L"].interval, abs=0.05 * np.ptp(ends))
    with pytest.raises(pmsossm.InputError, match="chains: it must be a whole number of at least 1"):
        pmsossm.sample(fits[0], tmp_path / "other.nc", chains=0)


def test_the_fit_with_the_terms_wins_and_pays_for_those_it_estimated(fits):
    found = pmsossm.compare(fits[1], fits[0].path)
    assert [each["free"] for each in found["fits"]] == [5, 10]
    assert found["difference"]["log_likelihood"] > 3 * found["difference"]["standard_error"] > 0
