"""The parts of a fit to predict, each against a plain reference, and the whole on a family of steps."""

import dataclasses

import numpy as np
import pytest

from pmsossm.kernels.observer import Observer, band_of, column_of
from pmsossm.kernels.samples import seen
from pmsossm.kernels.trajectory import observe, simulate_states
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.observer_objective import ObserverObjective
from pmsossm.methods.starts import around_the_middle
from pmsossm.neuro import prediction_constants as constants
from pmsossm.neuro.misfit import Misfit, unmatched
from pmsossm.neuro.spikes import spike_times
from pmsossm.neuro.thinned import stretches_of
from pmsossm.optimise.evolution import EvolutionStrategy
from pmsossm.optimise.scoring import FisherScoring
from pmsossm.parallel.ranks import Ranks
from tests.methods.cases import CONDUCTANCES, POOR_START, finish, refine, refiner_of, simulated
from tests.smoother.passes import model_of, problem_of, recording_of

TRUTH = np.array([0.3, 120, 36, -77])
SCALED = """
[parameters]
tau = { value = 5.0, bounds = [1, 20] }
[inputs]
u = {}
[states.x]
drift = "(u - x) / tau"
initial = 0
[observations.y]
mean = "3 * x + 1"
sd = 0.1
"""
PASSIVE = """
[parameters]
C = { unit = "nF", bounds = [0.001, 10], log = true }
G = { unit = "uS", bounds = [0.0001, 1], log = true }
[inputs]
u = {}
[states.x]
drift = "(u - G * x) / C"
initial = 0
[observations.y]
mean = "x"
sd = 0.1
"""


def step(amplitude, duration, holding=0.0, **changes):
    """`hh` at 4 kHz, with a step in the last 400 ms."""
    model, time = model_of("hh"), np.arange(4 * duration) / 4
    values = {name: each.value for name, each in model.parameters.items()} | {"sigma_V": 0.3, "sigma_y": 0.2}
    inputs = {"I_ext": np.where(time >= duration - 400, amplitude, holding)}
    blank, values = recording_of("hh", time, **inputs), values | changes
    states = simulate_states(model, values, blank, dt=0.005, seed=1)
    return recording_of(
        "hh", time, **inputs, **observe(model, values, blank, states, np.random.default_rng(1))
    )


def free_run(problem, estimate, recording):
    quiet = problem.values(estimate) | {"sigma_V": 0.0}
    return simulate_states(problem.model, quiet, recording, dt=0.025)["V"]


def test_the_observer_is_a_plain_loop():
    rng, time = np.random.default_rng(0), np.arange(9000) * 0.5
    inputs, data = rng.normal(size=(2, len(time)))
    gains = rng.choice([0, 0.2, 1], len(time))
    problem = problem_of(SCALED, [recording_of(SCALED, time, u=inputs, y=data)], {"tau": "free"})
    (stretch,) = stretches_of(problem, 0.1, 4.0)
    stretch.table[:, column_of(problem.model, seen("y").name)] = gains
    chunks = Observer(problem.model, Ranks()).chunks({"tau": 5.0, band_of("y"): 0.7}, stretch.table, 1)
    x, expected = 0.0, []
    for held, value, gain in zip(inputs, data, gains, strict=True):
        expected.append(3 * x + 1)
        if gain:
            x = (value - (1 - gain) * np.clip(value - expected[-1], -0.7, 0.7) - 1) / 3
        x = held + (x - held) * np.exp(-0.1)
    np.testing.assert_allclose(
        np.concatenate([each[:, 0, 0].copy() for _, each in chunks]), expected, atol=1e-4
    )


def test_only_quiet_stretches_are_thinned_and_the_charge_is_kept():
    data = step(12.0, 1200, holding=-5.0)
    data.inputs["I_ext"][:] += np.random.default_rng(0).normal(0, 0.05, len(data.time))
    (stretch,) = stretches_of(problem_of("hh", [data], CONDUCTANCES), 0.125, 1.0)
    intervals = np.diff(stretch.time)
    assert set(intervals[(stretch.time[1:] > 350) & (stretch.time[1:] < 490)]) == {1.0}
    assert set(intervals[stretch.time[1:] > 510]) == {0.25}
    held = stretch.table[1:, column_of(model_of("hh"), "I_ext")]
    assert held @ intervals == pytest.approx(data.inputs["I_ext"][:-1].sum() / 4)


def test_the_slopes_are_those_of_the_values(monkeypatch):
    monkeypatch.setattr(constants, "LEVERAGE", np.inf)
    problem = problem_of("hh", [simulated("hh", 200, 1)], CONDUCTANCES)
    stretches, observer = stretches_of(problem, 0.1, 1.0), Observer(problem.model, Ranks())
    objective = ObserverObjective(problem, observer, stretches, 1, Ranks())
    point = Coordinates(problem.space).to_cube(np.array(POOR_START, float))
    (slopes,) = objective.slopes([(point, point)])
    above, below = (objective.values(point + sign * 1e-3 * np.eye(4)) for sign in (1, -1))
    assert slopes.value == pytest.approx(objective.values(point[None])[0])
    np.testing.assert_allclose(
        slopes.gradient, (above - below) / 2e-3, atol=0.03 * np.abs(slopes.gradient).max()
    )


@pytest.mark.parametrize("size", [0.1, 10])
def test_the_starts_are_scaled_to_the_size_of_the_cell(size):
    time = np.arange(400) / 2
    current = 0.1 * size * (time > 20)
    voltage = 10 * -np.expm1(-np.maximum(time - 20.5, 0) / 10)
    problem = problem_of(PASSIVE, [recording_of(PASSIVE, time, u=current, y=voltage)], {})
    stretches, observer = stretches_of(problem, 0.5, 0.5), Observer(problem.model, Ranks())
    start = ObserverObjective(problem, observer, stretches, 1, Ranks()).resized(np.full((1, 2), 0.5))[0]
    assert Coordinates(problem.space).to_natural(start) == pytest.approx([0.1 * size, 0.01 * size], rel=0.2)


@pytest.mark.parametrize(("bounds", "expected"), [([1, 20], 2), ([2, 20], 2), ([4, 20], 12)])
def test_a_usual_value_replaces_the_middle_unless_the_runs_bounds_rule_it_out(bounds, expected):
    model = SCALED.replace("bounds = [1, 20]", "bounds = [1, 20], usual = 2")
    problem = problem_of(model, [recording_of(model, np.arange(9.0), u=0, y=0)], {"tau": bounds})
    first = around_the_middle(problem, 3, seed=1)[0]
    assert Coordinates(problem.space).to_natural(first) == pytest.approx([expected])


def sliding(first, second, width):
    starts = np.arange(-width, 1000, 0.05) + 0.025
    counts = [
        np.searchsorted(each, starts + width) - np.searchsorted(each, starts) for each in (first, second)
    ]
    return np.abs(counts[0] - counts[1]).sum() * 0.05 / width


def test_unmatched_spikes():
    time, signs, lanes = (
        np.array([10.0, 12, 10, 500, 40]),
        np.array([1, -1, 1, -1, 1]),
        np.array([0, 0, 1, 1, 3]),
    )
    np.testing.assert_allclose(unmatched(time, signs, lanes, 5, 8), [0.5, 2, 0, 1, 0])


def test_the_misfit_is_as_documented():
    data = simulated("hh", 900, 5, sigma_V=0.2)
    data.observations["V"][3000:3100] = np.nan
    problem, time, recorded = problem_of("hh", [data], CONDUCTANCES), data.time, data.observations["V"]
    points, known = TRUTH * np.random.default_rng(0).uniform(0.9, 1.1, (35, 4)), np.isfinite(recorded)
    found = Misfit(problem, Observer(problem.model, Ranks()), stretches_of(problem, 0.025, 0.1), Ranks())(
        points
    )
    for index in (0, 17, 34):
        run = np.where(known, free_run(problem, points[index], data), np.nan)
        trains, windows = [spike_times(time, each) for each in (run, recorded)], constants.SPIKE_WINDOWS
        missed = np.average([sliding(*trains, width) for width in windows], weights=list(windows.values()))
        errors = np.nan_to_num(np.minimum(run, -30) - np.minimum(recorded, -30))[::10]
        sums = [abs(errors[at : at + width].sum()) for width in (1, 32, 256) for at in range(0, 900, width)]
        voltage = sum(sums) / 3 / known[::10].sum() / constants.VOLTAGE_ERROR
        fewer, more = sorted(map(len, trains))
        assert found[index] == pytest.approx(voltage + (missed + more - fewer) / (2 * more + 2), abs=0.01)


def test_the_strategy_finds_the_broad_valley_of_a_cost_without_slope():
    target = np.linspace(0.3, 0.7, 10)
    strategy = EvolutionStrategy.about(np.full(10, 0.5), np.zeros((10, 10)), 60, 1)
    while strategy.progress < 1:
        strategy.tell(np.abs(np.round((strategy.ask() - target) / 0.04)).sum(axis=1))
    np.testing.assert_allclose(strategy.point, target, atol=0.02)


@pytest.mark.parametrize("unit", ["", "mV", "V"])
def test_a_signal_that_is_no_spiking_voltage_is_fitted_as_it_is(unit):
    text = f'{SCALED}unit = "{unit}"'
    problem = problem_of(text, [simulated(text, 300, 1, amplitude=(-5, 5), dt=0.025)], {"tau": "free"})
    assert refine(problem, [9.0], goal="prediction", iterations=20).estimate == pytest.approx([5], rel=0.03)


def test_a_wrong_model_fitted_to_some_steps_predicts_the_rates_of_others():
    cell = {"V_slope_m_K": 13.0, "tau_max_m_K": 12.0}
    problem = problem_of("hh", [step(each, 500, **cell) for each in (-3.0, 10.0, 25.0)], CONDUCTANCES)
    found = refine(dataclasses.replace(problem, seed=2), POOR_START, goal="prediction", iterations=20)
    for other in (step(each, 500, **cell) for each in (14.0, 20.0)):
        recorded = len(spike_times(other.time, other.observations["V"]))
        before, after = (
            len(spike_times(other.time, free_run(problem, x, other))) for x in (POOR_START, found.estimate)
        )
        assert abs(after - recorded) <= 0.1 * recorded < abs(before - recorded)


@pytest.mark.parametrize("challenged", [True, False])
def test_a_strategy_stranded_at_a_silent_cell_moves_on_or_else_the_fit_warns(challenged, monkeypatch):
    problem = problem_of("hh", [step(20.0, 200)], CONDUCTANCES)
    monkeypatch.setattr(constants, "CHALLENGED_AT", 0.25 if challenged else 0)
    silent = [0.3, 2, 100, -77]
    refiner = refiner_of(problem, silent, goal="prediction", iterations=4)
    stranded = Coordinates(problem.space).to_cube(np.array([silent, TRUTH]))
    refiner._scoring = FisherScoring.at(stranded)
    refiner._scoring.values[:], refiner._scoring.waiting[:], refiner._stage = [0, -100], False, 1
    found = finish(refiner)
    data = problem.recordings[0]
    recorded, fired = (
        len(spike_times(data.time, each))
        for each in (data.observations["V"], free_run(problem, found.estimate, data))
    )
    warning = f"its free run has {fired} spikes where the fitted data have {recorded}."
    assert found.accepted
    assert (abs(fired - recorded) <= 1) == challenged
    assert any(warning in each for each in found.warnings) != challenged
