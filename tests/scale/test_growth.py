import json
import tracemalloc

import pytest

from pmsossm.kernels import cache
from pmsossm.parallel.ranks import Ranks
from tests.mpi import run_script
from tests.scale.leaky import finished, problem

# Weak observations keep the weights nearly equal, so that offspring stay near their parents.
TRAFFIC = """
import json, tracemalloc
from pmsossm.parallel.world import world
from tests.scale.leaky import finished, problem

def watch(ranks, lag):
    peers, exchange = set(), ranks.exchange
    ranks.exchange = lambda sends, receives: (
        peers.update(each[0] - ranks.rank for each in (*sends, *receives)) or exchange(sends, receives)
    )
    work = problem(40, particles=4096 * ranks.size, lag=lag, resample_below=1.0, fixed={"sigma_y": 3.0})
    tracemalloc.start()
    effort = finished(work, ranks).effort()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    del ranks.exchange
    return vars(effort) | {"peers": sorted(peers), "peak": peak}

everyone = world()
finished(problem(2), everyone)
found = {"filter": watch(everyone, 0), "six": watch(everyone, 10)}
with everyone.grouped_by(everyone.rank // 2) as pair:
    found["two"] = watch(pair, 10)
found = everyone.allgather(found)
if everyone.is_root:
    print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def traffic():
    finished(problem(2), Ranks())  # compiles, while no rank waits
    return json.loads(run_script(TRAFFIC, ranks=6).stdout)


def test_two_collectives_at_an_observation_and_five_at_a_turn_of_the_window(traffic):
    for rank in traffic:
        assert rank["filter"]["collectives"] == 2 * 40
        assert rank["six"]["collectives"] == rank["two"]["collectives"] <= 2 * 40 + 5 * (40 // 10 + 1)


def test_even_weights_move_few_particles_and_only_to_neighbours(traffic):
    for rank in traffic:
        assert rank["six"]["peers"]
        assert set(rank["six"]["peers"]) <= {-1, 1}
        assert rank["six"]["particles_sent"] < 0.01 * 40 * 4096


def test_the_memory_of_a_rank_does_not_grow_with_the_others(traffic):
    two, six = (max(rank[name]["peak"] for rank in traffic) for name in ("two", "six"))
    assert 4096 * 100 < six < 1.05 * two


def test_memory_does_not_grow_with_the_recording():
    finished(problem(2), Ranks())
    peaks = []
    for steps in (9_000, 27_000):
        work = problem(steps, particles=16, lag=50)
        tracemalloc.start()
        finished(work, Ranks())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 4 * 18_000  # less than one number for each further observation


def test_fifty_recordings_use_the_kernels_of_one(monkeypatch):
    finished(problem(2), Ranks())
    monkeypatch.setattr(cache, "_obtain", lambda recipe: pytest.fail(f"{recipe.name} was wanted again"))
    assert finished(problem(20, recordings=50), Ranks()).outcome().log_likelihood < -20 * 50 * 0.2
