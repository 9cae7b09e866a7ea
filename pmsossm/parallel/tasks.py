"""Independent tasks, shared out over the ranks. Each is done once, and every rank gets every result."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pmsossm.parallel.ranks import Ranks

Item = TypeVar("Item")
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
