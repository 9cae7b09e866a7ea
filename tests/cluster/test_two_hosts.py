import re

import pytest

from benchmarks.two_hosts import UNAVAILABLE
from pmsossm.results.result import load_result
from tests.cluster.fits import differences, fit, unbroken
from tests.mpi import REPOSITORY, run, script


def test_two_hosts_over_tcp_give_the_bits_of_one_process(tmp_path):
    output, expected = tmp_path / "fit.h5", unbroken()
    done = run(script(REPOSITORY / "benchmarks" / "two_hosts.py", "--", *fit(output)), check=False)
    if done.returncode == UNAVAILABLE:
        pytest.skip(done.stderr.strip())
    assert done.returncode == 0, done.stderr
    assert differences(output, expected) == []
    result = load_result(output)
    crossed = int(re.search(r"(\d+) bytes crossed the link", done.stderr)[1])
    assert result.ranks == 2
    assert crossed > sum(rank["bytes_sent"] for rank in result.effort) > 0
