"""A NeuroML or LEMS file with all that it includes."""

import contextlib
import dataclasses
import os
import re
from pathlib import Path

from pmsossm.errors import InputError, did_you_mean
from pmsossm.model.importers.neuroml.kinds import Kind, core_kinds, custom_kind
from pmsossm.model.importers.neuroml.units import Units
from pmsossm.model.importers.sources import MAX_BYTES, Element, parse_xml, read_bytes
from pmsossm.toml_file import shown

MAX_INCLUDES = 1000
_MAX_DEPTH = 50  # of includes, and of types that extend others
_CORE_FILES = re.compile(
    r"(.*/)?(Cells|Channels|Inputs|Networks|PyNN|Simulation|Synapses|NeuroML2CoreTypes|NeuroMLCore\w+)\.xml"
)
_EVENT_TYPES = re.compile(r"iaf|izhikevich|adEx|^E?IF_|spike|synap|gapJunction", re.IGNORECASE)
_DEFINITIONS = (
    "ComponentType",
    "Unit",
    "Dimension",
    "Constant",
    "Include",
    "include",
    "Target",
    "notes",
    "annotation",
    "property",
)


class Undefined(InputError):
    """Something is used that none of the included files defines."""


class Document:
    def __init__(self, root: Element, lender: Element | None = None) -> None:
        """`lender` is another file, whose includes and types count too."""
        self.root, self.files = root, [root.file]
        self.elements: list[Element] = []  # the top level of every file, the first file's first
        self._room, self._seen = MAX_BYTES, set[str]()
        self._read(root, [os.path.realpath(root.file)])
        if lender:
            self._seen.add(os.path.realpath(root.file))
            self.files.append(lender.file)
            lent = [each for each in lender.children if each.tag in _DEFINITIONS]
            self._read(dataclasses.replace(lender, children=lent), [os.path.realpath(lender.file)])
        self.units = Units(self._tagged("Unit"))
        self.constants = {each.get("name"): each for each in self._tagged("Constant")}
        self.components = [each for each in self.elements if each.tag not in _DEFINITIONS]
        self._by_id = _grouped(self.components, "id")
        self._definitions = _grouped(self._tagged("ComponentType"), "name")
        self._kinds: dict[str, Kind] = {}

    def _tagged(self, tag: str) -> list[Element]:
        return [each for each in self.elements if each.tag == tag]

    def _read(self, root: Element, trail: list[str]) -> None:
        self.elements += root.children
        for include in root.all("Include", "include"):
            name = include.get("file") or include.need("href")
            if _CORE_FILES.fullmatch(name):
                continue
            if re.match(r"[A-Za-z][\w+.-]+:|//|\\\\", name):
                raise include.error(f"no address is fetched; save {shown(name)} here and name that file")
            places = [
                folder / name.replace("\\", "/") for folder in (root.file.parent, self.root.file.parent)
            ]
            path = next(filter(os.path.exists, places), None)
            if path is None:
                raise include.error(f"there is no file {places[0]}")
            real = os.path.realpath(path)
            if real in trail:
                names = [Path(each).name for each in (*trail[trail.index(real) :], real)]
                raise include.error(f"the includes form a cycle: {' -> '.join(names)}")
            if real in self._seen:
                continue
            if len(self.files) > MAX_INCLUDES or len(trail) > _MAX_DEPTH:
                raise include.error(f"a model may include {MAX_INCLUDES:,} files, {_MAX_DEPTH} deep")
            self._seen.add(real)
            tidy = Path(os.path.normpath(path))
            self.files.append(path := tidy if os.path.realpath(tidy) == real else path)
            data = read_bytes(path, self._room)
            self._room -= len(data)
            self._read(parse_xml(data, path), [*trail, real])

    def component(self, user: Element, key: str, base: str = "") -> Element:
        """The one that an attribute of `user` names. Among namesakes, `base` picks by type."""
        name = user.need(key)
        if name not in self._by_id:
            hint = did_you_mean(name, self._by_id) if len(self._by_id) < 1000 else ""
            raise Undefined(f"{user.place}: {key} {shown(name)} is in none of the included files{hint}")
        found = self._by_id[name]
        return _only([each for each in found if base in self.lineage(each)] or found)

    def requirements(self) -> dict[str, str]:
        """The dimension of each name that a type asks of the components around it."""
        asked = (each for kind in self._tagged("ComponentType") for each in kind.all("Requirement"))
        return {each.get("name"): each.get("dimension") for each in asked}

    def type_name(self, element: Element) -> str:
        return element.get("type") or element.tag

    def lineage(self, element: Element) -> list[str]:
        """The names of its type and of those that it extends, even if it cannot be expressed."""
        names = [self.type_name(element)]
        while names[-1] in self._definitions and len(names) < _MAX_DEPTH:
            names.append(self._definitions[names[-1]][0].get("extends"))
        return [*names, *core_kinds().get(names[-1], Kind()).lineage[1:]]

    def kind_of(self, element: Element) -> Kind:
        return self._kind(self.type_name(element), element, 0)

    def _kind(self, name: str, user: Element, depth: int) -> Kind:
        if name in self._definitions and name not in self._kinds:
            definition = _only(self._definitions[name])
            if depth > _MAX_DEPTH:
                raise definition.error("this type extends itself")
            base = definition.get("extends")
            self._kinds[name] = custom_kind(
                definition, self._kind(base, definition, depth + 1) if base else Kind()
            )
        if kind := self._kinds.get(name) or core_kinds().get(name):
            return kind
        if _EVENT_TYPES.search(name):
            raise user.error(f"the type {shown(name)} works by events or synapses, which cannot be expressed")
        cause = "is not in the included files, nor a core type that can be expressed"
        raise Undefined(f"{user.place}: the type {shown(name)} {cause}")


def simulation_beside(root: Element) -> Element | None:
    """A LEMS file in the same folder that includes this one, and so has all that this one needs."""
    room = MAX_BYTES
    for path in sorted(root.file.parent.glob("LEMS*.xml")) if root.tag != "Lems" else ():
        with contextlib.suppress(InputError):
            room -= len(data := read_bytes(path, room))
            if os.fsencode(root.file.name) in data:
                found = parse_xml(data, path)
                if any(Path(each.get("file")) == Path(root.file.name) for each in found.all("Include")):
                    return found
    return None


def _grouped(elements: list[Element], key: str) -> dict[str, list[Element]]:
    groups: dict[str, list[Element]] = {}
    for each in elements:
        groups.setdefault(each.get(key), []).append(each)
    return groups


def _only(namesakes: list[Element]) -> Element:
    def content(element: Element) -> list[tuple[str, dict[str, str]]]:
        return [(each.tag, each.attributes | {"description": ""}) for each in element.walk()]

    for other in namesakes[1:]:
        if content(other) != content(namesakes[0]):
            raise other.error(f"this is defined otherwise in {namesakes[0].file}, line {namesakes[0].line}")
    return namesakes[0]
