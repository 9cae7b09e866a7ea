"""`python watched.py FOLDER fit ...` is the command, and leaves in FOLDER what each rank's process saw."""

import json
import os
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from pmsossm.cli.main import main
from pmsossm.parallel.stopping import StopRequests

stretches: list[tuple[float, int]] = []
poll = StopRequests.poll


def watched_poll(requests: StopRequests) -> Callable[[], int]:
    """A fit looks up `poll` just before each stretch of observations, and once as a stage ends."""
    stretches.append((time.time(), psutil.Process().memory_info().rss))
    return poll.__get__(requests)


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage includes the process that started this one
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


StopRequests.poll = property(watched_poll)
status = main(sys.argv[2:])
seen = {"first_observation": stretches[0][0], "peak_bytes": peak_bytes()}
seen["pass_bytes"] = stretches[0][1], stretches[-1][1]
Path(sys.argv[1], f"{os.getpid()}.json").write_text(json.dumps(seen))
sys.exit(status)
