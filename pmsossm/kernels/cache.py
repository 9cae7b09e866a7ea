"""Compile each library once for a job, and keep it for later jobs.

One rank of each CPU type reads or compiles a library and broadcasts the object code, so the cache need
not be shared, writable or even sound: a file is named by all that it depends on, carries a checksum,
and appears by an atomic rename.
"""

import contextlib
import functools
import hashlib
import importlib
import json
import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite

from pmsossm.kernels.layout import Precision
from pmsossm.kernels.library import Build, Library
from pmsossm.kernels.processor import host_cpu
from pmsossm.parallel.ranks import Ranks

_loaded: dict[str, Library] = {}


@dataclass(frozen=True)
class Recipe:
    """The source of a module, and the kernels to take from it."""

    name: str
    source: str
    kernels: tuple[str, ...]
    precision: Precision
    tables: tuple[bytes, ...] = ()  # data that the source refers to by this name

    @functools.cached_property
    def key(self) -> str:
        parts = (_toolchain(), *host_cpu(), self.precision, self.source, *self.kernels, *self.tables)
        return f"{self.name}_{hashlib.sha256(repr(parts).encode()).hexdigest()[:24]}"

    def functions(self) -> list[Callable[..., Any]]:
        namespace: dict[str, Any] = {"__name__": self.key, "tables": self.tables}
        # The source is generated from the graph: it holds numbers and our own names, never a user's text.
        exec(compile(self.source, f"{self.key}.py", "exec"), namespace)
        return [namespace[kernel] for kernel in self.kernels]


def cache_folder() -> Path:
    if chosen := os.environ.get("PMSOSSM_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pmsossm"  # noqa: PTH111


@functools.cache
def _toolchain() -> str:
    here = Path(__file__).parent
    files = (
        here / "layout.py",
        here / "library.py",
        here / "processor.py",
        *sorted((here / "vector").glob("*.py")),
    )
    return llvmlite.__version__ + hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def is_compiled(recipe: Recipe) -> bool:
    return recipe.key in _loaded or _read(_path(recipe)) is not None


def load_libraries(recipes: Sequence[Recipe], ranks: Ranks) -> list[Library]:
    """Collective. Different libraries compile at the same time, on different ranks."""
    with ranks.together():  # some hosts may lack what PMSOSSM_CPU asks for
        host_cpu()
    # Ranks may have loaded different libraries before, on other communicators.
    wanted = ranks.allgather([recipe.key not in _loaded for recipe in recipes])
    missing = [recipe for index, recipe in enumerate(recipes) if any(flags[index] for flags in wanted)]
    if missing:
        with ranks.grouped_by((_toolchain(), host_cpu())) as alike:
            with ranks.together():
                mine = {recipe.key: _obtain(recipe) for recipe in missing[alike.rank :: alike.size]}
            for index, recipe in enumerate(missing):
                build = alike.broadcast(mine.get(recipe.key), root=index % alike.size)
                _loaded[recipe.key] = Library(build, recipe.key)
    return [_loaded[recipe.key] for recipe in recipes]


def _path(recipe: Recipe) -> Path:
    return cache_folder() / f"{recipe.key}.kernels"


def _obtain(recipe: Recipe) -> Build:
    path = _path(recipe)
    if build := _read(path):
        return build
    compiler = importlib.import_module("pmsossm.kernels.vector.compiler")
    build = compiler.compile_kernels(recipe.functions(), recipe.precision, recipe.key)
    body = json.dumps(build.signatures).encode() + b"\n" + build.code
    _write(path.with_suffix(".py"), recipe.source.encode())
    _write(path, _checksum(path, body) + body)
    return build


def _checksum(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()  # with the name, so a renamed file fails too


def _read(path: Path) -> Build | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:32] != _checksum(path, content[32:]):
        return None
    signatures, _, code = content[32:].partition(b"\n")
    return Build(code, json.loads(signatures))


def _write(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):  # a cache that cannot be written costs only time
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
