"""Writing a file so that it is whole or absent, and HDF5 without its file locks.

HDF5 is given Python file objects. It then takes no lock, which many cluster file systems lack.
"""

import contextlib
import io
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from pmsossm.errors import RunError

_AXIS_ATTRIBUTES = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")  # those of dimension scales


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusals, such as a full disk, as a failure to write `path`."""
    try:
        yield
    except OSError as error:
        raise RunError(f"{path}: cannot write: {error.strerror or error}") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name, with the same suffix, that takes the place of `path` once the block has succeeded."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem[:200]}.partial{path.suffix}")
    try:
        with writing(path):
            temporary.unlink(missing_ok=True)
            yield temporary
            with temporary.open("rb") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


class _DeferringFile(io.FileIO):
    """Keeps a failed write for later: HDF5 cannot close a file after one, and may crash at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextlib.contextmanager
def new_hdf5(path: Path, *, copy: bool = False) -> Iterator[h5py.File]:
    """An empty file, or with `copy` a copy of `path`, that replaces `path` at the end of the block."""
    with replacing(path) as temporary:
        if copy:
            shutil.copyfile(path, temporary)
        with _DeferringFile(temporary, "r+" if copy else "w+") as raw:
            try:
                with h5py.File(raw, "r+" if copy else "w") as file:
                    yield file
            finally:
                if raw.failure:
                    raise raw.failure


def copy_rest(source: h5py.File, target: h5py.File) -> None:
    """Copy all that `target` lacks, and give every object its attributes and axes.

    HDF5 gives back no room when a dataset is deleted, and its own copy leaves axes pointing at the old file.
    """
    names = ["/"]
    source.visit(names.append)
    for name in names:
        item = source[name]
        if isinstance(item, h5py.Group):
            target.require_group(name)
        elif name not in target:
            source.copy(item, target, name, without_attrs=True)
        for key in item.attrs:
            if key not in _AXIS_ATTRIBUTES:
                target[name].attrs.create(key, item.attrs[key], dtype=item.attrs.get_id(key).dtype)
        if "CLASS" in item.attrs:
            target[name].make_scale(item.attrs["NAME"].decode())
    # Asking an object for its name would search the whole file.
    name_of = {source[name].id: name for name in names if "CLASS" in source[name].attrs}
    for name in names:
        if "DIMENSION_LIST" in source[name].attrs:
            for old, new in zip(source[name].dims, target[name].dims, strict=True):
                for axis in old.values():
                    new.attach_scale(target[name_of[axis.id]])
