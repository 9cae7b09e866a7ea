"""The particle likelihood's intervals against those of a linear model, whose Kalman filter is exact."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest

from pmsossm.methods.method import Findings, Fit
from pmsossm.methods.outcome import declined
from pmsossm.methods.particle_likelihood import PARTICLE, ParticleLikelihood
from pmsossm.parallel.ranks import Ranks
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint
from pmsossm.settings.schema import RefineSettings, Settings
from pmsossm.smoother.output import Outcome
from tests import fits, mpi
from tests.methods import cases
from tests.smoother.passes import problem_of

MODEL, START = fits.MODEL.replace("initial = [-1, 1]", "initial = 0"), np.array([6.0, 1.8])
PRIOR = {"kind": "normal", "mean": 2.1, "sd": 0.03}


def problem(prior=None, **truth):
    recording = cases.simulated(MODEL, 200, 1, interval=0.5, amplitude=(-5, 5), **truth)
    return problem_of(MODEL, [recording], {"tau": "free", "gain": {"prior": prior}}, dt=0.125)


def method_of(given, ranks=None, saved=None, **refine):
    findings = Findings(Outcome(START, 0.1 * START, 0.0, START[None]), declined(START, "Rough."))
    findings.warnings += findings.refinement.warnings
    settings = Settings(model="given", smoother=given.settings, refine=RefineSettings(**refine))
    fit = Fit(given, settings, ranks or Ranks(), findings)
    assert ParticleLikelihood.applies(fit)
    return ParticleLikelihood(fit, saved)


@functools.cache
def alone():
    return cases.finish(method_of(problem()))


@pytest.mark.parametrize("prior", [None, PRIOR])
def test_the_exact_intervals(prior):
    exact = cases.refine(problem(prior), START)
    found = cases.finish(method_of(problem(prior))) if prior else alone()
    assert (found.interval_method, found.warnings) == (PARTICLE, ())
    sd = np.ptp(exact.interval, axis=1) / 3.92
    assert np.abs((found.estimate - exact.estimate) / sd).max() < 0.5
    assert np.ptp(found.interval, axis=1) / 3.92 == pytest.approx(sd, rel=0.2)


def test_a_prior_counts_as_a_measurement():
    plain, both = cases.refine(problem(), START), cases.refine(problem(PRIOR), START)
    weights = np.array([np.ptp(plain.interval[1]) / 3.92, PRIOR["sd"]]) ** -2
    assert both.estimate[1] == pytest.approx(np.average([plain.estimate[1], 2.1], weights=weights), abs=0.003)
    assert np.ptp(both.interval[1]) / 3.92 == pytest.approx(weights.sum() ** -0.5, rel=0.1)


def test_rank_residuals_follow_the_exact_errors():
    ranked, exact = (each.residuals[0][1:, 0] for each in (alone(), cases.refine(problem(), START)))
    assert np.corrcoef(ranked, exact)[0, 1] > 0.9
    assert ranked.std() == pytest.approx(exact.std(), abs=0.08)


def test_a_wrong_model_gets_no_intervals():
    given = problem()
    (recording,) = given.recordings
    hum = {"y": recording.observations["y"] + 1.2 * np.sin(recording.time)}
    wrong = dataclasses.replace(given, recordings=(dataclasses.replace(recording, observations=hum),))
    method = method_of(wrong)
    assert np.isnan(cases.finish(method).interval).all()
    assert "white noise" in " ".join(method._fit.findings.warnings)


def test_too_few_runs_are_said_so():
    method = method_of(problem(), particle_runs=30)
    assert not cases.finish(method).accepted
    assert "2 free parameters need at least 80 runs" in method._fit.findings.warnings[-1]


def test_three_ranks_go_on_from_a_checkpoint_with_the_same_bits(tmp_path):
    method = method_of(problem())
    for _ in range(21):
        method.run(lambda: 0)
    save_checkpoint(tmp_path / "saved", method.snapshot(), {}, Ranks())
    mpi.run_script(
        f"from {__package__}.test_particle_likelihood import go_on; go_on({str(tmp_path)!r})",
        3,
        cwd=mpi.REPOSITORY,
    )
    np.testing.assert_equal(pickle.loads((tmp_path / "2.pickle").read_bytes()), vars(alone()))


def go_on(folder):
    from pathlib import Path

    from pmsossm.parallel.world import world

    ranks, folder = world(), Path(folder)
    found = cases.finish(method_of(problem(), ranks, open_checkpoint(folder / "saved", {}, ranks)))
    (folder / f"{ranks.rank}.pickle").write_bytes(pickle.dumps(vars(found)))
