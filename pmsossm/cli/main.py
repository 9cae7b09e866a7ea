"""The entry point: join the ranks, run one command, and turn its errors into one message and a status."""

import contextlib
import gc
import io
import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pmsossm.cli.arguments import parse_arguments
from pmsossm.errors import PmsossmError, RunError, Stopped

if TYPE_CHECKING:
    from pmsossm.cli.commands import Answer

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as shells report these signals


def main(argv: Sequence[str] | None = None) -> int:
    began = time.monotonic()
    # Before numpy loads: a rank is one core, and threads would change the order of sums.
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    gc.set_threshold(50_000)  # imports make many objects and little garbage; collecting slows the start
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    speaks = True
    try:
        from pmsossm.cli import commands
        from pmsossm.parallel.world import world

        everyone = world()
        speaks = everyone.is_root
        with contextlib.ExitStack() as stack:
            if not speaks:
                stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
                stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
            arguments = parse_arguments(argv)
        arguments.began = began
        with _warnings_shown(speaks):
            with everyone.guarded() as ranks:
                answer = commands.run(arguments, ranks)
            return _show(answer) if speaks else 0
    except PmsossmError as error:
        status, message = error.exit_status, str(error) if isinstance(error, Stopped) else f"error: {error}"
    except MemoryError:
        status, message = (
            RunError.exit_status,
            "error: out of memory; `pmsossm check` estimates what a fit needs",
        )
    except KeyboardInterrupt:
        status, message = _INTERRUPTED, "interrupted"
    except Exception:
        if speaks:
            raise
        return RunError.exit_status
    if speaks:
        print(message, file=sys.stderr, flush=True)
    return status


def _show(answer: "Answer") -> int:
    try:
        if answer.text:
            print(answer.text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again at exit
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        raise RunError(f"cannot write to standard output: {error.strerror}") from None
    for warning in answer.warnings:
        logging.getLogger("pmsossm").warning("%s", warning)
    if answer.error:
        raise answer.error
    return 0


@contextlib.contextmanager
def _warnings_shown(shown: bool) -> Iterator[None]:
    """A fit shows doubts about the data at its start, and not again among its warnings at the end."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return len(seen) > count

    handler = logging.StreamHandler(sys.stderr) if shown else logging.NullHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    handler.addFilter(is_new)
    logger = logging.getLogger("pmsossm")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
