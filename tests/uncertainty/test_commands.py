"""`profile`, `sample` and `compare` on a linear model, whose likelihood is exact and nearly quadratic."""

import json

import numpy as np
import pytest

import pmsossm
from tests import mpi
from tests.fits import NO_REFINEMENT, command, unbroken


def answer(*words):
    ended = command(*words, "--json")
    assert ended.status == 0, ended.err
    return json.loads(ended.out)


def test_a_fit_at_the_end_of_a_profile_loses_half_the_chi_square_on_any_ranks():
    found = answer("profile", unbroken())
    tau = found["parameters"]["tau"]
    assert tau["open"] == [False, False]
    for end in tau["interval"]:
        fits = unbroken(), unbroken(f"parameters.tau={end}", "simulate.parameters.tau=5")
        best, held = (pmsossm.load_result(each).refinement["log_likelihood"] for each in fits)
        assert best - held == pytest.approx(1.92, abs=0.1)
    assert json.loads(mpi.run_cli(["profile", unbroken(), "--json"], 3).stdout) == found
    assert "95% by profile" in command("profile", unbroken(), "--parameter", "tau").out


def test_arviz_opens_samples_that_match_the_profiles(tmp_path):
    arviz = pytest.importorskip("arviz")
    assert answer("sample", unbroken(), "-o", tmp_path / "samples.nc")["warnings"] == []
    samples = arviz.from_netcdf(tmp_path / "samples.nc")
    for name, each in answer("profile", unbroken())["parameters"].items():
        assert dict(samples.posterior[name].sizes) == {"chain": 16, "draw": 500}
        ends = np.quantile(samples.posterior[name], [0.025, 0.975])
        assert ends == pytest.approx(each["interval"], abs=0.08 * np.ptp(ends))
        assert arviz.ess(samples)[name] > 1000


def test_a_fit_with_a_wrong_fixed_value_loses():
    wrong = unbroken("parameters.tau=8", "simulate.parameters.tau=5")
    found = answer("compare", wrong, unbroken())
    exact = [pmsossm.load_result(each).refinement["log_likelihood"] for each in (wrong, unbroken())]
    lead = found["difference"]
    assert lead["log_likelihood"] == pytest.approx(exact[1] - exact[0], rel=0.2)
    assert lead["log_likelihood"] > 2 * lead["standard_error"] > 0
    assert lead["aic"] == pytest.approx(2 - 2 * lead["log_likelihood"])
    assert "8, fixed" in command("compare", wrong, unbroken()).out


def test_refusals(tmp_path):
    plain = unbroken(NO_REFINEMENT)
    for words, cause in [
        (["compare", unbroken(), unbroken("seed=4")], "not fits of the same data: recording 0 differs in y"),
        (["profile", unbroken(), "--parameter", "tua"], "no free parameter 'tua'"),
        (["profile", plain], "has no intervals"),
        (["sample", plain, "-o", tmp_path / "samples.nc"], "has no intervals"),
        (["sample", unbroken(), "-o", tmp_path / "samples.csv"], "must end in .nc"),
    ]:
        ended = command(*words)
        assert (ended.status, cause in ended.err) == (2, True), ended.err
