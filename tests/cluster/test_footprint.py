"""The sizes that `check` forecasts. Resident memory is measured by `python -m benchmarks.memory`."""

import json
import tracemalloc

import pytest

import pmsossm
from pmsossm.parallel.ranks import Ranks
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint
from pmsossm.smoother import memory
from pmsossm.smoother.smoother import Smoother
from tests.fits import MODEL, NO_REFINEMENT, command, unbroken, write_run
from tests.scale.leaky import problem


def forecast(run, *overrides):
    return json.loads(command("check", run, "--json", *(f"--set={each}" for each in overrides)).out)


@pytest.mark.parametrize(("lag", "recordings", "below"), [(0, 3, 0.5), (20, 1, 1.0), (9, 4, 0.0)])
def test_the_count_covers_all_that_a_pass_allocates_to_save_and_resume(tmp_path, lag, recordings, below):
    work = problem(2 * lag + 9, recordings, particles=100_000, lag=lag, resample_below=below)
    Smoother(problem(2), Ranks())  # loads the kernels
    tracemalloc.start()
    smoother = Smoother(work, Ranks())
    smoother.run(lambda: smoother.step >= 2 * lag - 2)
    save_checkpoint(tmp_path, smoother.snapshot(), {}, Ranks())
    smoother.restore(open_checkpoint(tmp_path, {}, Ranks()))
    while not smoother.done:
        smoother.run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    chunks = 4 * 2**20
    assert peak - chunks < memory.particle_bytes(work, 1) < 1.1 * peak


def test_a_checkpoint_in_which_no_line_dies_comes_close_to_its_bound(tmp_path, monkeypatch):
    overrides = ["smoother.particles=20000", "smoother.lag=40", "smoother.resample_below=0", NO_REFINEMENT]
    run, polls = write_run(tmp_path), iter([0] * 78 + [2])
    monkeypatch.setattr("pmsossm.parallel.stopping.StopRequests.poll", lambda _: next(polls))
    with pytest.raises(pmsossm.Stopped):
        pmsossm.fit(run, tmp_path / "fit.h5", overrides=overrides)
    size = sum(file.stat().st_size for file in tmp_path.glob("fit.h5.checkpoint/*/*"))
    assert size < forecast(run, *overrides)["checkpoint_bytes"] < 1.25 * size  # it holds no parents


def test_the_size_of_a_result(tmp_path):
    longer = ("simulate.duration=2000", "simulate.dt=0.25", "smoother.particles=32", NO_REFINEMENT)
    found = forecast(write_run(tmp_path), *longer)["result_bytes"]
    assert found == pytest.approx(unbroken(*longer).stat().st_size, rel=0.05)


def test_the_compilers_memory_counts_only_until_the_kernels_are_in_the_cache(tmp_path):
    unbroken()
    warm = forecast(write_run(tmp_path))
    run = write_run(tmp_path, model=MODEL.replace("- x)", "- 1.00017 * x)"))
    cold = forecast(run)
    assert warm["compiler_bytes"] == 0 < cold["compiler_bytes"]
    assert cold["bytes_per_rank"] - cold["compiler_bytes"] == pytest.approx(warm["bytes_per_rank"], rel=0.05)
    assert "once the kernels are compiled" in command("check", run).out
