"""Telling a file's format from its first bytes, and turning a reader's failure into one message."""

import importlib
import warnings
from pathlib import Path

from pmsossm.data.contents import Contents, Request
from pmsossm.errors import InputError, did_you_mean

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = (
    (b"ABF ", "abf"),
    (b"ABF2", "abf"),
    (b"DAT1\0", "heka"),
    (b"DAT2\0", "heka"),
    (b"DATA\0", "heka"),
    (b"MATLAB 5.0 MAT", "matlab"),
    (b"MATLAB 7.3 MAT", "matlab"),
    (b"\x93NUMPY", "numpy_file"),
)
_SUFFIXES = {
    ".abf": "abf",
    ".ibw": "igor",
    ".bwav": "igor",
    ".pxp": "igor",
    ".smr": "spike2",
    ".mat": "matlab",
    ".npy": "numpy_file",
    ".npz": "numpy_file",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".nwb": "hdf5",
}
_TITLES = {
    "abf": "an ABF",
    "hdf5": "an HDF5",
    "heka": "a HEKA",
    "igor": "an Igor",
    "matlab": "a MATLAB",
    "numpy_file": "a NumPy",
    "spike2": "a Spike2",
    "text": "a text",
}
_EXPORT_FIRST = {
    ".xls": "a spreadsheet; save the sheet as CSV",
    ".xlsx": "a spreadsheet; save the sheet as CSV",
    ".ods": "a spreadsheet; save the sheet as CSV",
    ".smrx": "a 64-bit Spike2 file; export it from Spike2 as .smr, MATLAB or text",
}
_OPTIONAL_PACKAGES = ("igor2", "neo", "quantities")


def read_file(request: Request) -> Contents:
    """Everything that a file holds. Messages leave the file's name to the caller."""
    module = _format_of(request.path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            contents: Contents = importlib.import_module(f"{__package__}.{module}").read(request)
    except InputError:
        raise
    except ImportError as error:
        if (error.name or "").partition(".")[0] not in _OPTIONAL_PACKAGES:
            raise
        raise InputError(
            f"reading {_TITLES[module]} file needs the package {error.name}; "
            "run `pip install 'pmsossm[formats]'`"
        ) from None
    except MemoryError:
        raise InputError("the file is damaged, or holds more data than fits in memory") from None
    except Exception as error:  # on a damaged file the formats' libraries raise anything
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"cannot be read as {_TITLES[module]} file; it may be damaged or cut short ({cause})"
        ) from error
    if not contents.channels or not contents.sweep_count:
        raise InputError("the file holds no sampled signal")
    return contents


def _format_of(path: Path) -> str:
    head, suffix = _first_bytes(path), path.suffix.lower()
    if not head:
        raise InputError("the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the data; run `git lfs pull`")
    for signature, module in _SIGNATURES:
        if head.startswith(signature) and b"\0" in head:
            return module
    if _HDF5 in (head[:8], head[512:520], head[1024:1032]):
        return "hdf5"
    if head[2:12] == b"(C) CED 87":
        return "spike2"
    if suffix in _EXPORT_FIRST and b"\0" in head:
        raise InputError(f"this is {_EXPORT_FIRST[suffix]}")
    # MATLAB's `save -ascii` writes text under any name.
    return "text" if suffix == ".mat" and b"\0" not in head else _SUFFIXES.get(suffix, "text")


def _first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"this is {'a folder' if path.is_dir() else 'a pipe or device'}, not a file")
        with path.open("rb") as file:
            return file.read(2048)
    except FileNotFoundError:
        raise InputError(f"no such file{_similar_name(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None


def _similar_name(path: Path) -> str:
    try:
        hint = did_you_mean(path.name, (other.name for other in path.parent.iterdir()))
    except OSError:
        return ""
    return hint if "did you mean" in hint else ""
