"""The files of one checkpoint: arrays as raw bytes, and a manifest that says where each one lies."""

import hashlib
import itertools
import json
import math
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmsossm.errors import RunError
from pmsossm.parallel.snapshot import CHUNK_BYTES, Blocked, Piece, chunks

MANIFEST = "manifest.json"
# One read takes little memory, and stays far below the 2 GiB at which system calls cut it short.
IO_LIMIT = CHUNK_BYTES

# {"file", "bytes", "crc32", "arrays": {name: {"dtype", "shape", "offset"}}}
Part = dict[str, Any]


class DamagedError(Exception):
    """A file is not as it was written."""


def write_part(path: Path, arrays: Mapping[str, Piece]) -> Part:
    index, size, crc = {}, 0, 0
    with path.open("wb") as file:
        for name, given in arrays.items():
            array = given if isinstance(given, Blocked) else np.asarray(given)
            index[name] = {"dtype": array.dtype.str, "shape": array.shape, "offset": size}
            for content in map(_bytes_of, chunks(array)):
                file.write(content)
                size, crc = size + len(content), zlib.crc32(content, crc)
        file.flush()
        os.fsync(file.fileno())
    return {"file": path.name, "bytes": size, "crc32": crc, "arrays": index}


def verify_part(folder: Path, part: Part) -> None:
    path, size, crc = folder / part["file"], 0, 0
    try:
        with path.open("rb") as file:
            while content := file.read(IO_LIMIT):
                size, crc = size + len(content), zlib.crc32(content, crc)
    except FileNotFoundError:
        raise DamagedError(f"{path} is missing") from None
    if size != part["bytes"]:
        raise DamagedError(f"{path} has {size} bytes, not {part['bytes']}")
    if crc != part["crc32"]:
        raise DamagedError(f"{path} fails its checksum")


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """The rename is what makes a checkpoint exist."""
    temporary = folder / f"{MANIFEST}.new"
    with temporary.open("w", encoding="ascii") as file:
        json.dump({**manifest, "sha256": _digest(manifest)}, file)
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(folder / MANIFEST)
    _sync_folder(folder)
    _sync_folder(folder.parent)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        raise DamagedError(f"{path} is not whole") from None
    if not isinstance(manifest, dict) or manifest.pop("sha256", None) != _digest(manifest):
        raise DamagedError(f"{path} fails its checksum")
    return manifest


class SavedFiles:
    """A verified checkpoint, read as `parallel.snapshot.Saved`."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self._folder = folder
        self._shared: Part = manifest["shared"]
        self._pieces: list[Part] = manifest["pieces"]

    def shared(self, name: str) -> NDArray[Any]:
        entry = self._shared["arrays"][name]
        array = np.empty(entry["shape"], entry["dtype"])
        self._read(self._shared, entry["offset"], array)
        return array

    def length(self, name: str) -> int:
        return self._starts(name)[-1]

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]:
        starts = self._starts(name)
        if not 0 <= start <= stop <= starts[-1]:
            raise IndexError(f"rows {start} to {stop} of '{name}', which has {starts[-1]}")
        entries = self._entries(name)
        model = max(entries, key=lambda entry: entry["shape"][0])  # an empty piece may have any shape
        rows = np.empty((stop - start, *model["shape"][1:]), model["dtype"])
        row_bytes = math.prod(rows.shape[1:]) * rows.itemsize
        for part, entry, first, end in zip(self._pieces, entries, starts, starts[1:], strict=False):
            low, high = max(start, first), min(stop, end)
            if low < high:
                self._read(
                    part, entry["offset"] + (low - first) * row_bytes, rows[low - start : high - start]
                )
        return rows

    def _starts(self, name: str) -> list[int]:
        return [0, *itertools.accumulate(entry["shape"][0] for entry in self._entries(name))]

    def _entries(self, name: str) -> list[dict[str, Any]]:
        """The ranks that took no part in a method are the last, and have no pieces."""
        return [part["arrays"][name] for part in self._pieces if part["arrays"]]

    def _read(self, part: Part, offset: int, array: NDArray[Any]) -> None:
        path, content = self._folder / part["file"], _bytes_of(array)
        try:
            with path.open("rb") as file:
                file.seek(offset)
                for start in range(0, len(content), IO_LIMIT):
                    piece = content[start : start + IO_LIMIT]
                    if file.readinto(piece) != len(piece):
                        raise RunError(f"{path}: the checkpoint was cut short while it was being read")
        except OSError as error:
            raise RunError(f"{path}: cannot read the checkpoint: {error.strerror}") from None


def _bytes_of(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _digest(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        pass  # some file systems cannot sync a folder
