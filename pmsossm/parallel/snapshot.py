"""State that is spread over ranks, in a form that any other number of ranks can take up."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray


@dataclass(frozen=True)
class Snapshot:
    """Names may contain "/". Arrays are numeric, and may be empty or have no axis."""

    shared: dict[str, NDArray[Any]] = field(default_factory=dict)  # the same on all ranks
    # This rank's rows of arrays that run on, rank after rank, along their first axis.
    pieces: dict[str, NDArray[Any]] = field(default_factory=dict)


class Saved(Protocol):
    """The snapshots of all ranks, joined. No call is collective, and each reads only what it returns."""

    def shared(self, name: str) -> NDArray[Any]: ...

    def length(self, name: str) -> int: ...

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]: ...
