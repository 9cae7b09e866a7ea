"""Keep two jobs from writing one output.

The claim is a file beside the output, held with `flock`. Many cluster file systems have no such locks, or
have them only within each host, so the holder also keeps rewriting the file. A claim that is neither locked
nor changing was left by a killed job, and is taken over. NFSv3 keeps a dead host's lock, so a locked claim
can be taken over too, on more evidence. Should its holder wake after all, it finds that out before it writes.
"""

import contextlib
import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

from pmsossm.errors import InputError, RunError

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

BEAT_SECONDS = 4.0
_BEATS_MISSED = 4
_LONG_DEAD_SECONDS = 900  # more than any two hosts' clocks should differ
_DYING_SECONDS = 1.0  # the ranks of a job that was just killed may outlive its launcher
_RECORD_BYTES = 512


class _Claim:
    """A claim that this process holds. It is a lease: a holder that has been silent may have lost it."""

    def __init__(self, output: Path, lock: Path, record: dict[str, Any]) -> None:
        self._output, self._lock, self._record = output, lock, record
        self._confirmed, self._lost = time.monotonic(), False

    def beat(self, descriptor: int, released: threading.Event) -> None:
        while not released.wait(BEAT_SECONDS) and self._is_held():
            self._record["beat"] += 1
            with contextlib.suppress(OSError):
                _write(descriptor, self._record)

    def require(self) -> None:
        if self._lost or (self._has_lapsed() and not self._is_held()):
            raise RunError(
                f"{self._output}: another job took it over while this one was suspended or cut off, "
                "so this one ends and writes nothing more"
            )

    def _has_lapsed(self) -> bool:
        return time.monotonic() - self._confirmed > _BEATS_MISSED * BEAT_SECONDS / 2

    def _is_held(self) -> bool:
        now, holder = time.monotonic(), _read(self._lock).get("claim")
        # After a silence, a missing file may be that of a job that took over and has finished.
        is_gone = holder is None and self._has_lapsed() and not os.path.lexists(self._lock)
        if is_gone or holder not in (None, self._record["claim"]):
            self._lost = True
        else:
            self._confirmed = now
        return not self._lost


_held: dict[Path, _Claim] = {}


@contextlib.contextmanager
def claim_output(path: Path | str) -> Iterator[None]:
    """Hold `path` for this process. Raises InputError if a live job holds it or it cannot be written."""
    output, lock = Path(path), _lock_of(path)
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
    _held[lock] = claim = _Claim(output, lock, record)
    heart = threading.Thread(target=claim.beat, args=(descriptor, released), daemon=True)
    heart.start()
    try:
        yield
    finally:
        _held.pop(lock, None)
        released.set()
        heart.join()
        with contextlib.suppress(OSError):
            if _read(lock).get("claim") == record["claim"]:
                lock.unlink()
        os.close(descriptor)


def claim_check(path: Path) -> Callable[[], None]:
    """A cheap call to make before each write. It raises RunError if this process has lost its claim."""
    claim = _held.get(_lock_of(path))
    return claim.require if claim else lambda: None


def _lock_of(path: Path | str) -> Path:
    return Path(f"{os.path.realpath(path)}.lock")


def _acquire(output: Path, lock: Path, record: dict[str, Any]) -> int:
    certain = True  # that no other job is taking over too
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
            locked = _flock(descriptor)
            if locked is False and not created:
                _require_dead(output, lock, record)
                if _is_file_at(descriptor, lock):
                    lock.unlink(missing_ok=True)  # the dead job's lock stays with the old file
                certain = False
                continue
            if not (created or (locked and _read(lock).get("host") == record["host"])):
                if not _is_long_silent(lock):
                    _require_silent(output, lock)
                certain = False
            if not _is_file_at(descriptor, lock):
                continue  # its holder has finished and removed it
            try:
                _write(descriptor, record)
            except OSError:
                lock.unlink()
                raise
            if locked is False or not certain:  # of two jobs that take over at once, the later writer wins
                time.sleep(BEAT_SECONDS / 8)
                if _read(lock).get("claim") != record["claim"]:
                    _refuse(output, lock)
            undo.pop_all()
            return descriptor


def _flock(descriptor: int) -> bool | None:
    """Whether the lock was free; None where the file system has no locks."""
    deadline = time.monotonic() + _DYING_SECONDS
    while fcntl is not None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.05)
        except OSError:
            break
        else:
            return True
    return None


def _require_silent(output: Path, lock: Path) -> None:
    """Refuse if the claim is being rewritten."""
    holder = _read(lock)
    with contextlib.suppress(FileNotFoundError):
        # A holder writes its name at once, so a claim without one needs only a short look.
        deadline = time.monotonic() + (_BEATS_MISSED * BEAT_SECONDS if holder else _DYING_SECONDS)
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 20)
            lock.stat()
            if _read(lock) not in (holder, {}):
                _refuse(output, lock)


def _require_dead(output: Path, lock: Path, record: dict[str, Any]) -> None:
    """For a claim that is still locked. A suspended job is as silent as a dead one, so it takes more."""
    import psutil

    holder = _read(lock)
    is_here = holder.get("host") == record["host"] and isinstance(holder.get("pid"), int)
    if is_here and psutil.pid_exists(holder["pid"]):
        _refuse(output, lock)
    _require_silent(output, lock)
    is_earlier_round = record["job"] and holder.get("job") == record["job"]
    if not (is_here or is_earlier_round or _is_long_silent(lock)):
        raise InputError(
            f"{output}: another job{_who(holder)} holds its lock but shows no sign of life. It is suspended, "
            f"or it died and the file system kept its lock, as NFS can. If it has ended, delete {lock} and "
            "run again; the result and its checkpoint are not affected. After "
            f"{_LONG_DEAD_SECONDS // 60} minutes of silence, a new job takes the lock over by itself"
        )


def _is_long_silent(lock: Path) -> bool:
    try:
        return time.time() - lock.stat().st_mtime > _LONG_DEAD_SECONDS
    except FileNotFoundError:
        return True


def _refuse(output: Path, lock: Path) -> NoReturn:
    raise InputError(
        f"{output}: another job is writing it{_who(_read(lock))}; wait for that job, or name another output. "
        f"Only if it has ended, delete {lock}"
    )


def _who(holder: dict[str, Any]) -> str:
    job = f"job {holder['job']}, " if holder.get("job") else ""
    return f" ({job}process {holder.get('pid')} on {holder.get('host')})" if holder else ""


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
