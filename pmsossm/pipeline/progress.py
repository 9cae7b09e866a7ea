"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import contextlib
import os
import shutil
import stat
import sys
import time
from pathlib import Path

_BAR_SECONDS = 0.1
_FIRST_LINE_SECONDS, _LONGEST_SILENCE_SECONDS = 5.0, 300.0
_LAUNCHERS = ("mpirun", "mpiexec", "prterun", "orterun")


class Reporter:
    """Silent unless `shown`."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._terminal = shown and _reaches_terminal()
        self._drawn = 0  # the width of the bar that is on the screen
        self.begin("")

    def note(self, text: str) -> None:
        self.clear()
        self._write(f"{text}\n")

    def begin(self, stage: str, fraction: float = 0.0) -> None:
        self._stage, self._first, self._began = stage, fraction, time.monotonic()
        self._due = self._began + (0 if self._terminal else _FIRST_LINE_SECONDS)

    def update(self, fraction: float, detail: str = "") -> None:
        now = time.monotonic()
        if not self._shown or now < self._due or fraction <= self._first:
            return
        elapsed = now - self._began
        left = f"{duration(elapsed * (1 - fraction) / (fraction - self._first))} left"
        facts = ", ".join(filter(None, [f"{int(100 * fraction):3d}%", left, detail]))
        if not self._terminal:
            self._due = now + min(max(elapsed / 2, _FIRST_LINE_SECONDS), _LONGEST_SILENCE_SECONDS)
            self._write(f"{self._stage}: {facts.lstrip()}\n")
            return
        self._due = now + _BAR_SECONDS
        bar = ("#" * int(20 * fraction)).ljust(20, "-")
        line = f"{self._stage} [{bar}] {facts}"[: shutil.get_terminal_size().columns - 1]
        self._write(f"\r{line.ljust(self._drawn)}")
        self._drawn = len(line)

    def clear(self) -> None:
        if self._drawn:
            self._write(f"\r{' ' * self._drawn}\r")
            self._drawn = 0

    def _write(self, text: str) -> None:
        if self._shown:
            with contextlib.suppress(OSError):  # a closed terminal or a full log must not end a fit
                print(text, end="", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s" if minutes else f"{rest} s"
    return f"{minutes // 60} h {minutes % 60} min"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _reaches_terminal() -> bool:
    """Under mpirun, standard error is a pipe to the launcher, whose own may be a terminal."""
    if os.environ.get("TERM") == "dumb":
        return False
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if sys.stderr.isatty():
            return True
        if not stat.S_ISFIFO(os.fstat(sys.stderr.fileno()).st_mode):
            return False
        process = Path("/proc", str(os.getppid()))
        for _ in range(2):  # MPICH puts a proxy between the launcher and a rank
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                return str((process / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return False
