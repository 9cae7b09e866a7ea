"""Which parts of a large covariance are worked out: those between states that are within reach of each other.

Distance is counted in links, and two states are linked if one is in the other's equation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Flags, Floats, Indices
from pmsossm.kernels.layout import padded
from pmsossm.model import graph
from pmsossm.model.definition import Model

LISTS = 9  # the head of the table says from here on where its four kinds of list are
HEAD = LISTS + 4  # numbers; `vector/gaussian.py` names them


def links(model: Model, states: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {name: {} for name in states}
    place = {name: at for at, name in enumerate(states)}
    for name in states:
        used = graph.symbols(model.states[name].drift, model.states[name].noise) & place.keys() - {name}
        for other in sorted(used, key=place.__getitem__):
            found[name][other] = found[other][name] = None
    return {name: list(others) for name, others in found.items()}


def depth_first(linked: dict[str, list[str]]) -> list[str]:
    """An order in which linked states lie close: each membrane's gates, and then its neighbour."""
    order: dict[str, None] = {}
    waiting = list(reversed(linked))
    while waiting:
        if (name := waiting.pop()) not in order:
            order[name] = None
            waiting += sorted(linked[name], key=lambda other: len(linked[other]))[::-1]
    return list(order)


def distances(linked: dict[str, list[str]]) -> Floats:
    """Between all states; infinite where no links join them."""
    from scipy.sparse.csgraph import shortest_path

    place, joined = {name: at for at, name in enumerate(linked)}, np.zeros((len(linked), len(linked)), bool)
    for name, others in linked.items():
        joined[place[name], [place[other] for other in others]] = True
    return shortest_path(joined, directed=False, unweighted=True)


class Round(NamedTuple):
    slot: int  # of the table, which says where its lists are
    entries: Indices  # where its updates are
    states: Indices  # that they are about; -1 for one that every strip needs


@dataclass(frozen=True, eq=False)
class Table:
    """What `covariance.Shared` knows before the reach is chosen."""

    numbers: list[int]
    rounds: list[Round]
    sighted: Flags  # observations x states
    width: int  # states to a strip

    def rows_of_strips(self, near: Flags) -> Flags:
        """Strips x states. Rows go by eights, as the transposition does."""
        size = len(near)
        eights = np.logical_or.reduceat(near, range(0, size, 8), axis=1)
        return np.logical_or.reduceat(eights, range(0, size, self.width)).repeat(8, axis=1)[:, :size]

    def plan(self, near: Flags | None = None) -> NDArray[np.int64]:
        """The table with its lists. `near` is states x states; without it, all are."""
        size = self.sighted.shape[1]
        rows = self.rows_of_strips(np.ones((size, size), bool) if near is None else near)
        reached = self.sighted.astype(np.float32) @ rows.T > 0  # observations x strips that their gains fill
        lies_in = np.logical_or.reduceat(self.sighted, range(0, size, self.width), axis=1)
        earlier = np.tril(lies_in.astype(np.float32) @ reached.T > 0, -1)
        lists = {
            LISTS: [np.arange(0, padded(size, 8), 8)[each[::8]] for each in rows],
            LISTS + 1: list(map(np.flatnonzero, reached.T)),
            LISTS + 2: list(map(np.flatnonzero, reached)),
            LISTS + 3: list(map(np.flatnonzero, earlier)),
        }
        for slot, entries, states in self.rounds:
            lists[slot] = [entries[each[states] | (states < 0)] for each in rows]
        parts = [np.array(self.numbers, np.int64)]
        for slot, own in lists.items():  # where each list begins, where the last ends, and the lists
            parts[0][slot] = at = sum(map(len, parts))
            parts += [at + len(own) + 1 + np.cumsum([0, *map(len, own)]), np.concatenate(own)]
        return np.concatenate(parts)
