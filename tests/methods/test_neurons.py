"""Refinement of spiking models, on data made with a much finer step than its own."""

import numpy as np

from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.kernels.trajectory import simulate_states
from pmsossm.methods.objective import Objective
from pmsossm.neuro.spikes import coincidence_factor, spike_times
from pmsossm.parallel.ranks import Ranks
from tests.methods.cases import CONDUCTANCES, POOR_START, refine, simulated
from tests.smoother.passes import model_of, problem_of

TRUTH = np.array([0.3, 120, 36, -77])


def errors_in_sd(found, truth):
    return (found.estimate - truth) / (np.ptp(found.interval, axis=1) / 3.92)


def free_run(problem, estimate):
    (recording,), values = problem.recordings, problem.at(estimate).space.fixed
    return simulate_states(problem.model, values, recording, dt=0.025)["V"]


def test_all_23_parameters_of_hh():
    parameters = {name: each for name, each in model_of("hh").parameters.items() if name != "C_m"}
    problem = problem_of("hh", [simulated("hh", 1000, 1, dt=0.0005)], dict.fromkeys(parameters, "free"))
    truth = np.array([each.value for each in parameters.values()])
    start = truth * np.where(truth < 0, 1.05, np.resize([0.75, 1.25], len(truth)))
    found = refine(problem, start)
    assert np.median(np.abs(found.estimate / truth - 1)) < 0.05
    assert np.abs(errors_in_sd(found, truth)).max() < 4


def test_a_step_that_would_bias_the_answer_is_halved_until_it_does_not():
    data = simulated("hh", 1000, 2, dt=0.0005)
    coarse, fine = (refine(problem_of("hh", [data], CONDUCTANCES, dt=dt), POOR_START) for dt in (0.1, 0.005))
    assert coarse.dt <= 0.025
    assert np.abs(errors_in_sd(coarse, fine.estimate)).max() < 0.4
    assert np.abs(errors_in_sd(coarse, TRUTH)).max() < 4
    assert coarse.warnings == ()


def test_one_bad_start_does_not_win():
    problem, dead = problem_of("hh", [simulated("hh", 300, 3)], CONDUCTANCES), [10, 0, 0, 0]
    found = refine(problem, dead, others=[POOR_START], starts=3, iterations=8)
    assert found.start_log_likelihoods[0] < found.log_likelihood - 100
    np.testing.assert_allclose(found.estimate, TRUTH, rtol=0.1)


def test_a_few_artefacts_do_not_move_the_estimate():
    data, free = simulated("hh", 600, 4), CONDUCTANCES | {"sigma_y": [0.1, 5]}
    start = np.insert(POOR_START, problem_of("hh", [data], free).space.free.index("sigma_y"), 1.5)
    clean = refine(problem_of("hh", [data], free), start)
    data.observations["V"][[1000, 2500, 4000]] += 12
    spoilt = refine(problem_of("hh", [data], free), start)
    assert np.abs(errors_in_sd(clean, spoilt.estimate)).max() < 1


def test_upstrokes_that_defeat_the_linearisation_do_not_bias_the_motoneuron():
    """At the truth, the step that the likelihood asks for must be of the size that chance gives."""
    free = ("G_Na", "G_K", "V_half_m_Na", "V_slope_m_Na", "V_half_h_Na", "sigma_V_soma")
    problem = problem_of(
        "motoneuron", [simulated("motoneuron", 3000, 1, dt=0.0005)], dict.fromkeys(free, "free")
    )
    objective = Objective(
        KalmanFilter(problem, Ranks()), all_pieces(problem.recordings, True), 0.0015625, Ranks()
    )
    truth = np.array([problem.model.parameters[name].value for name in problem.space.free])
    objective.filter.censor(truth, objective.dt)
    slopes = objective.slopes(objective.cube.to_cube(truth))
    assert (
        slopes.gradient @ np.linalg.solve(slopes.information, slopes.gradient) < 28
    )  # chi-square, 1 in 10,000


def test_a_wrong_model_predicts_better_when_fitted_to_predict():
    """The cell's potassium gate differs from the model's, and no free parameter can make up for it."""
    cell = {"V_slope_m_K": 13.0, "tau_max_m_K": 12.0, "sigma_V": 0.1, "sigma_y": 0.3}
    fitted, other = (problem_of("hh", [simulated("hh", 1000, seed, **cell)], CONDUCTANCES) for seed in (6, 7))
    recorded, scores = spike_times(other.time, other.recordings[0].observations["V"]), {}
    for goal in ("parameters", "prediction"):
        found = refine(fitted, POOR_START, goal=goal, iterations=40)
        assert np.isnan(found.interval).all() or "jackknife" in found.interval_method
        scores[goal] = coincidence_factor(
            recorded, spike_times(other.time, free_run(other, found.estimate)), 1000, 2
        )
    assert scores["prediction"] > scores["parameters"] + 0.1
