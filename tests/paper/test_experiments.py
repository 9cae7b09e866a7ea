"""Short versions of the paper's main experiments, from its own run files."""

import numpy as np
import pytest

import pmsossm
from benchmarks.paper.experiments import experiments
from benchmarks.paper.measures import errors, late_errors, late_path, state_error

EXPERIMENTS = experiments()


@pytest.fixture
def fit(tmp_path_factory):
    def run(name, duration, *more, seed=1):
        experiment = EXPERIMENTS[name]
        overrides = [*experiment.overrides, f"seed={seed}", f"simulate.duration={duration}", *more]
        return pmsossm.fit(experiment.config, tmp_path_factory.mktemp("fit") / "fit.h5", overrides=overrides)

    return run


def test_fig1_the_lag_helps_at_high_noise(fit):
    filtered, smoothed = fit("fig01/B-lag0", 600), fit("fig01/B-lag100", 600)
    assert state_error(smoothed, "V") < 0.85 * state_error(filtered, "V") < 12
    assert late_errors(smoothed, ["sigma_y"]) < 10


def test_fig2_adaptation_finds_the_conductances_and_shrinks_their_spread(fit):
    adapted = [fit("fig02/D", 600, seed=seed) for seed in range(1, 6)]
    assert np.median([errors(each, ["G_Na", "G_K"]).max() for each in adapted]) < 2.5
    spread = np.median([late_path(each, "G_Na").std() for each in adapted])
    assert spread < late_path(fit("fig02/A", 600), "G_Na").std() / 5


def test_fig3_the_population_collapses_only_where_the_pull_beats_the_jumps(fit):
    """Each step multiplies its variance by (1 - a)^2 + s^2, which is 1 at s = 0.141."""
    cold, warm = (fit("fig03-04/3Aii", 500, f"smoother.scale_bounds=[{s},{s}]") for s in (0.1, 0.17))
    assert cold.parameters["G_Na"].smoother_spread < 0.01
    assert warm.parameters["G_Na"].smoother_spread > 1


def test_fig5_noise_hurts_the_conductances_more_than_the_potassium_reversal(fit):
    quiet, noisy = fit("fig05/0.5mV", 800), fit("fig05/50mV", 800)
    assert late_errors(quiet, ["G_Na", "G_K", "E_Na", "E_K"]).max() < 5
    assert late_errors(noisy, ["E_K"]) < 10 < late_errors(noisy, ["G_Na", "G_K"]).min()


def test_fig7_all_23_parameters(fit):
    result = fit("fig07-narrow/1mV", 1000)
    assert np.median(errors(result)) < 20  # the middles of the bounds score 26
    assert state_error(result, "V") < 0.8  # the data's own error is 1


def test_fig9_the_motoneurons_conductances_and_calcium(fit):
    result = fit("fig08-09/both", 1500)
    assert np.median(errors(result, [name for name in result.parameters if name.startswith("G_")])) < 10
    assert state_error(result, "Ca_soma") < 0.2 * result.true_state("Ca_soma").mean()


def test_figS1_channel_noise(fit):
    result = fit("figS1", 1000)
    assert errors(result, ["sigma_y"]) < 10
    assert errors(result, ["sigma_Na", "sigma_K"]).max() < 40
