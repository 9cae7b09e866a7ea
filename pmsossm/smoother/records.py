"""Sorted lists of records that belong to particles, and their way to the ranks that own those."""

import numpy as np
from numpy.typing import NDArray

from pmsossm.kernels.layout import INDEX_BITS
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import CHUNK_BYTES, Saved
from pmsossm.smoother.memory import make_resident
from pmsossm.smoother.population import Population

_MOST_ROUNDS = 128  # of a restore; each passes over the records that are in place


class Records:
    """Rows of integers, sorted by the first: a key made of a group and a particle's global index."""

    def __init__(self, groups: int, fields: int, population: Population, ranks: Ranks) -> None:
        # Room for the worst case, in which no line dies.
        self.room = np.empty((groups * (population.count + ranks.size) + 1, fields), np.int64)
        make_resident(self.room)
        self.count = 0
        self._ranks, self._fields, self._address = ranks, fields, self.room.ctypes.data
        self._leaving = np.zeros(ranks.size, np.int64)
        known = {"starts": population.starts, "rank": ranks.rank, "ranks": ranks.size, "fields": fields}
        known |= {"leaving": self._leaving, "places": np.zeros(ranks.size, np.int64)}
        self._count_leaving = population.bind("count_leaving", **known)
        self._split_off = population.bind("split_off", **known)
        self._merge_in = population.bind("merge_in", records=self.room, fields=fields)

    @property
    def rows(self) -> NDArray[np.int64]:
        return self.room[: self.count]

    def group_starts(self, groups: int) -> NDArray[np.int64]:
        """Where each group starts, and where the last one ends."""
        return np.searchsorted(self.rows[:, 0], np.arange(groups + 1) << INDEX_BITS)

    def send_home(self) -> None:
        """Collective."""
        if self._ranks.size > 1:
            self.count, arrived = self._trade(self._address, self.count)
            if len(arrived) == 1:  # the usual case: it is sorted already
                self._merge(arrived[0])
            elif arrived:
                self.add(np.concatenate(arrived))

    def restore(self, saved: Saved, name: str) -> None:
        """Collective. Each rank reads an equal share and passes it on, in rounds that need little memory."""
        ranks, length, self.count = self._ranks, saved.length(name), 0
        rounds = min(1 + 8 * self._fields * length // (ranks.size * CHUNK_BYTES), _MOST_ROUNDS)
        for part in range(ranks.rank * rounds, (ranks.rank + 1) * rounds):
            start, stop = (length * (part + end) // (ranks.size * rounds) for end in (0, 1))
            share = np.array(saved.rows(name, start, stop), np.int64, order="C")
            kept, arrived = self._trade(share.ctypes.data, len(share))
            self.add(np.concatenate([share[:kept], *arrived]))

    def add(self, records: NDArray[np.int64]) -> None:
        self._merge(records[np.argsort(records[:, 0], kind="stable")])

    def _merge(self, ordered: NDArray[np.int64]) -> None:
        self._merge_in(self.count, ordered.ctypes.data, len(ordered))
        self.count += len(ordered)

    def _trade(self, address: int, count: int) -> tuple[int, list[NDArray[np.int64]]]:
        """Send away other ranks' records. Returns how many stay at `address`, and what each peer sent."""
        fields, leaving, sends, start = self._fields, self._count_leaving(address, count), [], 0
        if leaving:
            away = np.empty(leaving * fields, np.int64)
            self._split_off(address, count, away.ctypes.data)
            for peer, size in _sizes(self._leaving, fields):
                sends.append((peer, away[start : start + size], size))
                start += size
        coming = self._ranks.swap_counts(self._leaving)
        receives = [(peer, np.empty(size, np.int64)) for peer, size in _sizes(coming, fields)]
        self._ranks.exchange(sends, receives)
        return count - leaving, [buffer.reshape(-1, fields) for _, buffer in receives]


def _sizes(counts: NDArray[np.int64], fields: int) -> list[tuple[int, int]]:
    return [(peer, count * fields) for peer, count in enumerate(counts.tolist()) if count]
