"""Independent tasks, shared out over the ranks. Each is done once, and every rank gets every result."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TypeVar

from pmsossm.parallel.ranks import Ranks

Item = TypeVar("Item")
Part = TypeVar("Part")
T = TypeVar("T")


def share(ranks: Ranks, task: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """Collective. The results are in the items' order, on any number of ranks."""
    shares = ranks.allgather([task(item) for item in items[ranks.rank :: ranks.size]])
    return [shares[at % ranks.size][at // ranks.size] for at in range(len(items))]


def share_among_teams(
    ranks: Ranks, task: Callable[[Item, Ranks], T], items: Sequence[Item], largest: int
) -> list[T]:
    """The same for tasks that are collective themselves, each on a team of at most `largest` ranks."""
    size = max(min(largest, ranks.size // len(items)), 1)
    teams, mine = min(ranks.size // size, len(items)), ranks.rank // size
    with ranks.grouped_by(min(mine, teams)) as team:
        results = [task(item, team) for item in items[mine::teams]] if mine < teams else []
        shares = ranks.allgather(results if team.is_root else [])[::size]
    return [shares[at % teams][at // teams] for at in range(len(items))]


def summed(
    ranks: Ranks,
    task: Callable[[Item, Part, Ranks], T],
    items: Sequence[Item],
    parts: Sequence[Part],
    largest: int = 1,
) -> list[T]:
    """Collective. For each item, the sum of its tasks over `parts`, added in order.

    Ranks that the last round of tasks would leave idle join them, in teams of at most `largest`.
    """
    pairs = [(item, part) for item in items for part in parts]
    left = len(pairs) % ranks.size
    alone = len(pairs) - left if largest > 1 and 2 * left <= ranks.size else len(pairs)
    found = share(ranks, lambda pair: task(*pair, Ranks()), pairs[:alone]) if alone else []
    if alone < len(pairs):
        found += share_among_teams(ranks, lambda pair, team: task(*pair, team), pairs[alone:], largest)
    return [
        functools.reduce(operator.add, found[at : at + len(parts)]) for at in range(0, len(found), len(parts))
    ]
