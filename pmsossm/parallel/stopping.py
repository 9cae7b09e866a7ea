"""Turn signals, a stop file and the clock into requests to checkpoint or to stop.

A request is local to one rank. The ranks act on the largest, at an observation that they agree on.
"""

from __future__ import annotations

import math
import os
import signal
import threading
import time
from types import FrameType
from typing import Any

from pmsossm.parallel.launcher import find_launch

CHECKPOINT, STOP = 1, 2

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
# One Ctrl-C can arrive twice, from the terminal and from the launcher.
_ECHO_SECONDS = 1.0
_LOOK_SECONDS = 1.0  # between two looks for the stop file


class StopRequests:
    """Catches SIGINT, SIGTERM and SIGUSR1 while it is entered. Both times are seconds from its making.

    Not every launcher passes signals on, so the file that PMSOSSM_STOP_FILE names stops a run too.
    """

    def __init__(self, time_limit: float | None, checkpoint_every: float, *, leads: bool = False) -> None:
        """A rank that `leads` a team looks for the stop file, wherever it stands in the job."""
        now = time.monotonic()
        self._every = checkpoint_every
        self._limit = math.inf if time_limit is None else now + time_limit
        self._stop_at = self._limit
        self._next_request = min(self._stop_at, now + checkpoint_every)
        self._cause = ""
        self._stop_file = os.environ.get("PMSOSSM_STOP_FILE", "") if leads else _stop_file()
        self._next_look = now if self._stop_file else math.inf
        self._interrupted_at = math.inf
        self._replaced: dict[int, Any] = {}

    def __enter__(self) -> StopRequests:
        if threading.current_thread() is threading.main_thread():  # no other thread may set handlers
            for number in _SIGNALS:
                self._replaced[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        while self._replaced:
            number, handler = self._replaced.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def poll(self) -> int:
        """0, CHECKPOINT until `checkpointed` is called, or STOP for good."""
        now = time.monotonic()
        if now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            if os.path.lexists(self._stop_file):
                self._cause = self._cause or f"the file {self._stop_file}"
        if self._cause:
            return STOP
        if now < self._next_request:
            return 0
        return STOP if now >= self._stop_at else CHECKPOINT

    def checkpointed(self, seconds_taken: float) -> None:
        """Start the next interval, and leave time for a last checkpoint before the time limit."""
        self._stop_at = min(self._stop_at, self._limit - 2 * seconds_taken)
        self._next_request = min(self._stop_at, time.monotonic() + self._every)

    @property
    def reason(self) -> str:
        """Why the run stopped, to follow "stopped by"."""
        if self._cause:
            return self._cause
        # Ranks start their clocks a moment apart, and the first to run out stops them all.
        if time.monotonic() >= self._stop_at - _ECHO_SECONDS:
            return "the time limit"
        return "a request to another rank"

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        self._cause = self._cause or ("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if isinstance(outer := getattr(self._replaced.get(number), "__self__", None), StopRequests):
            outer._cause = self._cause  # a fit may end before it looks, and its batch must still stop
        if number == signal.SIGINT:
            now = time.monotonic()
            if now > self._interrupted_at + _ECHO_SECONDS:
                raise KeyboardInterrupt  # a second Ctrl-C does not wait for the checkpoint
            self._interrupted_at = min(self._interrupted_at, now)


def _stop_file() -> str:
    """Only the first rank looks: a thousand would burden a shared file system."""
    name = os.environ.get("PMSOSSM_STOP_FILE", "")
    launch = find_launch() if name and os.environ.get("PMSOSSM_MPI") != "off" else None
    return "" if launch and launch.rank else name
