import json
import re
from pathlib import Path

import numpy as np
import pytest

from pmsossm.parallel.partition import block_starts
from tests.mpi import run_script
from tests.parallel.collectives import CHECKS


@pytest.mark.parametrize("ranks", [None, 3])
def test_collectives_with_whole_and_with_split_messages(ranks):
    done = run_script(Path(__file__).with_name("collectives.py"), ranks)
    assert json.loads(done.stdout) == {"size": ranks or 1, "passed": [c.__name__ for c in CHECKS] * 2}


FAILING = """
    import sys, time
    from pmsossm.errors import InputError
    from pmsossm.parallel import ranks as module
    from pmsossm.parallel.world import world
    module._GRACE_SECONDS = 0.5
    with world().guarded() as ranks:
        ranks.allgather(0)
        if ranks.rank in (1, 3):
            time.sleep(0.3 * (ranks.rank == 1))  # ranks never fail at quite the same moment
            raise InputError("the " + "cause")
        ranks.allgather(0)
"""


def test_ranks_that_fail_alone_end_the_job_and_one_says_why():
    done = run_script(FAILING, 4, check=False)
    assert done.returncode == 2
    assert done.stderr.count("the cause") == 1
    assert re.search("error on rank [13]: the cause", done.stderr)


SLOW_TO_CLOSE = """
    import os, time
    from pmsossm.errors import InputError
    from pmsossm.parallel import ranks as module
    from pmsossm.parallel.world import world
    module._GRACE_SECONDS = 0.0
    def refuse():
        raise InputError("refused")
    try:
        with world().guarded() as ranks:
            try:
                ranks.on_root(refuse)
            finally:
                time.sleep(1.2 * ranks.is_root)
    except InputError as error:
        os.write(1, f"{error} ".encode())
"""


def test_a_shared_failure_waits_for_a_slow_rank_and_can_be_caught():
    assert run_script(SLOW_TO_CLOSE, 2).stdout.split() == ["refused"] * 2


@pytest.mark.parametrize(("particles", "ranks"), [(1, 3), (64, 2), (1000, 7), (2**33 + 5, 1000)])
def test_ranks_own_whole_blocks_in_near_equal_shares(particles, ranks):
    starts = block_starts(particles, 64, ranks)
    assert (starts[0], starts[-1], len(starts)) == (0, particles, ranks + 1)
    assert np.all((starts % 64 == 0) | (starts == particles))
    blocks = -(-np.diff(starts) // 64)
    assert blocks.min() >= 0
    assert np.ptp(blocks) <= 1
