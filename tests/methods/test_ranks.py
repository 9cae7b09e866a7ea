"""Refinement gives the same bits on any number of ranks, and from any of its checkpoints."""

import functools
import pickle

import numpy as np
import pytest

from pmsossm.parallel.ranks import Ranks
from tests import mpi
from tests.methods import cases

GOALS = ("parameters", "prediction")


@functools.cache
def alone(goal):
    return vars(cases.finish(cases.spread_out(goal, Ranks())))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    assert all(alone(goal)["accepted"] for goal in GOALS)
    folder = tmp_path_factory.mktemp("refine")
    mpi.run_script(mpi.REPOSITORY / "tests/methods/cases.py", 3, [folder])
    return folder


@pytest.mark.parametrize("goal", GOALS)
def test_three_ranks(folder, goal):
    for rank in range(3):
        np.testing.assert_equal(pickle.loads((folder / f"{rank}.pickle").read_bytes())[goal], alone(goal))


@pytest.mark.parametrize("goal", GOALS)
def test_one_process_takes_up_their_checkpoints(folder, goal):
    checkpoints = sorted(folder.glob(f"{goal}-*"))
    assert len(checkpoints) == 5
    for checkpoint in checkpoints[1:]:
        np.testing.assert_equal(vars(cases.resumed(goal, checkpoint)), alone(goal))
