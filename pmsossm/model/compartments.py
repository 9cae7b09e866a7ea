"""The [compartments] table of a model file: a tree, its geometry and its regions."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pmsossm.errors import did_you_mean
from pmsossm.model.morphology import Shape
from pmsossm.model.schema import CompartmentsTable
from pmsossm.model.swc import read_swc
from pmsossm.toml_file import Key, Source, shown

GEOMETRY = ("length", "diameter", "area", "distance")
_DEFAULT_MAX_LENGTH = 50.0
_NUMBER = r"\s*(-?[0-9]{1,9})?\s*"


@dataclass
class Compartments:
    shape: Shape
    regions: dict[str, list[int]]

    def __len__(self) -> int:
        return len(self.shape.parents)

    @cached_property
    def children(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.shape.parents]
        for child, parent in enumerate(self.shape.parents[1:], 1):
            found[parent].append(child)
        return found

    @cached_property
    def junctions(self) -> list[list[dict[int, float]]]:
        """Those that each compartment takes part in."""
        found: list[list[dict[int, float]]] = [[] for _ in self.shape.parents]
        for junction in self.shape.junctions():
            for member in junction:
                found[member].append(junction)
        return found

    @cached_property
    def constants(self) -> dict[str, Sequence[float]]:
        """What each compartment knows of itself."""
        shape = self.shape
        if not shape.length:
            return {"index": range(len(self))}
        diameter = [area / (math.pi * length) for area, length in zip(shape.area, shape.length, strict=True)]
        geometry = (shape.length, diameter, shape.area, shape.distances())
        return {"index": range(len(self)), **dict(zip(GEOMETRY, geometry, strict=True))}

    def select(self, written: str) -> list[int]:
        """The compartments of regions, numbers and slices between commas. Raises ValueError."""
        return sorted({each for part in set(written.split(",")) for each in self._part(part.strip())})

    def _part(self, part: str) -> Sequence[int]:
        everything = range(len(self))
        if part in self.regions:
            return self.regions[part]
        found = re.fullmatch(f"{_NUMBER}(?::{_NUMBER}(?::{_NUMBER})?)?", part)
        if not (found and part):
            raise ValueError(f"there is no region {shown(part)}{did_you_mean(part, self.regions)}")
        start, stop, step = (int(each) if each else None for each in found.groups())
        if not -len(self) <= (start or 0) < len(self) or abs(stop or 0) > len(self):
            raise ValueError(f"{part} is beyond the {len(self)} compartments, which count from 0")
        if ":" not in part:
            return [everything[start or 0]]
        if (step is not None and step < 1) or not everything[start:stop:step]:
            raise ValueError(f"the slice {part} holds no compartment")
        return everything[start:stop:step]


def read_compartments(table: CompartmentsTable, files: Mapping[str, str], source: Source) -> Compartments:
    regions: dict[str, list[int]] = {}
    if table.swc is None:
        shape = _written_shape(table, source)
    elif table.swc not in files:
        raise source.error(("compartments", "swc"), f"the text of {shown(table.swc)} is not under [files]")
    else:
        name = f"{source.place}: {table.swc}"
        shape, regions = read_swc(files[table.swc], name, table.max_length or _DEFAULT_MAX_LENGTH)
    found = Compartments(shape, {"all": list(range(len(shape.parents))), **regions})
    for name, members in table.regions.items():
        key = ("compartments", "regions", name)
        if name in (*found.regions, "parent", "children"):
            raise source.error(key, f"'{name}' already has a meaning; choose another name")
        if not (name.isascii() and name.isidentifier()):
            raise source.error(key, "a region's name is ASCII letters, digits and '_', with no digit first")
        try:
            found.regions[name] = found.select(members)
        except ValueError as error:
            raise source.error(key, str(error)) from None
    return found


def _written_shape(table: CompartmentsTable, source: Source) -> Shape:
    parents = list(table.parents or range(-1, (table.count or 0) - 1))
    for child, parent in enumerate(parents):
        if not (0 <= parent < child if child else parent == -1):
            rule = "an earlier compartment, counted from 0" if child else "-1, as it is the root"
            raise source.error(
                ("compartments", "parents"), f"the parent of {child} must be {rule}, not {parent}"
            )

    def each(key: str, default: Sequence[Any]) -> list[Any]:
        written = getattr(table, key)
        return one_each(written, len(parents), source, ("compartments", key)) if written else list(default)

    if not table.length:
        return Shape(parents)
    length, diameter = each("length", []), each("diameter", [])
    sizes = list(zip(length, diameter, strict=True))
    return Shape(
        parents,
        attach=each("attach", [1.0] * len(parents)),
        length=length,
        area=each("area", [math.pi * x * d for x, d in sizes]),
        halves=each("halves", [(2 * x / (math.pi * d * d),) * 2 for x, d in sizes]),
    )


def one_each(values: Sequence[Any], count: int, source: Source, key: Key) -> list[Any]:
    """A value for each of `count` compartments, from as many or from one."""
    if len(values) not in (1, count):
        raise source.error(key, f"there are {len(values)} values for {count} compartments")
    return list(values) * (count // len(values))
