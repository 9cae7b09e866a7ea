"""Checks on an output's name, made before any work so that no work and no input is lost."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from pmsossm.errors import InputError


def check_output(path: Path, inputs: Iterable[Path] = (), suffixes: Collection[str] = ()) -> None:
    """Refuse a name that cannot be written, or that is one of the command's own inputs."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the output's name must end in {' or '.join(suffixes)}")
    try:
        folder = Path(os.path.realpath(path)).parent
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "not an ordinary file"
            raise InputError(f"{path}: this is {kind}; give the name of a file")
        if not folder.is_dir():
            raise InputError(f"{path}: cannot write in the folder {folder}: it does not exist")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{path}: cannot write in the folder {folder}: permission denied")
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path}: this is an input of the same command; name another output")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write: {getattr(error, 'strerror', None) or error}") from None


def spare_result(path: Path, force: bool) -> None:
    """Refuse to put anything else in the place of a fit, which may have taken hours."""
    from pmsossm.results.result import load_result

    if force or not path.exists():
        return
    try:
        load_result(path)
    except InputError:
        return
    raise InputError(
        f"{path}: this is the result of a fit; name another output, or use --force to replace it"
    )
