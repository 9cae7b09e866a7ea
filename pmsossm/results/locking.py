"""Keep two jobs from writing one output.

The claim is a file beside the output, held with `flock`. Many cluster file systems have no such locks, or
have them only within each host, so the holder also keeps rewriting the file. A claim that is neither locked
nor changing was left by a killed job, and is taken over.
"""

import contextlib
import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from pmsossm.errors import InputError

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

BEAT_SECONDS = 4.0
_BEATS_MISSED = 4
_LONG_DEAD_SECONDS = 900  # more than any two hosts' clocks should differ
_DYING_SECONDS = 1.0  # the ranks of a job that was just killed may outlive its launcher
_RECORD_BYTES = 512


@contextlib.contextmanager
def claim_output(path: Path | str) -> Iterator[None]:
    """Hold `path` for this process. Raises InputError if a live job holds it or it cannot be written."""
    output = Path(path)
    lock = Path(f"{os.path.realpath(output)}.lock")
    record = {"host": socket.gethostname(), "pid": os.getpid(), "claim": uuid.uuid4().hex, "beat": 0}
    record["job"] = os.environ.get("SLURM_JOB_ID", os.environ.get("PBS_JOBID", ""))[:64]
    try:
        if output.is_dir():
            raise InputError(f"{output}: this is a folder; give the name of a file")
        descriptor = _acquire(output, lock, record)
    except OSError as error:
        if os.path.lexists(lock):
            raise InputError(
                f"{output}: cannot take over {lock}: {error.strerror}; delete it if no job is running"
            ) from None
        cause = "it does not exist" if error.errno == errno.ENOENT else error.strerror
        raise InputError(f"{output}: cannot write in the folder {lock.parent}: {cause}") from None
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(descriptor, record, released), daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(OSError):
            if _read(lock).get("claim") == record["claim"]:
                lock.unlink()
        os.close(descriptor)


def _acquire(output: Path, lock: Path, record: dict[str, Any]) -> int:
    while True:
        try:
            descriptor, created = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        except FileExistsError:
            try:
                descriptor, created = os.open(lock, os.O_RDWR), False
            except FileNotFoundError:
                if lock.is_symlink():
                    raise
                continue
        with contextlib.ExitStack() as undo:
            undo.callback(os.close, descriptor)
            locked = _flock(descriptor, output, lock)
            certain = created or _require_abandoned(output, lock, locked)
            if not _is_file_at(descriptor, lock):
                continue  # its holder has finished and removed it
            try:
                _write(descriptor, record)
            except OSError:
                lock.unlink()
                raise
            if not certain:  # of two jobs that take over at once, the later writer wins
                time.sleep(BEAT_SECONDS / 8)
                if _read(lock).get("claim") != record["claim"]:
                    _refuse(output, lock)
            undo.pop_all()
            return descriptor


def _flock(descriptor: int, output: Path, lock: Path) -> bool:
    """False where the file system has no locks."""
    deadline = time.monotonic() + _DYING_SECONDS
    while fcntl is not None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                _refuse(output, lock)
            time.sleep(0.05)
        except OSError:
            break
        else:
            return True
    return False


def _require_abandoned(output: Path, lock: Path, locked: bool) -> bool:
    """Refuse if the claim's holder lives. True if the lock alone shows that it does not."""
    holder = _read(lock)
    if locked and holder.get("host") == socket.gethostname():
        return True
    with contextlib.suppress(FileNotFoundError):
        if time.time() - lock.stat().st_mtime > _LONG_DEAD_SECONDS:
            return False
        # A holder writes its name at once, so a claim without one needs only a short look.
        deadline = time.monotonic() + (_BEATS_MISSED * BEAT_SECONDS if holder else _DYING_SECONDS)
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 20)
            lock.stat()
            if _read(lock) not in (holder, {}):
                _refuse(output, lock)
    return False


def _refuse(output: Path, lock: Path) -> NoReturn:
    holder = _read(lock)
    job = f"job {holder['job']}, " if holder.get("job") else ""
    who = f" ({job}process {holder.get('pid')} on {holder.get('host')})" if holder else ""
    raise InputError(f"{output}: another job is writing it{who}; wait for that job, or name another output")


def _is_file_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _read(lock: Path) -> dict[str, Any]:
    try:
        with lock.open("rb") as file:  # opening anew is what makes NFS show another host's writes
            record = json.loads(file.read(_RECORD_BYTES))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _write(descriptor: int, record: dict[str, Any]) -> None:
    os.lseek(descriptor, 0, os.SEEK_SET)
    os.write(descriptor, json.dumps(record).ljust(_RECORD_BYTES).encode())
    os.fsync(descriptor)


def _beat(descriptor: int, record: dict[str, Any], released: threading.Event) -> None:
    while not released.wait(BEAT_SECONDS):
        record["beat"] += 1
        with contextlib.suppress(OSError):
            _write(descriptor, record)
