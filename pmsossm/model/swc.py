"""A reconstructed cell in the SWC format: rows of id, type, x, y, z, radius and parent, in um."""

import math
from typing import NamedTuple

from pmsossm.errors import InputError
from pmsossm.model.morphology import MAX_COMPARTMENTS, Frustum, Section, Shape, cut

_SOMA = 1
_REGIONS = {_SOMA: ("soma",), 2: ("axon",), 3: ("basal", "dendrite"), 4: ("apical", "dendrite")}


class _Point(NamedTuple):
    kind: int
    place: tuple[float, ...]
    diameter: float
    parent: int
    line: int


def read_swc(text: str, name: str, max_length: float) -> tuple[Shape, dict[str, list[int]]]:
    """The compartments, and those of each region. The first is the soma, where there is one."""
    sections, kinds = _sections(_points(text, name), name, max_length)
    if sum(section.divisions for section in sections) > MAX_COMPARTMENTS:
        raise InputError(f"{name}: this gives over {MAX_COMPARTMENTS:,} compartments; raise max_length")
    shape, spans = cut(sections)
    regions: dict[str, list[int]] = {}
    for kind, span in zip(kinds, spans, strict=True):
        for region in _REGIONS.get(kind, (f"type_{kind}",)):
            regions.setdefault(region, []).extend(span)
    return shape, regions


def _points(text: str, name: str) -> dict[int, _Point]:
    points: dict[int, _Point] = {}
    for line, row in enumerate(text.lstrip("\ufeff").splitlines(), 1):
        if not (cells := row.partition("#")[0].replace(",", " ").split()):
            continue
        try:
            numbers = [float(cell) for cell in cells[:7]]
            key, kind, x, y, z, radius, parent = numbers
        except ValueError:
            numbers = [math.nan]
        if not all(abs(each) < 1e12 for each in numbers) or key % 1 or kind % 1 or parent % 1 or kind < 0:
            raise InputError(
                f"{name}, line {line}: a row is seven numbers: id, type, x, y, z, radius, parent"
            )
        if radius < 1e-6:
            raise InputError(f"{name}, line {line}: the radius must be above 0, not {radius:g}")
        if key in points:
            raise InputError(f"{name}, line {line}: the id {key:.0f} is also on line {points[int(key)].line}")
        points[int(key)] = _Point(int(kind), (x, y, z), 2 * radius, int(parent), line)
    if not points:
        raise InputError(f"{name}: the file has no points")
    return points


def _neighbours(points: dict[int, _Point], name: str) -> tuple[int, dict[int, list[int]]]:
    """The point to start from, and each point's neighbours."""
    neighbours: dict[int, list[int]] = {key: [] for key in points}
    roots = [key for key, point in points.items() if point.parent not in points and point.parent <= 0]
    for key, point in points.items():
        if point.parent in points:
            neighbours[key].append(point.parent)
            neighbours[point.parent].append(key)
        elif point.parent > 0:
            raise InputError(f"{name}, line {point.line}: the parent {point.parent} is not in the file")
    reached = roots[:1]
    for key in reached:
        reached += [other for other in neighbours[key] if points[other].parent == key]
    if lost := points.keys() - set(reached):
        line = min(points[key].line for key in lost)
        raise InputError(f"{name}, line {line}: this point is not joined to the root; a cell is one tree")
    return next((key for key in reached if points[key].kind == _SOMA), reached[0]), neighbours


def _sections(points: dict[int, _Point], name: str, max_length: float) -> tuple[list[Section], list[int]]:
    root, neighbours = _neighbours(points, name)
    sections: list[Section] = []
    kinds: list[int] = []
    waiting = [(root, other, -1, 0.0) for other in neighbours[root]]  # from, to, the parent section, where
    if points[root].kind == _SOMA:
        body, waiting, area = [(root, root)], [], 0.0
        for before, key in body:
            for other in (each for each in neighbours[key] if each != before):
                if points[other].kind == _SOMA:
                    body.append((key, other))
                    length = math.dist(points[key].place, points[other].place)
                    near, far = points[key].diameter, points[other].diameter
                    area += math.pi * (near + far) / 2 * math.hypot(length, (near - far) / 2)
                else:
                    waiting.append((key, other, 0, 0.5))
        diameter = math.sqrt(area / math.pi) or points[root].diameter
        sections, kinds = [Section([Frustum(diameter, diameter, diameter)], -1)], [_SOMA]
    waiting.reverse()
    while waiting:
        before, key, parent, at = waiting.pop()
        kind, pieces = points[key].kind, []
        while True:
            start, end = points[before], points[key]
            if start.kind != _SOMA or kind == _SOMA:  # the way from the soma's centre is no membrane
                pieces.append(Frustum(math.dist(start.place, end.place), start.diameter, end.diameter))
            onward = [other for other in neighbours[key] if other != before]
            if len(onward) != 1 or points[onward[0]].kind != kind:
                break
            before, key = key, onward[0]
        if length := sum(piece.length for piece in pieces):
            divisions = math.ceil(min(length / max_length, MAX_COMPARTMENTS + 1))
            sections.append(Section(pieces, max(parent, 0) if sections else -1, at, divisions))
            kinds.append(kind)
            parent, at = len(sections) - 1, 1.0
        waiting += [(key, other, parent, at) for other in reversed(onward)]
    if not sections:
        raise InputError(f"{name}: the cell has no soma and no length")
    return sections, kinds
