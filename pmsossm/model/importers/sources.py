"""Reading other people's files: only ordinary files of a bounded size, and XML without entities."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from pmsossm.errors import InputError
from pmsossm.toml_file import shown

MAX_BYTES = 20_000_000  # of a file with all that it includes
MAX_ELEMENTS = 300_000
MAX_NESTING = 200


@dataclass(eq=False)
class Element:
    tag: str  # without its namespace
    attributes: dict[str, str]
    file: Path
    line: int
    children: list[Element] = field(default_factory=list)
    chunks: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return " ".join("".join(self.chunks).split())

    @property
    def place(self) -> str:
        label = self.get("id") or self.get("name")
        return f"{self.file}, line {self.line}: <{self.tag[:80]}>{f' {shown(label)}' if label else ''}"

    def get(self, key: str, default: str = "") -> str:
        return self.attributes.get(key, default).strip()

    def need(self, key: str) -> str:
        if not self.get(key):
            raise self.error(f"the attribute '{key}' is missing")
        return self.get(key)

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and not self.get(key):
            return default
        try:
            if abs(value := float(self.need(key))) < 1e300:
                return value
        except ValueError:
            pass
        raise self.error(f"'{key}' must be a number, not {shown(self.get(key))}")

    def all(self, *tags: str) -> list[Element]:
        return [child for child in self.children if child.tag in tags]

    def first(self, *tags: str) -> Element | None:
        return next(iter(self.all(*tags)), None)

    def walk(self) -> Iterator[Element]:
        stack = [self]
        while stack:
            yield (element := stack.pop())
            stack += reversed(element.children)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (never raises)
            raise InputError(f"{path}: this is not an ordinary file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit:
        raise InputError(f"{path}: too large; a model with its includes may have {MAX_BYTES:,} bytes")
    return data


def decoded(data: bytes) -> str:
    """Text whose syntax is ASCII, so that a wrong guess harms only comments."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_xml(data: bytes, path: Path) -> Element:
    parser, stack, count = expat.ParserCreate(), [Element("", {}, path, 0)], 0

    def refuse(cause: str) -> InputError:
        return InputError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > MAX_ELEMENTS or len(stack) > MAX_NESTING:
            raise refuse(f"a file may have {MAX_ELEMENTS:,} elements, nested {MAX_NESTING} deep")
        element = Element(tag.rpartition(":")[2], attributes, path, parser.CurrentLineNumber)
        stack[-1].children.append(element)
        stack.append(element)

    def entity(name: str, *_: Any) -> None:
        raise refuse(
            f"XML entities, such as {shown(name)}, are not expanded; write their text in their place"
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler = lambda text: stack[-1].chunks.append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    except (LookupError, ValueError) as error:
        raise InputError(f"{path}, line 1: cannot read this encoding: {error}") from None
    return stack[0].children[0]
