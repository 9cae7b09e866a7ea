"""Sorted lists of records that belong to particles, and their way to the ranks that own those."""

import numpy as np
from numpy.typing import NDArray

from pmsossm.kernels.layout import INDEX_BITS, INDEX_MASK
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved
from pmsossm.smoother.population import Population


class Records:
    """Rows of integers, sorted by the first: a key made of a group and a particle's global index."""

    def __init__(self, groups: int, fields: int, population: Population, ranks: Ranks) -> None:
        # Room for the worst case. Only the pages that are written take memory.
        self.room = np.empty((groups * (population.count + ranks.size) + 1, fields), np.int64)
        self.count = 0
        self._ranks, self._starts = ranks, population.starts
        self._split_off, self._merge_in = population.bind("split_off"), population.bind("merge_in")

    @property
    def rows(self) -> NDArray[np.int64]:
        return self.room[: self.count]

    def group_starts(self, groups: int) -> NDArray[np.int64]:
        """Where each group starts, and where the last one ends."""
        return np.searchsorted(self.rows[:, 0], np.arange(groups + 1) << INDEX_BITS)

    def send_home(self) -> None:
        """Collective."""
        if self._ranks.size > 1:
            away, fields = np.empty_like(self.rows), self.room.shape[1]
            self.count = self._split_off(self.room.ctypes.data, self.count, fields, away.ctypes.data)
            self._deliver(away[: len(away) - self.count])

    def restore(self, saved: Saved, name: str) -> None:
        """Collective. Each rank reads an equal share, and passes it on."""
        start, stop = (saved.length(name) * (self._ranks.rank + end) // self._ranks.size for end in (0, 1))
        self.count = 0
        self._deliver(saved.rows(name, start, stop))

    def add(self, records: NDArray[np.int64]) -> None:
        ordered = records[np.argsort(records[:, 0], kind="stable")]
        self._merge_in(
            self.room.ctypes.data, self.count, self.room.shape[1], ordered.ctypes.data, len(ordered)
        )
        self.count += len(ordered)

    def _deliver(self, records: NDArray[np.int64]) -> None:
        ranks, fields = self._ranks, self.room.shape[1]
        owner = np.searchsorted(self._starts, records[:, 0] & INDEX_MASK, "right") - 1
        records = records[np.argsort(owner, kind="stable")].reshape(-1)
        leaving = np.bincount(owner, minlength=ranks.size) * fields
        coming = ranks.swap_counts(leaving)
        arrived = np.empty(coming.sum(), np.int64)
        parts, places = _by_peer(records, leaving), _by_peer(arrived, coming)
        if ranks.rank in parts:
            places.pop(ranks.rank)[:] = parts.pop(ranks.rank)
        ranks.exchange([(peer, part, part.size) for peer, part in parts.items()], list(places.items()))
        self.add(arrived.reshape(-1, fields))


def _by_peer(flat: NDArray[np.int64], counts: NDArray[np.int64]) -> dict[int, NDArray[np.int64]]:
    ends = np.cumsum(counts)
    return {int(peer): flat[ends[peer] - counts[peer] : ends[peer]] for peer in np.flatnonzero(counts)}
