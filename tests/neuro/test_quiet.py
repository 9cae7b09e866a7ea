import numpy as np

from pmsossm.kernels.samples import steps_through
from pmsossm.kernels.trajectory import simulate_states
from pmsossm.neuro.quiet import with_longer_quiet_steps
from tests.fits import MODEL
from tests.smoother.passes import problem_of, recording_of, smooth

DT, TIME = 0.025, 0.1 * np.arange(2000)


def one_spike(**smoother):
    current = np.where((TIME >= 100) & (TIME < 103), 15.0, -3.0)
    problem = problem_of("hh", [recording_of("hh", TIME, I_ext=current)], {"sigma_y": 0.1, "sigma_V": 0.1})
    start = {"V": -65.0, "m_Na": 0.05, "h_Na": 0.6, "m_K": 0.3}
    states = simulate_states(
        problem.model, problem.space.fixed, problem.recordings[0], dt=0.001, initial=start
    )
    voltage = states["V"] + 0.1 * np.random.default_rng(0).standard_normal(len(TIME))
    recording = recording_of("hh", TIME, I_ext=current, V=voltage)
    return problem_of("hh", [recording], {"sigma_y": 0.3}, **smoother), states


def test_steps_are_long_only_away_from_spikes_jumps_and_gaps():
    problem, states = one_spike()
    problem.recordings[0].observations["V"][1800] = np.nan
    (recording,) = with_longer_quiet_steps(problem, DT).recordings
    upstroke = int(np.argmax(states["V"] > -20))
    for busy in (upstroke, 1000, 1800):
        assert (recording.step_factors[busy - 5 : busy + 6] == 1).all()
    assert steps_through(recording, DT) < 0.3 * steps_through(problem.recordings[0], DT)
    assert steps_through(recording.part(slice(200, 801)), DT) == 600


def test_the_hidden_gates_are_found_as_well():
    problem, states = one_spike(particles=256, lag=10)
    true = np.column_stack([states[name] for name in problem.model.states])
    plain, quick = (
        np.abs(smooth(each)["mean"][500:, 0] - true[500:]).mean(axis=0)
        for each in (problem, with_longer_quiet_steps(problem, DT))
    )
    assert (quick < 1.2 * plain).all()


def test_without_a_recorded_potential_no_step_is_longer():
    model = MODEL.replace('"mV"', '"uM"')
    problem = problem_of(model, [recording_of(model, TIME, u=0, y=1)])
    assert with_longer_quiet_steps(problem, DT) is problem
