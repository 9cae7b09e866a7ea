"""Turn signals and the clock into requests to checkpoint or to stop.

A request is local to one rank. The ranks act on the largest, at an observation that they agree on.
"""

from __future__ import annotations

import math
import signal
import threading
import time
from types import FrameType
from typing import Any

CHECKPOINT, STOP = 1, 2

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
# One Ctrl-C can arrive twice, from the terminal and from the launcher.
_ECHO_SECONDS = 1.0


class StopRequests:
    """Catches SIGINT, SIGTERM and SIGUSR1 while it is entered. Both times are seconds from its making."""

    def __init__(self, time_limit: float | None, checkpoint_every: float) -> None:
        now = time.monotonic()
        self._every = checkpoint_every
        self._limit = math.inf if time_limit is None else now + time_limit
        self._stop_at = self._limit
        self._next_request = min(self._stop_at, now + checkpoint_every)
        self._signal: signal.Signals | None = None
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
        if self._signal:
            return STOP
        now = time.monotonic()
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
        if self._signal:
            return "Ctrl-C" if self._signal == signal.SIGINT else self._signal.name
        # Ranks start their clocks a moment apart, and the first to run out stops them all.
        if time.monotonic() >= self._stop_at - _ECHO_SECONDS:
            return "the time limit"
        return "a request to another rank"

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        self._signal = self._signal or signal.Signals(number)
        if number == signal.SIGINT:
            now = time.monotonic()
            if now > self._interrupted_at + _ECHO_SECONDS:
                raise KeyboardInterrupt  # a second Ctrl-C does not wait for the checkpoint
            self._interrupted_at = min(self._interrupted_at, now)
