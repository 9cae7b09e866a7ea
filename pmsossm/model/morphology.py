"""The shape of a cell: unbranched sections, cut into compartments. Lengths are in um."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_COMPARTMENTS = 10_000


class Frustum(NamedTuple):
    length: float
    near: float  # the diameters at its ends
    far: float


@dataclass(frozen=True)
class Section:
    pieces: Sequence[Frustum]
    parent: int  # an earlier section, or -1
    at: float = 1.0  # the fraction along the parent
    divisions: int = 1

    @property
    def length(self) -> float:
        return sum(piece.length for piece in self.pieces)


@dataclass
class Shape:
    """One entry for each compartment. Without a geometry, all but `parents` are empty."""

    parents: list[int] = field(default_factory=list)
    attach: list[float] = field(default_factory=list)  # to the parent's near end 0, centre 0.5 or far end 1
    length: list[float] = field(default_factory=list)
    area: list[float] = field(default_factory=list)
    # The integral of dx / cross-section from the centre to the near and the far end, in 1/um.
    halves: list[tuple[float, float]] = field(default_factory=list)

    def distances(self) -> list[float]:
        """Along the cell, from the first compartment's near end to each centre."""
        starts: list[float] = []
        for parent, attach in zip(self.parents, self.attach, strict=True):
            starts.append(starts[parent] + attach * self.length[parent] if parent >= 0 else 0.0)
        return [start + length / 2 for start, length in zip(starts, self.length, strict=True)]

    def junctions(self) -> list[dict[int, float]]:
        """Each place where compartments meet, with their paths to it. A centre has the path 0."""
        found: dict[tuple[int, float], dict[int, float]] = {}
        for child, parent in enumerate(self.parents[1:], 1):
            attach = self.attach[child]
            while attach == 0 and parent > 0:  # a near end lies on its own parent
                parent, attach = self.parents[parent], self.attach[parent]
            path = 0.0 if attach == 0.5 else self.halves[parent][int(attach)]
            found.setdefault((parent, attach), {parent: path})[child] = self.halves[child][0]
        return list(found.values())


def cut(sections: Sequence[Section]) -> tuple[Shape, list[range]]:
    """Equally long compartments, as NEURON makes them; and the compartments of each section."""
    shape, spans = Shape(), list[range]()
    for section in sections:
        first, step = len(shape.parents), section.length / section.divisions
        spans.append(range(first, first + section.divisions))
        for k in range(section.divisions):
            if k or section.parent < 0:
                parent, attach = first + k - 1, 1.0
            else:
                parent = compartment_at(spans[section.parent], section.at)
                attach = section.at if section.at in (0, 1) else 0.5
            near, far = (_between(section.pieces, step * (k + a), step * (k + a + 0.5)) for a in (0, 0.5))
            shape.parents.append(parent)
            shape.attach.append(attach)
            shape.length.append(step)
            shape.area.append(sum(map(_area, near + far)))
            shape.halves.append((sum(map(_path, near)), sum(map(_path, far))))
    return shape, spans


def compartment_at(span: range, fraction: float) -> int:
    return span[min(int(fraction * len(span)), len(span) - 1)]


def _between(pieces: Sequence[Frustum], start: float, end: float) -> list[Frustum]:
    found = []
    for piece, begins in zip(
        pieces, itertools.accumulate((p.length for p in pieces), initial=0.0), strict=False
    ):
        low, high = max(start - begins, 0), min(end - begins, piece.length)
        if high > low:
            taper = (piece.far - piece.near) / piece.length
            found.append(Frustum(high - low, piece.near + taper * low, piece.near + taper * high))
    return found


def _area(piece: Frustum) -> float:
    return math.pi * (piece.near + piece.far) / 2 * math.hypot(piece.length, (piece.near - piece.far) / 2)


def _path(piece: Frustum) -> float:
    return 4 * piece.length / (math.pi * piece.near * piece.far)
