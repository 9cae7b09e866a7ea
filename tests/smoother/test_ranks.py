"""The same seed gives the same bits on any number of ranks, also when a pass moves to others midway."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest

from pmsossm.parallel.ranks import Ranks
from tests import mpi
from tests.smoother import cases
from tests.smoother.passes import assert_same_bits, smooth

# Each job takes up the checkpoints of the one before it.
BEFORE = {3: None, 5: 3, 2: 5, 1: 2}


@functools.cache
def alone():
    return {name: smooth(problem) for name, problem in cases.cases().items()}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    @functools.cache
    def run(ranks):
        """The job's folder, and what each rank found. With None, this process only makes checkpoints."""
        folder = tmp_path_factory.mktemp("ranks")
        if ranks is None:
            alone()  # compiles the kernels
            (folder / "0.pickle").write_bytes(pickle.dumps({"before": cases.pause_all(folder, Ranks())}))
        else:
            mpi.run_script(mpi.REPOSITORY / "tests/smoother/cases.py", ranks, [folder, run(BEFORE[ranks])[0]])
        return folder, [pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in range(ranks or 1)]

    return run


@pytest.mark.parametrize("ranks", BEFORE)
def test_whole_passes(job, ranks):
    for found in job(ranks)[1]:
        for name, expected in alone().items():
            assert_same_bits(found["whole"][name], expected, name)


@pytest.mark.parametrize("ranks", BEFORE)
def test_passes_that_were_paused_on_other_ranks(job, ranks):
    for found in job(ranks)[1]:
        assert len(found["resumed"]) == len(cases.PAUSED) * len(cases.PAUSES)
        for (name, step), resumed in found["resumed"].items():
            assert_same_bits(resumed, alone()[name], f"{name}, paused at {step}:")


def test_the_cases_are_as_hard_as_their_names_say(job):
    assert [found["owned"] for found in job(5)[1]] == [16, 3, 0, 0, 0]
    np.testing.assert_allclose(alone()["one heavy particle"]["ess"][[2, 3, 9, 16]], 1)
    assert 0 < alone()["many"]["resampled"].mean() < 1
    assert [name for name, found in alone().items() if "failure" in found] == ["extinct"]


def test_a_heavy_particle_travels_once_to_each_rank(job):
    assert sorted(found["heavy sent"] for found in job(5)[1]) == [0, 0, 0, 0, 4]


def test_each_half_of_the_seed_matters():
    problem = cases.cases()["filter"]
    totals = {smooth(dataclasses.replace(problem, seed=seed))["total"] for seed in (0, 1, 2**32, 2**63 - 1)}
    assert len(totals) == 4
