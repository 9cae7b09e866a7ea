"""The command line, with faults at set points: `faults.py checkpoint@100,kill@150 fit ...`.

Each fault is NAME@COUNT. Most come at that count of polls for a stop request, of which there is one to an
observation. Those that strike one rank strike the last.
"""

import errno
import fcntl
import itertools
import os
import signal
import sys
import time
from collections import defaultdict

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command line does before numpy loads

from pmsossm.cli.main import main
from pmsossm.parallel import ranks
from pmsossm.parallel.launcher import find_launch
from pmsossm.parallel.stopping import CHECKPOINT, STOP, StopRequests
from pmsossm.results import locking


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def at_polls(faults):
    launch, plain, polls = find_launch(), StopRequests.poll, itertools.count(1)
    is_last = launch is None or launch.rank == launch.size - 1
    stop_file = os.environ.get("PMSOSSM_STOP_FILE", "")

    def poll(requests):
        count = next(polls)
        if count in faults["hold"]:  # until a real request comes; a stop file reaches the first rank alone
            os.write(2, b"holding\n")
            while plain(requests) != STOP and not (launch and launch.rank and os.path.lexists(stop_file)):
                time.sleep(0.01)
        if is_last and count in faults["raise"]:
            raise ZeroDivisionError("an unforeseen" + " fault")
        if is_last and count in faults["kill"]:
            die()
        if is_last and count in faults["signal"]:
            signal.raise_signal(signal.SIGUSR1)
        return max(plain(requests), CHECKPOINT * (count in faults["checkpoint"]))

    StopRequests.poll = poll


def die_at_rename(ending, counts):
    """Just before the rename that would have put a finished file in place."""
    plain, renames = os.replace, itertools.count(1)

    def replace(source, target):
        if str(target).endswith(ending) and next(renames) in counts:
            die()
        plain(source, target)

    os.replace = replace


def die_within_rows(counts):
    """Counted from the first checkpoint, since a slow machine makes more writes before it."""
    plain, checkpointed, writes = os.pwrite, StopRequests.checkpointed, itertools.count(1)

    def pwrite(descriptor, content, offset):
        if next(writes) in counts:
            plain(descriptor, content[: len(content) // 2 + 3], offset)
            die()
        return plain(descriptor, content, offset)

    def arm(requests, seconds):
        os.pwrite = pwrite
        checkpointed(requests, seconds)

    StopRequests.checkpointed = arm


def round_otherwise(digits):
    """On the last rank, as another BLAS would, though by more."""
    import numpy as np

    def moved(value):
        if isinstance(value, tuple):
            return tuple(map(moved, value))
        return value * (1 + 10.0**-digits) if np.asarray(value).dtype == float else value

    launch = find_launch()
    if launch.rank == launch.size - 1:
        for name in ("solve", "inv", "cholesky", "eigh", "svd", "lstsq", "norm"):
            plain = getattr(np.linalg, name)
            setattr(np.linalg, name, lambda *args, plain=plain, **keys: moved(plain(*args, **keys)))


def stop_in_the_second_pass(count):
    from pmsossm.methods.state_smoothing import StateSmoother

    plain, polls = StateSmoother.__init__, itertools.count(1)

    def begin(*arguments):
        plain(*arguments)
        StopRequests.poll = lambda _: STOP * (next(polls) == count)

    StateSmoother.__init__ = begin


def no_locks(*_):
    raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))


if __name__ == "__main__":
    faults = defaultdict(list)
    for fault in sys.argv[1].split(","):
        name, count = fault.split("@")
        faults[name].append(int(count))
    at_polls(faults)
    die_at_rename("manifest.json", faults["kill-in-checkpoint"])
    die_at_rename(".h5", faults["kill-in-result"])
    die_within_rows(faults["kill-in-rows"])
    ranks.MESSAGE_LIMIT = min(faults["message-limit"], default=ranks.MESSAGE_LIMIT)
    ranks._GRACE_SECONDS = min(faults["grace"], default=ranks._GRACE_SECONDS)
    locking.BEAT_SECONDS = min(faults["beat-ms"], default=1000 * locking.BEAT_SECONDS) / 1000
    for digits in faults["other-blas"]:
        round_otherwise(digits)
    for count in faults["stop-in-second-pass"]:
        stop_in_the_second_pass(count)
    if faults["no-locks"]:
        fcntl.flock = no_locks
    sys.exit(main(sys.argv[2:]))
