"""The states and parents of the running epoch, and the pass back through them that finds the ancestors."""

import bisect

import numpy as np

from pmsossm.kernels.layout import padded
from pmsossm.kernels.library import aligned
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Blocked, Piece, Saved, Snapshot, read_into
from pmsossm.smoother.memory import make_resident
from pmsossm.smoother.population import Population
from pmsossm.smoother.records import Records


class Ancestry:
    def __init__(self, lag: int, states: int, population: Population, ranks: Ranks) -> None:
        self._population, self._ranks, self._states = population, ranks, states
        count = population.count
        self.history = aligned((lag, padded(count, 16) // 16, states, 16), np.float32)
        self._parents = np.empty((lag, count), np.int64)
        make_resident(self.history, self._parents)
        self._addresses = [self._parents.ctypes.data + 8 * count * index for index in range(lag)]
        self._resampled: list[int] = []  # for each row of parents, the slot that it leads to
        # A key (age, lowest descendant), then the states as singles.
        self.ancestors = Records(lag, 1 + padded(states, 2) // 2, population, ranks)
        self.ancestor_arguments = {
            "ancestors": self.ancestors.room,
            "values": self.ancestors.room.view(np.float32),
            "fields": self.ancestors.room.shape[1],
            "states": states,
        }
        self._lines = np.empty(2 * (count + 2 * ranks.size), np.int64)
        self._particles, self._starts = self._lines.data[::2], population.starts.data  # quick to index
        self._room = 2 * (int(population.starts[1]) + ranks.size)  # for a message; rank 0 owns the most
        self._step_back = population.bind("step_back", lines=self._lines)
        self._keep = population.bind(
            "keep_ancestors",
            lines=self._lines,
            history=self.history,
            stride=padded(count, 16) * states,
            **self.ancestor_arguments,
        )

    def parents_before(self, slot: int) -> int:
        """The address at which to write the parents of the particles of `slot`."""
        self._resampled.append(slot)
        return self._addresses[len(self._resampled) - 1]

    def prune(self, slots: int) -> None:
        """Collective. Keep, of the first `slots` slots, only the ancestors of the last one's particles."""
        population, lines = self._population, self._lines
        count = population.count
        lines[0 : 2 * count : 2] = np.arange(population.first, population.last)
        lines[1 : 2 * count : 2] = 2 * lines[0 : 2 * count : 2]
        lines[1] += 1  # so that every rank gets its own copy of an ancestor that ranks share
        routes = self._routes() if self._ranks.size > 1 else None
        slot, kept = slots - 1, 0
        for index, reached in reversed([*enumerate(self._resampled)]):
            if 0 < reached <= slot:
                self._keep(count, kept, slot, slots - 1 - slot, slot + 1 - reached)
                kept, slot = kept + count * (slot + 1 - reached), reached - 1
                count = self._step_back(self._addresses[index], count, 1)
                if routes:
                    count = self._follow(count, *routes[index])
        self._keep(count, kept, slot, slots - 1 - slot, slot + 1)
        self.ancestors.count = kept + count * (slot + 1)
        self.ancestors.send_home()
        self._resampled.clear()

    def _routes(self) -> list[tuple[range, range]]:
        """For each resampling: the ranks that held this rank's parents, and those that hold its children."""
        parents, ranks = self._parents[: len(self._resampled)], self._ranks
        ends = parents[:, [0, -1]] if parents.shape[1] else np.full((len(parents), 2), self._population.size)
        owners = ranks.gather_rows(np.searchsorted(self._population.starts, ends, "right") - 1)
        children = (owners[..., 1] < ranks.rank).sum(axis=0), (owners[..., 0] <= ranks.rank).sum(axis=0)
        table = np.column_stack([owners[ranks.rank], *children]).tolist()
        return [
            (range(low, min(high + 1, ranks.size)), range(start, stop)) for low, high, start, stop in table
        ]

    def _follow(self, count: int, parents: range, children: range) -> int:
        """Hand each line to the rank that owns its particle."""
        rank, lines, parts, sends, start = self._ranks.rank, self._lines, {}, [], 0
        for peer in parents:
            stop = bisect.bisect_left(self._particles, self._starts[peer + 1], start, count)
            parts[peer], start = lines[2 * start : 2 * stop], stop
            if peer != rank:
                sends.append((peer, parts[peer], self._room))
        receives = [(peer, np.empty(self._room, np.int64)) for peer in children if peer != rank]
        sizes = self._ranks.exchange(sends, receives)
        if not any(sizes) and len(parts.get(rank, ())) == 2 * count:  # the usual case: no line crosses
            return count
        for (peer, buffer), size in zip(receives, sizes, strict=True):
            parts[peer] = buffer[:size]
        if not children:
            return 0
        joined = np.concatenate([parts[peer] for peer in children])
        lines[: len(joined)] = joined
        return int(self._step_back(0, len(joined) // 2, 0))

    def _running_epoch(self, slots: int) -> dict[str, Piece]:
        """Views, with a row to each particle."""
        return {
            "lag/parents": self._parents[: len(self._resampled)].T,
            "lag/history": Blocked(self.history[:slots].transpose(1, 3, 0, 2), self._population.count),
        }

    def snapshot(self, slots: int) -> Snapshot:
        pieces = {"lag/ancestors": self.ancestors.rows} | self._running_epoch(slots)
        return Snapshot({"lag/resampled": np.array(self._resampled, np.int64)}, pieces)

    def restore(self, saved: Saved, slots: int, pruned: bool) -> None:
        self._resampled = saved.shared("lag/resampled").tolist()
        for name, piece in self._running_epoch(slots).items():
            read_into(piece, saved, name, self._population.first)
        self.ancestors.restore(saved, "lag/ancestors")
        if pruned:
            self._borrow_first_ancestors()

    def _borrow_first_ancestors(self) -> None:
        """On a new partition, only an earlier rank may list the ancestor of a rank's first particle."""
        ancestors, ages = self.ancestors, len(self.history)
        starts = ancestors.group_starts(ages)
        last = np.where((starts[1:] > starts[:-1])[:, None], ancestors.room[starts[1:] - 1], -1)
        earlier = self._ranks.gather_rows(last)[: self._ranks.rank]
        if len(earlier) and self._population.count:
            ancestors.add(earlier[earlier[..., 0].argmax(axis=0), np.arange(ages)])
