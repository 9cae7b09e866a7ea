"""The score tests, on a spiking cell."""

import numpy as np
import pytest

from benchmarks.rig_recordings import CELLS, MODELS, Flaws, record
from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.methods.objective import Objective
from pmsossm.methods.rig_screen import NOTICED, screen
from pmsossm.neuro.rig.sites import sites_of
from pmsossm.parallel.ranks import Ranks
from tests.smoother.passes import problem_of, recording_of


@pytest.mark.parametrize("resistance", [0, 0.2])
def test_a_slight_electrode_shows_under_steps_whose_edges_it_hardly_moves(resistance):
    """Its largest drop is 0.3 mV, as large as the noise, and there are six edges."""
    cell, model = CELLS["interneuron"], (MODELS / "interneuron.model.toml").read_text()
    sweeps = record(cell, Flaws(sweeps=4, resistance=resistance), 5)
    recordings = [recording_of(model, time=each["time"], I_ext=each["I_ext"], V=each["V"]) for each in sweeps]
    problem = problem_of(model, recordings, dict.fromkeys(cell.true, "free"))
    objective = Objective(
        KalmanFilter(problem, Ranks()), all_pieces(problem.recordings, False), 0.0125, Ranks()
    )
    point = objective.cube.to_cube(np.array([cell.true[name] for name in problem.space.free], float))
    strengths = screen(objective, point, sites_of(problem.model), [50]).strengths
    assert (max(strengths.values()) > NOTICED) == bool(resistance)
    assert not resistance or max(strengths, key=strengths.get) == "electrode"
