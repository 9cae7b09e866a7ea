"""A long cable's filter with its far covariances and sensitivities left out, against the whole one."""

import numpy as np
import pytest

from pmsossm.filters.backward import KalmanSmoother
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.kalman import kalman
from pmsossm.methods.intervals import PRIOR_INFORMATION
from pmsossm.methods.localisation import localise
from pmsossm.methods.objective import Objective
from pmsossm.methods.shared_gain import with_moving_gain
from pmsossm.parallel.ranks import Ranks
from tests.methods.cases import simulated
from tests.scale.cables import cable
from tests.smoother.passes import problem_of

SIZE = 48
MODEL, FREE = cable(SIZE, range(SIZE)), [*(f"g{i}" for i in range(SIZE)), "kick"]


def seen_at(every, amplitude=(-5, 20)):
    recording = simulated(MODEL, 15, 1, amplitude=amplitude, dt=0.02)
    recording.observations["y0"][5:40] = np.nan
    for site in set(range(SIZE)) - set(range(0, SIZE, every)):
        recording.observations[f"y{site}"][1:] = np.nan
    problem = problem_of(MODEL, [recording], dict.fromkeys(FREE, "free"))
    objective = Objective(
        KalmanFilter(problem, Ranks()), all_pieces(problem.recordings, False), 0.05, Ranks()
    )
    return objective, objective.cube.to_cube(np.append(np.full(SIZE, 0.5), 1.0))


def localised(objective, point):
    localise(objective.filter, point, objective.dt, objective.ranks)
    return objective.filter.reach


def step_and_sd(objective, point):
    slopes = with_moving_gain(objective, point, objective.slopes(point, with_scatter=True))
    covariance = np.linalg.inv(slopes.information + PRIOR_INFORMATION * np.eye(len(point)))
    sandwich = covariance @ slopes.scatter @ covariance
    return covariance @ slopes.gradient, np.sqrt([np.diag(covariance), np.diag(sandwich)])


@pytest.mark.parametrize(("every", "amplitude"), [(1, (-5, 20)), (1, (0, 0)), (16, (-5, 20))])
def test_the_step_and_the_intervals_stay_as_they_were(every, amplitude):
    objective, point = seen_at(every, amplitude)
    (step, sd), value = step_and_sd(objective, point), objective.values(point[None])
    reach = localised(objective, point)
    if every == 1:
        assert reach.covariances > 0
        assert objective.filter.colouring.lanes < SIZE * 0.7
    new_step, new_sd = step_and_sd(objective, point)
    assert np.all(abs(new_step - step) < 0.15 * sd[0])
    np.testing.assert_allclose(new_sd, sd, rtol=0.05)
    np.testing.assert_allclose(objective.values(point[None]), value, atol=0.1)


def test_a_lane_gives_each_of_its_parameters_its_own_sensitivity():
    objective, point = seen_at(1)

    def columns():
        return np.vstack([each.of_mean for each in objective.sensitivities(point, objective.pieces[0])])

    whole = columns()
    assert localised(objective, point).sensitivities > 0
    assert np.all(np.linalg.norm(columns() - whole, axis=0) < 0.05 * np.linalg.norm(whole, axis=0))


def test_sensitivities_reach_further_where_few_sites_are_seen():
    dense, sparse = (localised(*seen_at(every)).sensitivities or np.inf for every in (1, 16))
    assert dense < sparse


def test_the_smoothed_states_stay_as_they_were():
    objective, point = seen_at(1)
    problem, reach = objective.filter.problem, localised(objective, point).covariances
    (library,) = load_libraries([kalman(problem.model, "double").kernel.recipe], Ranks())
    given = problem.model, library, problem.values(objective.cube.to_natural(point)), problem.recordings[0]
    whole, banded = (KalmanSmoother(*given, 0.05, each).window(10, 30, 20) for each in (0, reach))
    np.testing.assert_allclose(banded, whole, atol=0.01)
    assert not np.array_equal(banded, whole)
