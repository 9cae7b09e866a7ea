"""Run on several ranks by test_ranks.py. Each check holds on any number of them."""

import json
import sys

import numpy as np

from pmsossm.errors import InputError
from pmsossm.parallel import ranks as module
from pmsossm.parallel.world import world


class Limited:
    """A communicator that, like a library with 32-bit counts, refuses a buffer past the limit."""

    def __init__(self, communicator):
        self._communicator = communicator

    def __getattr__(self, name):
        method = getattr(self._communicator, name)

        def call(*arguments):
            for argument in arguments:
                buffer = argument[0] if isinstance(argument, tuple) else argument
                if name in ("Bcast", "Allreduce", "Isend", "Recv") and hasattr(buffer, "nbytes"):
                    assert buffer.nbytes <= module.MESSAGE_LIMIT, f"{name} of {buffer.nbytes} bytes"
            return method(*arguments)

        return call


def values_of(rank, count):
    return np.random.default_rng(rank).integers(-(2**58), 2**58, count)


def broadcast(ranks):
    for root in range(ranks.size):
        got = ranks.broadcast({"a": values_of(root, 100)} if ranks.rank == root else None, root)
        assert np.array_equal(got["a"], values_of(root, 100))


def reduce(ranks):
    everyone = np.array([values_of(rank, 60) for rank in range(ranks.size)])
    total, largest = np.empty((6, 10), np.int64), everyone[ranks.rank].astype(float)
    add = ranks.reducer(total, "sum")
    for shift in (0, 1):  # a reducer is used again and again
        total.flat = everyone[ranks.rank] >> shift
        add()
        assert np.array_equal(total.ravel(), (everyone >> shift).sum(axis=0))
    ranks.reducer(largest, "max")()
    assert np.array_equal(largest, everyone.astype(float).max(axis=0))


def gather(ranks):
    assert ranks.allgather(f"r{ranks.rank}") == [f"r{rank}" for rank in range(ranks.size)]
    expected = [values_of(rank, 3) for rank in range(ranks.size)]
    assert np.array_equal(ranks.gather_rows(values_of(ranks.rank, 3)), expected)
    swapped = ranks.swap_counts(100 * ranks.rank + np.arange(ranks.size))
    assert swapped.tolist() == [100 * rank + ranks.rank for rank in range(ranks.size)]


def exchange(ranks):
    peers = [peer for peer in range(ranks.size) if peer != ranks.rank]
    for length in (0, 1, 7, 8, 9, 16, 39, 40):  # around the lowered limit of 8 numbers
        before = ranks.bytes_sent
        buffers = [(peer, np.zeros(40, np.int64)) for peer in peers]
        counts = ranks.exchange([(p, values_of(ranks.rank, length) + p, 40) for p in peers], buffers)
        assert counts == [length] * len(peers)
        assert ranks.bytes_sent - before == 8 * length * len(peers)
        for peer, buffer in buffers:
            assert np.array_equal(buffer[:length], values_of(peer, length) + ranks.rank)


def groups(ranks):
    with ranks.grouped_by(ranks.rank % 2) as group:
        assert group.allgather(ranks.rank) == list(range(ranks.rank % 2, ranks.size, 2))


def shared_failure(ranks):
    seen = []
    try:
        with ranks.together():
            if ranks.rank >= ranks.size // 2:
                raise InputError(f"from {ranks.rank}")
    except InputError as error:
        seen.append(str(error))
    assert seen == [f"from {ranks.size // 2}"]
    assert ranks.on_root(lambda: ranks.rank + 5) == 5


CHECKS = (broadcast, reduce, gather, exchange, groups, shared_failure)

if __name__ == "__main__":
    passed = []
    with world().guarded() as ranks:
        ranks._comm = ranks._comm and Limited(ranks._comm)
        for limit in (module.MESSAGE_LIMIT, 64):
            module.MESSAGE_LIMIT = limit
            for check in CHECKS:
                check(ranks)
                passed.append(check.__name__)
        if ranks.is_root:
            json.dump({"size": ranks.size, "passed": passed}, sys.stdout)
