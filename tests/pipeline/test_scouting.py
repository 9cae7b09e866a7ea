"""The passes around a fit to predict."""

import itertools

import numpy as np

import pmsossm
from pmsossm.parallel.stopping import STOP, StopRequests
from pmsossm.pipeline.checking import check
from pmsossm.pipeline.run import read_run
from tests.fits import assert_same_result, unbroken, write_run

TO_PREDICT = 'refine.goal="prediction"', "refine.iterations=10"


def test_the_default_particles_count_the_states_of_one_recording(tmp_path):
    run = write_run(tmp_path)
    run.write_text(run.read_text().replace("particles = 301", ""))
    assert check(read_run(run), 1)["particles"] == 100 * (1 + 2 + 2)
    assert check(read_run(run, TO_PREDICT), 1)["particles"] == 100 * (1 + 2 + 1)


def test_tracking_that_is_lost_in_the_last_pass_is_told_also_after_a_stop(tmp_path, monkeypatch):
    run, recordings = write_run(tmp_path), pmsossm.load_result(unbroken()).recordings
    recordings[1].observations["y"][100:140] += 15 * (-1) ** np.arange(40)  # too small to pass for spikes
    given = {"recordings": recordings, "overrides": [*TO_PREDICT, "smoother.particles=16"]}
    whole = pmsossm.fit(run, tmp_path / "whole.h5", **given)
    assert whole.refinement["accepted"]
    (lost,) = [each for each in whole.warnings if "Tracking was lost" in each]
    assert "at 50 ms" in lost
    assert "at the refined parameters" in lost

    polls, stops = itertools.count(1), []
    monkeypatch.setattr(StopRequests, "poll", lambda _: STOP * (next(polls) % 170 == 0))
    while True:
        try:
            pmsossm.fit(run, tmp_path / "broken.h5", resume=True, **given)
            break
        except pmsossm.Stopped as stop:
            stops.append(str(stop))
    assert sum("while smoothing again" in each for each in stops) >= 3
    assert_same_result(tmp_path / "broken.h5", tmp_path / "whole.h5")
