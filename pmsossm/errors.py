"""The exceptions that users see. Each carries the exit status that the command line gives it."""

import difflib
from collections.abc import Iterable


class PmsossmError(Exception):
    """The root of every error that pmsossm raises on purpose."""

    exit_status = 1


class InputError(PmsossmError):
    """Bad input. The message names the file, the place and the cause."""

    exit_status = 2


class RunError(PmsossmError):
    """The input was valid, but the run failed."""


class Stopped(PmsossmError):
    """The run stopped early, as asked, and left a checkpoint."""

    exit_status = 75


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A clause to append to a message about the unknown `name`."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(name[:200].casefold(), by_folded, n=1)
    if close:
        return f"; did you mean '{by_folded[close[0]]}'?"
    if not choices:
        return ""
    return f"; choose from {', '.join(choices[:12])}{', ...' if len(choices) > 12 else ''}"
