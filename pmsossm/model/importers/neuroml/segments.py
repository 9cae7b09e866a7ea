"""A NeuroML morphology as compartments.

As in NeuroML's export to NEURON, a group marked as unbranched is one section, cut into its
`numberInternalDivisions`; any other segment is a section by itself.
"""

import bisect
import itertools
import math
from typing import Any

from pmsossm.model.importers.sources import Element
from pmsossm.model.morphology import MAX_COMPARTMENTS, Frustum, Section, compartment_at, cut
from pmsossm.toml_file import shown

_UNBRANCHED = "sao864921383"
_SOMA = "GO:0043025"
_AXES = ("x", "y", "z", "diameter")


class Morphology:
    def __init__(self, element: Element) -> None:
        self.element = element
        self.segments = {each.number("id"): each for each in element.all("segment")}
        self.groups = {each.get("id"): each for each in element.all("segmentGroup")}
        self._members: dict[str, set[float] | None] = {}
        self.children: dict[float | None, list[float]] = {}
        self.joints: dict[float, tuple[float, float]] = {}  # the parent, and the fraction along it
        for key, segment in self.segments.items():
            if joint := segment.first("parent"):
                self.joints[key] = (self._segment(joint), joint.number("fractionAlong", 1))
                if not 0 <= self.joints[key][1] <= 1:
                    raise joint.error("fractionAlong must lie between 0 and 1")
            self.children.setdefault(self.joints[key][0] if joint else None, []).append(key)
        self.order = self._below(self.children[None][0]) if None in self.children else []
        if not self.order or len(self.order) != len(element.all("segment")):
            raise element.error("the segments must form one tree, each with an id of its own")
        self.pieces = self._pieces()
        self._cut()

    def _segment(self, user: Element, key: str = "segment") -> float:
        if user.number(key) not in self.segments:
            raise user.error(f"there is no segment {shown(user.get(key))}")
        return user.number(key)

    def _below(self, top: float) -> list[float]:
        found, stack = [], [top]
        while stack:
            found.append(stack.pop())
            stack += reversed(self.children.get(found[-1], []))
        return found

    def _above(self, key: float) -> list[float]:
        found = [key]
        while found[-1] in self.joints:
            found.append(self.joints[found[-1]][0])
        return found

    def _pieces(self) -> dict[float, Frustum]:
        ends: dict[float, list[list[float]]] = {}
        pieces = {}
        for key in self.order:
            segment = self.segments[key]
            near, far = (segment.first(tag) for tag in ("proximal", "distal"))
            if not far or not (near or key in self.joints):
                raise segment.error("this needs a distal point, and a proximal one or a parent")
            if near:
                start = [near.number(axis) for axis in _AXES]
            else:
                parent, fraction = self.joints[key]
                start = [a + fraction * (b - a) for a, b in zip(*ends[parent], strict=True)]
            ends[key] = [start, end := [far.number(axis) for axis in _AXES]]
            if not all(1e-6 < each[3] < 1e9 for each in ends[key]):
                raise segment.error("its diameters must be above 0, and of a cell's size")
            pieces[key] = Frustum(math.dist(start[:3], end[:3]), start[3], end[3])
        return pieces

    def _cut(self) -> None:
        cable = {
            key: group
            for name, group in self.groups.items()
            if group.get("neuroLexId") == _UNBRANCHED
            for key in self.members(name, group)
        }
        runs: list[list[float]] = []
        self.run_of: dict[float, int] = {}
        for key in self.order:
            parent = self.joints[key][0] if key in self.joints else None
            if (
                parent in cable
                and cable.get(key) is cable[parent]
                and runs[self.run_of[parent]][-1] == parent
            ):
                runs[self.run_of[parent]].append(key)
                self.run_of[key] = self.run_of[parent]
            else:
                self.run_of[key] = len(runs)
                runs.append([key])
        sections: list[Section] = []
        self.extent: dict[float, tuple[float, float]] = {}  # of each segment, as fractions of its section
        self.centres: list[
            tuple[float, float]
        ] = []  # of each compartment: a segment, and the fraction along it
        for run in runs:
            if not any(self.pieces[key].length for key in run):  # a sphere has the area of this cylinder
                self.pieces[run[0]] = Frustum(*[self.pieces[run[0]].far] * 3)
            pieces = [self.pieces[key] for key in run]
            edges = list(itertools.accumulate((each.length for each in pieces), initial=0.0))
            edges = [edge / edges[-1] for edge in edges]
            self.extent |= dict(zip(run, itertools.pairwise(edges), strict=True))
            divisions = self._divisions(cable.get(run[0]))
            for centre in ((k + 0.5) / divisions for k in range(divisions)):
                k = bisect.bisect_right(edges, centre) - 1
                self.centres.append((run[k], (centre - edges[k]) / (edges[k + 1] - edges[k])))
            joint = self.joints.get(run[0])
            place = (self.run_of[joint[0]], self._along(*joint)) if joint else (-1, 1.0)
            sections.append(Section(pieces, *place, divisions))
        self.shape, self.spans = cut(sections)

    def _divisions(self, group: Element | None) -> int:
        properties = (
            [each for each in group.walk() if each.get("tag") == "numberInternalDivisions"] if group else []
        )
        count = properties[0].number("value") if properties else 1
        if not 1 <= count <= MAX_COMPARTMENTS - len(self.centres):
            raise (group or self.element).error(
                f"a model may have from 1 to {MAX_COMPARTMENTS:,} compartments"
            )
        return int(count)

    def _along(self, key: float, fraction: float) -> float:
        start, end = self.extent[key]
        return end if fraction == 1 else start + fraction * (end - start)

    def members(self, name: str, user: Element) -> set[float]:
        """The segments of a group."""
        if name not in self.groups:
            if name == "all":
                return set(self.segments)
            raise user.error(f"the cell has no segment group {shown(name)}")
        if name not in self._members:
            self._members[name] = None
            self._members[name] = {key for part in self.groups[name].children for key in self._part(part)}
        if (found := self._members[name]) is None:
            raise user.error(f"the segment group {shown(name)} includes itself")
        return found

    def _part(self, part: Element) -> set[float]:
        start, end = (self._segment(each) if (each := part.first(tag)) else None for tag in ("from", "to"))
        match part.tag:
            case "member":
                return {self._segment(part)}
            case "include":
                return self.members(part.need("segmentGroup"), part)
            case "subTree" if start is not None:
                return set(self._below(start))
            case "path" if start is not None and end is not None:
                first, second = self._above(start), self._above(end)
                common = set(first) & set(second)
                return set(first) ^ set(second) | {next(key for key in first if key in common)}
            case "path" | "subTree":
                raise part.error("only a subtree with 'from', and a path with 'from' and 'to', can be read")
        return set()

    def compartments(self, user: Element) -> list[int]:
        """Those whose centres lie in the segment or group that `user` names."""
        if user.get("segment"):
            keys = {self._segment(user)}
        else:
            keys = self.members(user.get("segmentGroup") or "all", user)
        return [index for index, (key, _) in enumerate(self.centres) if key in keys]

    def site(self, user: Element) -> int:
        """The compartment that an input enters."""
        key = (
            self._segment(user, "segmentId")
            if user.get("segmentId")
            else 0
            if 0 in self.segments
            else self.order[0]
        )
        fraction = min(max(user.number("fractionAlong", 0.5), 0), 1)
        return compartment_at(self.spans[self.run_of[key]], self._along(key, fraction))

    def soma(self) -> int:
        marked = [name for name, group in self.groups.items() if group.get("neuroLexId") == _SOMA]
        keys = next((found for name in marked if (found := self.members(name, self.element))), set())
        key = 0 if 0 in self.segments and (0 in keys or not keys) else min(keys or self.order[:1])
        return compartment_at(self.spans[self.run_of[key]], self._along(key, 0.5))

    def path_lengths(self, definition: Element, group: Element) -> list[float]:
        """An inhomogeneous parameter at each compartment's centre."""
        if definition.get("metric") != "Path Length from root":
            raise definition.error("only the metric 'Path Length from root' can be read")
        starts = {self.order[0]: 0.0}
        for key in self.order[1:]:
            parent, fraction = self.joints[key]
            starts[key] = starts[parent] + fraction * self.pieces[parent].length
        keys = self.members(group.get("id"), group)
        low = min((starts[key] for key in keys), default=0)
        high = max((starts[key] + self.pieces[key].length for key in keys), default=1)
        near, far = definition.first("proximal"), definition.first("distal")
        first = near.number("translationStart") if near else low
        slope = (far.number("normalizationEnd") - first) / (high - low) if far and high > low else 1
        return [
            first + slope * (starts[key] + at * self.pieces[key].length - low) for key, at in self.centres
        ]

    def table(self) -> dict[str, Any]:
        """The keys of [compartments], without those that cylinders make needless."""
        shape = self.shape
        diameters = [area / (math.pi * length) for area, length in zip(shape.area, shape.length, strict=True)]
        cylinders = all(
            math.isclose(half, 2 * length / (math.pi * diameter**2), rel_tol=1e-8)
            for pair, length, diameter in zip(shape.halves, shape.length, diameters, strict=True)
            for half in pair
        )
        return {
            "parents": shape.parents,
            "attach": shape.attach if set(shape.attach) != {1} else None,
            "length": [_short(each) for each in shape.length],
            "diameter": [_short(each) for each in diameters],
            "halves": None if cylinders else [[_short(each) for each in pair] for pair in shape.halves],
        }


def _short(value: float) -> float:
    return float(f"{value:.8g}")
