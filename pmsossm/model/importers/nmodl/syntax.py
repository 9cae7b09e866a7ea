"""A mechanism's syntax tree, from the parser in the `neuron` package.

The parser runs in a process of its own, in an empty folder: importing `neuron` loads any compiled
mechanisms from the working folder, and the parser's C++ may abort.
"""

from __future__ import annotations

import importlib.util
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmsossm.errors import InputError
from pmsossm.model.importers.sources import decoded, read_bytes

MAX_CHARACTERS = 1_000_000
_MAX_FILES = 50
_SECONDS = 60
_PARSE = """
import pathlib, sys
from neuron import nmodl
try:
    tree = nmodl.NmodlDriver().parse_string(sys.stdin.read())
    pathlib.Path("tree").write_text(nmodl.to_json(tree, compact=True))
except RuntimeError as error:
    pathlib.Path("fault").write_text(str(error))
"""
_REMARK = re.compile(r"\bCOMMENT\b([\s\S]*?)(?:\bENDCOMMENT\b|\Z)|\bTITLE\b(.*)|[:?](.*)")
_INCLUDE = re.compile(r'\s*INCLUDE\s*"([^"]+)"\s*')
_LEAVES = ("String", "Integer", "Double", "Float", "Boolean", "UnitState")


@dataclass(frozen=True)
class Node:
    kind: str
    children: tuple[Node, ...] = ()
    leaf: str = ""

    @property
    def text(self) -> str:
        """That of its first leaf, such as a block's name."""
        return self.leaf or (self.children[0].text if self.children else "")

    def all(self, *kinds: str) -> list[Node]:
        return [child for child in self.children if child.kind in kinds]

    def below(self, *kinds: str) -> Iterator[Node]:
        for child in self.children:
            if child.kind in kinds:
                yield child
            yield from child.below(*kinds)


class Listing:
    """A file's code with its includes, and where each line came from."""

    def __init__(self, path: Path, text: str) -> None:
        self.files, self.remarks = [path], list[str]()
        self.lines: list[tuple[str, Path, int]] = []
        self._room = MAX_CHARACTERS
        self._add(path, text, [os.path.realpath(path)])

    def _add(self, path: Path, text: str, trail: list[str]) -> None:
        self._room -= len(text)
        if self._room < 0 or len(self.files) > _MAX_FILES:
            raise InputError(
                f"{path}: too large; a mechanism may have {MAX_CHARACTERS:,} bytes in {_MAX_FILES} files"
            )
        code = _REMARK.sub(lambda found: re.sub(".", " ", found[0]), text)
        start = len(code) - len(code.lstrip())
        self.remarks.append(" ".join("".join(each.groups("")) for each in _REMARK.finditer(text[:start])))
        for number, line in enumerate(code.split("\n"), 1):
            if found := _INCLUDE.fullmatch(line):
                other = path.parent / found[1]
                if not os.path.isfile(other) or os.path.realpath(other) in trail:  # noqa: PTH113 (never raises)
                    cause = (
                        "the includes form a cycle"
                        if os.path.realpath(other) in trail
                        else f"there is no file {other}"
                    )
                    raise InputError(f"{path}, line {number}: INCLUDE: {cause}")
                self.files.append(other)
                self._add(other, decoded(read_bytes(other)), [*trail, os.path.realpath(other)])
            else:
                self.lines.append((line, path, number))

    def error(self, word: str, cause: str, pattern: str = "") -> InputError:
        """About the first line with `pattern`, or else with `word`; the parser's tree has no positions."""
        wanted = re.compile(pattern or rf"\b{re.escape(word)}\b")
        places = (f"{path}, line {number}" for line, path, number in self.lines if wanted.search(line))
        return InputError(f"{next(places, self.files[0])}: {word[:80]}: {cause}")

    def parse(self) -> Node:
        code = "\n".join(line for line, _, _ in self.lines).encode("ascii", "replace")
        if re.search(rb"\bVERBATIM\b", code):
            raise self.error(
                "VERBATIM", "C code cannot be expressed; a block of only `return 0;` can be deleted"
            )
        if b"INCLUDE" in code:
            raise self.error("INCLUDE", "write it on a line of its own", "INCLUDE")
        if importlib.util.find_spec("neuron") is None:
            raise InputError(f"{self.files[0]}: reading this needs NEURON: pip install 'pmsossm[neuron]'")
        with tempfile.TemporaryDirectory() as name:
            folder, environment = (
                Path(name),
                os.environ | {"NEURON_MODULE_OPTIONS": "-nogui", "NEURON_INIT_MPI": "0"},
            )
            try:
                ended = subprocess.run(
                    [sys.executable, "-c", _PARSE],
                    input=code + b"\n",
                    cwd=folder,
                    env=environment,
                    capture_output=True,
                    timeout=_SECONDS,
                )
            except subprocess.TimeoutExpired:
                raise InputError(f"{self.files[0]}: NEURON's parser did not end in {_SECONDS} s") from None
            if (folder / "tree").exists():
                return _node(json.loads((folder / "tree").read_text()), "")
            if not (folder / "fault").exists():
                said = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
                raise InputError(f"{self.files[0]}: the parser of NEURON 9 or later failed: {said}")
            fault = (folder / "fault").read_text()
        found = re.search(r"Error : (.*) \[Location : ([0-9]+)", fault)
        _, path, number = self.lines[min(int(found[2]), len(self.lines)) - 1] if found else self.lines[0]
        raise InputError(f"{path}, line {number}: not valid NMODL: {(found[1] if found else fault)[:300]}")


def _node(tree: dict[str, Any], parent: str) -> Node:
    ((kind, inner),) = tree.items()
    if kind != "name":
        return Node(kind, tuple(_node(each, kind) for each in inner))
    return Node("leaf", leaf=inner) if parent in _LEAVES or parent.endswith("Operator") else Node(inner)
