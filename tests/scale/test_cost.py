"""The shape of the cost model. Its accuracy is measured by `python -m benchmarks.speed forecasts`."""

import math

import pytest

from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother import cost, timing
from tests.fits import MODEL
from tests.scale.leaky import finished, problem

SPEED = timing.StepTime(particle=50e-9, fixed=9e-6, call=0.3e-6)


@pytest.fixture
def steady(monkeypatch):
    """A machine whose speed is known."""
    monkeypatch.setattr(cost, "step_time", lambda _: SPEED)
    monkeypatch.setattr(cost, "seconds_per_byte", lambda _: 0.0)
    monkeypatch.setattr(cost.os, "cpu_count", lambda: 4)


def test_one_rank_pays_for_its_work_alone(steady):
    assert cost.forecast(problem(1000, particles=1600), 1).seconds == pytest.approx(1000 * (9e-6 + 80e-6))


def test_ranks_share_the_work_and_the_memory(steady):
    one, many = (cost.forecast(problem(particles=10**8, lag=50), ranks) for ranks in (1, 64))
    assert 55 < one.seconds / many.seconds < 64
    assert 40 < one.bytes_per_rank / many.bytes_per_rank < 64


def test_ranks_beyond_this_host_talk_over_tcp(steady):
    work = problem(particles=4000)
    for ranks, link in ((4, cost.SHARED_MEMORY), (5, cost.TCP)):
        assert cost.forecast(work, ranks).seconds == cost.seconds(work, ranks, SPEED, link)
    assert cost.forecast(work, 5).seconds > cost.forecast(work, 4).seconds


@pytest.mark.parametrize(
    ("particles", "fewest", "most"), [(1, 1, 1), (100, 1, 1), (10**4, 4, 16), (10**7, 512, 8192)]
)
def test_no_count_is_much_faster_than_the_most_useful(steady, particles, fewest, most):
    work = problem(particles=particles)
    useful = cost.forecast(work, 1).most_useful_ranks
    assert fewest <= useful <= most
    best = min(cost.forecast(work, ranks).seconds for ranks in (*range(1, 70), *range(100, 20_000, 100)))
    assert cost.forecast(work, useful).seconds < 1.25 * best


def test_operations_follow_the_sub_steps_and_the_recordings():
    def dynamics(**changes):
        return timing.operations(problem(1000, **changes))["dynamics"]

    assert dynamics(recordings=7) == pytest.approx(7 * dynamics())
    assert dynamics(dt=0.0025) / dynamics(dt=0.005) == pytest.approx(2, rel=0.02)


def test_a_forecast_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("PMSOSSM_CACHE", str(tmp_path))
    found = cost.forecast(problem(text=MODEL.replace("- x)", "- 1.0001 * x)"), particles=10**11), 1000)
    assert 0 < found.seconds < math.inf
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("steps", "recordings"), [(1, 1), (50, 3)])
def test_compiled_kernels_are_timed(steps, recordings, monkeypatch):
    work, trials, trial = problem(steps, recordings), [], timing._trial
    finished(work, Ranks())
    monkeypatch.setattr(timing, "_trial", lambda *given: trials.append(trial(*given)) or trials[-1])
    assert 0 < timing.step_time(work).particle < math.inf
    assert len(trials) == 2


def test_a_trial_in_which_every_particle_dies_leaves_the_count(monkeypatch):
    finished(problem(5), Ranks())
    monkeypatch.setattr(timing, "counted_step_time", lambda _: SPEED)
    assert timing.step_time(problem(fixed={"tau": 0.0})) is SPEED
