"""Work on each piece of the data for each of several points, shared out over the ranks."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pmsossm.parallel.ranks import Ranks
from pmsossm.refine.pieces import Piece

T = TypeVar("T")


@dataclass(frozen=True)
class Sharing:
    """Both calls are collective. A task takes an index below `count`, and a piece."""

    pieces: Sequence[Piece]
    ranks: Ranks

    def results(self, count: int, task: Callable[[int, Piece], T]) -> list[list[T]]:
        """For each index, the result of each piece."""
        tasks, ranks = [(index, piece) for index in range(count) for piece in self.pieces], self.ranks
        shares = ranks.allgather([task(*each) for each in tasks[ranks.rank :: ranks.size]])
        results = [shares[at % ranks.size][at // ranks.size] for at in range(len(tasks))]
        return [results[at : at + len(self.pieces)] for at in range(0, len(tasks), len(self.pieces))]

    def sums(self, count: int, task: Callable[[int, Piece], Any]) -> list[Any]:
        """Added in the pieces' order, so that the sum is the same on any number of ranks."""
        return [functools.reduce(operator.add, parts) for parts in self.results(count, task)]
