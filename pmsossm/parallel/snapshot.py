"""State that is spread over ranks, in a form that any other number of ranks can take up.

It is saved from the arrays that hold it, and read back into them, a chunk at a time and never as a copy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

CHUNK_BYTES = 2**20


@dataclass(frozen=True, eq=False)
class Blocked:
    """The first `count` rows of a view that has the shape blocks x lanes x a row's own shape."""

    view: NDArray[Any]
    count: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, *self.view.shape[2:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.view.dtype

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.view.itemsize

    def __len__(self) -> int:
        return self.count

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        blocks, lanes, *row = self.view.shape
        return np.array(self.view.reshape(blocks * lanes, *row)[: self.count], dtype)

    def spans(self) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """Rows `start` to `stop`, and a view of the blocks that hold them, about CHUNK_BYTES at a time."""
        lanes = self.view.shape[1]
        whole, rest = divmod(self.count, lanes)
        step = max(CHUNK_BYTES // max(self.view[:1].nbytes, 1), 1)
        for block in range(0, whole, step):
            end = min(block + step, whole)
            yield block * lanes, end * lanes, self.view[block:end]
        if rest:
            yield whole * lanes, self.count, self.view[whole : whole + 1, :rest]


Piece = NDArray[Any] | Blocked


@dataclass(frozen=True)
class Snapshot:
    """Names may contain "/". Arrays are numeric, and may be empty or have no axis.

    They may be views of the live state, so a snapshot holds only until the work goes on.
    """

    shared: dict[str, NDArray[Any]] = field(default_factory=dict)  # the same on all ranks
    # This rank's rows of arrays that run on, rank after rank, along their first axis. Each is a Piece.
    pieces: dict[str, Any] = field(default_factory=dict)


class Saved(Protocol):
    """The snapshots of all ranks, joined. No call is collective, and each reads only what it returns."""

    def shared(self, name: str) -> NDArray[Any]: ...

    def length(self, name: str) -> int: ...

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]: ...


def chunks(piece: Piece) -> Iterator[NDArray[Any]]:
    """Contiguous arrays that together hold the piece's values in C order."""
    for _, _, blocks in _blocked(piece).spans():
        yield np.ascontiguousarray(blocks)


def read_into(piece: Piece, saved: Saved, name: str, first: int) -> None:
    """Fill `piece` with the rows of `name` from `first` on."""
    for start, stop, blocks in _blocked(piece).spans():
        blocks[...] = saved.rows(name, first + start, first + stop).reshape(blocks.shape)


def _blocked(piece: Piece) -> Blocked:
    if isinstance(piece, Blocked):
        return piece
    rows = np.atleast_1d(piece)
    return Blocked(rows[:, None], len(rows))
