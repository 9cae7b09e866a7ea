"""The particle filter's log-likelihoods, against a plain Kalman filter's exact ones."""

import numpy as np
import pytest

from pmsossm.filters.particle import ParticleFilter
from pmsossm.filters.pieces import Piece
from pmsossm.parallel.ranks import Ranks
from tests.smoother import linear
from tests.smoother.passes import problem_of

FREE = ("tau", "gain", "sigma_y")
VALUES = np.array([[2.0, 1.0, 0.8], [4.0, 0.2, 1.5], [1.0, 2.0, 1.0]])


def exact(recording, skipped):
    terms = (linear.exact([recording], 0, **dict(zip(FREE, row, strict=True))) for row in VALUES)
    return [each["log_likelihood"][skipped:].sum() for each in terms]


@pytest.mark.parametrize(("index", "skipped"), [(0, 0), (1, 5)])
def test_the_particle_filter_is_right_on_average(index, skipped):
    recording, found = linear.recordings()[index], []
    for seed in range(12):
        problem = problem_of(linear.MODEL, linear.recordings(), dict.fromkeys(FREE, "free"), seed)
        particles = ParticleFilter(problem, Ranks(), problem.settings)
        found.append(particles.log_likelihoods(VALUES, Piece(index, 0, len(recording.time), skipped), 0.05))
    assert np.std(found, axis=0).max() < 0.6
    np.testing.assert_allclose(np.mean(found, axis=0), exact(recording, skipped), atol=0.4)


def test_the_particle_filter_gives_minus_infinity_where_every_particle_dies():
    problem = problem_of(linear.MODEL, linear.recordings(), {"tau": [-1, 8]})
    particles = ParticleFilter(problem, Ranks(), problem.settings)
    found = particles.log_likelihoods(np.array([[0.0], [2.0]]), Piece(1, 0, 33, 0), 0.05)
    assert np.isneginf(found).tolist() == [True, False]
