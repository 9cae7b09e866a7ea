"""Several passes: a linear model's exact maximum likelihood, and the same bits however they are run."""

import functools
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import pmsossm
from pmsossm.parallel.ranks import Ranks
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint
from pmsossm.smoother.iterated import IteratedSmoother
from pmsossm.smoother.warnings import unsettled
from tests import mpi
from tests.smoother.passes import assert_same_bits, finished, problem_of, recording_of, smooth

MODEL = """
[parameters]
tau = { value = 2.0, bounds = [0.5, 20] }
gain = { value = 1.0, bounds = [-5, 5] }
sigma_x = { value = 0.6, bounds = [0.05, 5] }
sigma_y = { value = 0.5, bounds = [0.05, 5] }
[inputs]
u = {}
[states.x]
drift = "(gain * u - x) / tau"
noise = "sigma_x"
initial = 0
[observations.y]
mean = "x"
sd = "sigma_y"
"""
NAMES, TRUE, DT = ("tau", "gain", "sigma_x", "sigma_y"), (2.0, 1.0, 0.6, 0.5), 0.5


@functools.cache
def data(steps):
    (tau, gain, sigma_x, sigma_y), rng = TRUE, np.random.default_rng(1)
    u, x = rng.uniform(-2, 2, steps).repeat(8)[:steps], np.zeros(steps)
    for k in range(1, steps):
        x[k] = x[k - 1] + DT * (gain * u[k - 1] - x[k - 1]) / tau + sigma_x * DT**0.5 * rng.normal()
    return u, x + sigma_y * rng.standard_normal(steps)


def minus_log_likelihood(values, steps):
    """By the Kalman filter, which is exact for the Euler scheme."""
    (tau, gain, sigma_x, sigma_y), mean, variance, total = values, 0.0, 0.0, 0.0
    for u, y in zip(*data(steps), strict=True):
        spread, error = variance + sigma_y**2, y - mean
        total += 0.5 * (error**2 / spread + np.log(spread))
        mean, variance = mean + variance / spread * error, variance * sigma_y**2 / spread
        mean, variance = mean + DT * (gain * u - mean) / tau, variance * (1 - DT / tau) ** 2 + sigma_x**2 * DT
    return total


def problem(steps, text=MODEL, **settings):
    u, y = data(steps)
    recording = recording_of(text, DT * np.arange(steps), u=u, y=y)
    return problem_of(text, [recording], dict.fromkeys(NAMES, "free"), integrator="euler", dt=DT, **settings)


@pytest.mark.parametrize("settings", [{}, {"precision": "single"}, {"method": "paper"}], ids=str)
def test_passes_reach_the_exact_maximum(settings):
    best = minimize(minus_log_likelihood, TRUE, args=(600,), method="Nelder-Mead").fun
    smoother = IteratedSmoother(problem(600, particles=8000, passes=30, **settings), Ranks())
    found = finished(smoother, advance(smoother))
    # The true values lie 2 below the maximum on average, and a standard error costs 0.5.
    assert minus_log_likelihood(found["estimate"], 600) - best < 0.25


def test_one_pass_is_the_plain_smoother():
    one = problem(100, particles=200)
    assert_same_bits(finished(IteratedSmoother(one, Ranks())), smooth(one))


def ranged():
    """It has a run-in, a stride above 1, and counts of kinship."""
    return problem(400, MODEL.replace("initial = 0", "initial = [-3, 3]"), particles=300, passes=3, lag=7)


def advance(smoother, until=None):
    """The last pass's rows up to step `until`."""
    parts = []
    while not (smoother.done or smoother.step == until):
        smoother.run(lambda: int(until is not None))
        rows = smoother.drain()
        parts += [rows] * smoother.reporting
    return parts


PAUSES = (150, 400, 405, 701, 800, 811, 1003)


def resume_all(folder, ranks):
    smoothers = [
        IteratedSmoother(ranged(), ranks, open_checkpoint(folder / str(k), {}, ranks)) for k in PAUSES
    ]
    return [(advance(smoother), smoother.outcome()) for smoother in smoothers]


def test_a_pause_in_any_pass_resumes_on_other_ranks_to_the_same_bits(tmp_path):
    whole = IteratedSmoother(ranged(), Ranks())
    expected = finished(whole, advance(whole))
    paused, before = IteratedSmoother(ranged(), Ranks()), [[]]
    for step in PAUSES:
        before.append(before[-1] + advance(paused, step))
        save_checkpoint(tmp_path / str(step), paused.snapshot(), {}, Ranks())
    script = """
        import pathlib, pickle, sys
        from pmsossm.parallel.world import world
        from tests.smoother.test_iterated import resume_all
        with world().guarded() as ranks:
            found = resume_all(pathlib.Path(sys.argv[1]), ranks)
            pathlib.Path(sys.argv[1], f"{ranks.rank}.pickle").write_bytes(pickle.dumps(found))
    """
    mpi.run_script(script, 2, [tmp_path])
    resumed = pickle.loads((tmp_path / "0.pickle").read_bytes())
    for step, first, (rest, outcome) in zip(PAUSES, before[1:], resumed, strict=True):
        assert_same_bits(finished(whole, first + rest), expected, f"paused at {step}:")
        np.testing.assert_array_equal(outcome.estimate, expected["estimate"])


def test_estimates_that_still_move_are_named():
    estimates = np.column_stack([np.arange(8.0), np.ones(8)])
    (warning,) = unsettled(["a", "b"], estimates, np.full(2, 0.5))
    assert "from pass 6 to pass 8, a moved" in warning
    assert not unsettled(["a", "b"], estimates, np.ones(2))


def test_a_fit_holds_the_last_pass_and_refines_from_it(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    run = {
        "model": str(tmp_path / "model.toml"),
        "parameters": dict.fromkeys(NAMES, "free"),
        "simulate": {"duration": 200, "interval": DT, "dt": 0.05, "stimulus": {"u": 1.0}},
        "smoother": {"passes": 4, "integrator": "euler", "dt": DT},
        "refine": {"enabled": False},
    }
    plain = pmsossm.fit(run, tmp_path / "plain.h5")
    assert plain.complete and np.isfinite(plain.state("x").mean).all()
    assert len(plain.diagnostic("ess")) == plain.observations_done == plain.observations
    assert np.ptp(plain.diagnostic("scale")) < 1e-6  # in the first pass each particle has its own
    refined = pmsossm.fit(run | {"refine": {"starts": 2}}, tmp_path / "refined.h5")
    np.testing.assert_array_equal(refined.diagnostic("ess"), plain.diagnostic("ess"))
