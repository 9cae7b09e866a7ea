"""What the paper names but does not try: each example recovers what it was simulated with."""

import numpy as np
import pytest

import pmsossm
from benchmarks.paper.measures import errors, state_error
from tests.manual import ROOT

# Refinement has its own tests, and compiling it for each of these models would take most of the time.
SMOOTHER_ALONE = "refine.enabled=false"


@pytest.fixture
def fit(tmp_path):
    def run(name, *overrides):
        config = ROOT / "configs/examples" / f"{name}.toml"
        return pmsossm.fit(config, tmp_path / "fit.h5", overrides=[*overrides, SMOOTHER_ALONE])

    return run


def unexplained(result, name):
    """A state's error, as a share of what guessing its mean would leave."""
    return state_error(result, name) / result.true_state(name).std()


def test_an_unknown_current(fit):
    result = fit("unknown_current")
    found, true = result.state("I"), result.true_state("I")
    assert unexplained(result, "I") < 0.5
    assert 0.85 < np.mean(np.abs(found.mean - true) < 2 * found.sd) < 0.995


def test_calcium_at_its_own_rate_beside_voltage(fit):
    result = fit("calcium_and_voltage")
    seen = {name: np.isfinite(each).sum() for name, each in result.recordings[0].observations.items()}
    assert seen["V"] / seen["Ca"] == pytest.approx(20, rel=0.01)
    assert errors(result).max() < 5  # only calcium can tell tau_Ca
    assert state_error(result, "Ca") < 0.01  # half of its noise


@pytest.mark.parametrize(("name", "observed"), [("calcium_alone", "Ca"), ("photon_counts", "photons")])
def test_voltage_and_conductances_without_an_electrode(fit, name, observed):
    result = fit(name, "simulate.duration=15000")
    data = result.recordings[0].observations
    assert [each for each in data if np.isfinite(data[each]).any()] == [observed]
    assert errors(result).max() < 15  # the middles of the bounds are off by 25 and 38
    assert unexplained(result, "V") < 0.5


def test_students_t_sees_through_outliers(fit):
    result = fit("student_t")
    assert np.abs(result.recordings[0].observations["V"] - result.true_state("V")[0]).max() > 30
    assert errors(result, ["G_Na", "G_K"]).max() < 10
    assert errors(result, ["sigma_y", "nu"]).max() < 40
    assert state_error(result, "V") < 0.7
