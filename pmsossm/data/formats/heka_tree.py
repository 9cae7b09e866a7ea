"""The container of HEKA's PatchMaster: a bundle of files, most of which are trees of records."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmsossm.errors import InputError

_WIDE_FORMAT = 2000  # PatchMaster Next from 1.6, with positions of 64 bits


@dataclass(frozen=True)
class Node:
    record: bytes
    order: str  # of the bytes, as `struct` writes it
    children: list["Node"]

    def one(self, form: str, offset: int) -> Any:
        """A field; 0 if the record is of an older version that ends before it."""
        if offset + struct.calcsize(form) > len(self.record):
            return 0
        return struct.unpack_from(self.order + form, self.record, offset)[0]

    def text(self, offset: int, size: int) -> str:
        return self.record[offset : offset + size].partition(b"\0")[0].decode("latin-1").strip()


@dataclass(frozen=True)
class Bundle:
    sweeps: Node  # groups, series, sweeps, traces
    protocols: Node | None  # stimulations, channels, segments
    wide: bool


def read_bundle(path: Path) -> Bundle:
    """The trees are inside the file, or else beside it."""
    parts: dict[str, bytes] = {}
    with path.open("rb") as file:
        head = file.read(352)
        order = "<" if head[52:53] != b"\0" else ">"
        bundled = head.startswith(b"DAT2")
        wide = bundled and struct.unpack_from(f"{order}i", head, 56)[0] == _WIDE_FORMAT
        form = f"{order}qq8s" if wide else f"{order}ii8s"
        items = head[64 : 64 + 12 * struct.calcsize(form)] if bundled else b""
        for start, length, name in struct.iter_unpack(form, items):
            if (suffix := name[:4].decode("latin-1")) in (".pul", ".pgf") and length:
                if min(start, length) < 0 or start + length > path.stat().st_size:
                    raise InputError(f"the file is cut short or damaged: its {suffix} part is not all there")
                file.seek(start)
                parts[suffix] = file.read(length)
    for suffix in (".pul", ".pgf"):
        if suffix not in parts and path.with_suffix(suffix).is_file():
            parts[suffix] = path.with_suffix(suffix).read_bytes()
    if ".pul" not in parts:
        raise InputError(
            f"this HEKA file has no index of its sweeps; copy {path.with_suffix('.pul').name} and "
            f"{path.with_suffix('.pgf').name} into its folder"
        )
    return Bundle(_tree(parts[".pul"], 5), _tree(parts[".pgf"], 4) if ".pgf" in parts else None, wide)


def _tree(data: bytes, levels: int) -> Node:
    """Each record is followed by the count of its children, and then by them."""
    order = {b"eerT": "<", b"Tree": ">"}.get(data[:4])
    if order is None or struct.unpack_from(f"{order}i", data, 4)[0] != levels:
        raise InputError("this HEKA file is damaged, or from Pulse and not PatchMaster; export it as text")
    sizes = struct.unpack_from(f"{order}{levels}I", data, 8)

    def node(at: int, level: int) -> tuple[Node, int]:
        end = at + sizes[level]
        found = Node(data[at:end], order, [])
        at = end + 4
        for _ in range(struct.unpack_from(f"{order}i", data, end)[0]):
            child, at = node(at, level + 1)
            found.children.append(child)
        return found, at

    return node(8 + 4 * levels, 0)[0]
