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
