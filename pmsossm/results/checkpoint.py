"""Save a run's state so that any number of ranks can take it up.

Each checkpoint is a numbered folder in which every rank writes its own file. It counts only once its
manifest is in place. The one before it is kept, to fall back on should the newest be damaged later.
"""

import contextlib
import logging
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pmsossm.errors import InputError, PmsossmError, RunError
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.snapshot import Saved, Snapshot
from pmsossm.results import checkpoint_files as files
from pmsossm.results.migrations import MIGRATIONS
from pmsossm.version import __version__

FORMAT_VERSION = 2
_AFRESH = "to start afresh, use --force without --resume"
# An identity lists all of these, so one that only one side has is another version's, and cannot be matched.
_SETTINGS = ("smoother.", "refine.")
_IMPLIED = {"smoother.passes": "1"}  # what versions without these settings did
_LONGEST_SHOWN = 48  # longer values are texts and checksums, which tell a reader nothing


def checkpoint_folder(output_path: Path | str) -> Path:
    return Path(f"{output_path}.checkpoint")


def save_checkpoint(folder: Path, snapshot: Snapshot, identity: dict[str, str], ranks: Ranks) -> None:
    """Collective. If it fails, it raises RunError on all ranks and the last checkpoint stands."""

    def begin() -> Path:
        with _writing(folder):
            folder.mkdir(exist_ok=True)
            numbered, keep = _numbered(folder), _complete(folder)[:1]
            for old in numbered:
                if old not in keep:
                    _discard(old)
            new = folder / f"{int(numbered[0].name) + 1 if numbered else 1:06d}"
            new.mkdir()
        return new

    def commit() -> None:
        with _writing(folder):
            # A folder on a disk local to each host would give a checkpoint that no later job could read.
            for part in pieces:
                (new / part["file"]).stat()
            manifest = {"format_version": FORMAT_VERSION, "pmsossm_version": __version__}
            files.write_manifest(new, {**manifest, "identity": identity, "shared": shared, "pieces": pieces})

    new = ranks.on_root(begin)
    try:
        with ranks.together(), _writing(folder):
            shared = files.write_part(new / "shared.bin", snapshot.shared) if ranks.is_root else None
            mine = files.write_part(new / f"rank-{ranks.rank}.bin", snapshot.pieces)
        pieces = ranks.allgather(mine)
        ranks.on_root(commit)
    except PmsossmError:
        if ranks.is_root:
            _discard(new)  # gives a full disk its room back
        raise


def open_checkpoint(folder: Path, identity: dict[str, str], ranks: Ranks) -> Saved | None:
    """Collective. The newest sound checkpoint, or None if there is none. Refuses one of another run."""

    def find() -> list[Path]:
        with _reading(folder):
            return _complete(folder)

    damaged: dict[Path, str] = {}
    for candidate in ranks.on_root(find):
        opened = _open(candidate, identity, ranks)
        if isinstance(opened, str):
            damaged[candidate] = opened
            continue
        if ranks.is_root:
            for path, damage in damaged.items():
                logging.getLogger("pmsossm").warning("%s; resuming from the checkpoint before it", damage)
                _discard(path)  # or the next save would keep it in place of the sound one
        return opened
    if damaged:
        raise InputError(f"{folder}: the checkpoint is damaged: {'; '.join(damaged.values())}; {_AFRESH}")
    return None


def remove_checkpoint(folder: Path, ranks: Ranks) -> None:
    """Collective. Leaves any file that is not a checkpoint's."""

    def remove() -> None:
        with _writing(folder):
            for old in reversed(_numbered(folder)):
                (old / files.MANIFEST).unlink(missing_ok=True)
                _discard(old)
        with contextlib.suppress(OSError):
            folder.rmdir()

    ranks.allgather(None)  # no rank is still reading
    ranks.on_root(remove)


def _open(folder: Path, identity: dict[str, str], ranks: Ranks) -> Saved | str:
    """The checkpoint, or what is wrong with it. The ranks share the work of verifying it."""

    def read() -> dict[str, Any] | str:
        try:
            with _reading(folder):
                return files.read_manifest(folder)
        except files.DamagedError as error:
            return str(error)

    manifest = ranks.on_root(read)
    if isinstance(manifest, str):
        return manifest
    _require_format(folder.parent, manifest)
    require_same_run(folder.parent, manifest["identity"], identity)
    damage = None
    with ranks.together(), _reading(folder):
        try:
            for part in [*manifest["pieces"], manifest["shared"]][ranks.rank :: ranks.size]:
                files.verify_part(folder, part)
        except files.DamagedError as error:
            damage = str(error)
    if damage := next(filter(None, ranks.allgather(damage)), None):
        return damage
    saved, migrate = files.SavedFiles(folder, manifest), MIGRATIONS.get(manifest["format_version"])
    return migrate(saved, set(manifest["shared"]["arrays"])) if migrate else saved


def _require_format(folder: Path, manifest: dict[str, Any]) -> None:
    if manifest["format_version"] not in (*MIGRATIONS, FORMAT_VERSION):
        raise InputError(
            f"{folder}: pmsossm {manifest['pmsossm_version']} wrote this checkpoint in format "
            f"{manifest['format_version']}, and this version reads formats up to {FORMAT_VERSION}; "
            f"resume with that version, or, {_AFRESH}"
        )


def require_same_run(place: Path, saved: dict[str, str], identity: dict[str, str]) -> None:
    """Refuse to resume what `place` holds if it is of another run, and name the differences."""
    saved = _IMPLIED | saved
    changes = [
        _describe(name, saved.get(name), identity.get(name))
        for name in {**saved, **identity}
        if saved.get(name) != identity.get(name)
        and ((name in saved and name in identity) or not name.startswith(_SETTINGS))
    ]
    if changes:
        more = f"; and {len(changes) - 8} more" if len(changes) > 8 else ""
        raise InputError(
            f"{place}: cannot resume, because the run has changed: {'; '.join(changes[:8])}{more}. "
            f"Change it back, or, {_AFRESH}"
        )


def _describe(name: str, was: str | None, now: str | None) -> str:
    if was is None or now is None:
        return f"{name} was {'added' if was is None else 'removed'}"
    if max(len(was), len(now)) > _LONGEST_SHOWN or "\n" in was + now:
        return f"{name} differs"
    return f"{name} was {was} and is now {now}"


def _numbered(folder: Path) -> list[Path]:
    """Newest first."""
    if not folder.is_dir():
        return []
    found = [path for path in folder.iterdir() if re.fullmatch(r"[0-9]{6,}", path.name) and path.is_dir()]
    return sorted(found, key=lambda path: int(path.name), reverse=True)


def _complete(folder: Path) -> list[Path]:
    return [path for path in _numbered(folder) if (path / files.MANIFEST).exists()]


def _discard(folder: Path) -> None:
    with contextlib.suppress(OSError):  # first, so that a kill leaves nothing that looks complete
        (folder / files.MANIFEST).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = "; every host must see this folder" if isinstance(error, FileNotFoundError) else ""
        raise RunError(
            f"{folder}: cannot write the checkpoint: {error.strerror}{hint}. Any earlier checkpoint is kept"
        ) from None


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot read the checkpoint: {error.strerror}"
        ) from None
