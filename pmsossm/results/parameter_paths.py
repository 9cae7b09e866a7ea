"""How the parameters' paths are stored. In a long fit they would be most of the result.

Their last digits are the particles' Monte Carlo noise, which no lossless method compresses. So long paths are
written as singles while the fit runs, and at its end are rounded far below the particles' own spread and
deflated. Only HDF5's built-in filters are used.
"""

import h5py
import numpy as np

from pmsossm.arrays import Floats
from pmsossm.problem import Problem

EXACT_BYTES = 2**23  # paths up to this size in all are stored as they are
_BITS = 10  # kept below the leading one of the spread
_CHUNK_ROWS = 2**14
_PACKED_BYTES = 3.5  # of a mean and its spread; docs/file-formats.md gives the measured figure


def _exact_bytes(problem: Problem) -> int:
    return 16 * problem.steps * len(problem.space.free)


def are_long(problem: Problem) -> bool:
    return _exact_bytes(problem) > EXACT_BYTES


def running_types(problem: Problem) -> list[str]:
    """For each free parameter: singles, if they resolve its range to a few parts in a million."""
    lower, upper = problem.space.lower, problem.space.upper
    largest = np.maximum(np.abs(lower), np.abs(upper))
    smallest = np.where(problem.space.log, lower, upper - lower)
    fits = (largest < 32 * (upper - lower)) & (smallest > 1e-20) & (largest < 1e30) & are_long(problem)
    return ["<f4" if single else "<f8" for single in fits]


def stored_bytes(problem: Problem) -> tuple[int, int]:
    """Of all paths: while the fit runs, and at its end."""
    running = 2 * problem.steps * sum(np.dtype(kind).itemsize for kind in running_types(problem))
    return running, int(_exact_bytes(problem) * _PACKED_BYTES / 16) if are_long(problem) else running


def rounded(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Each within sd / 2**(_BITS + 1) of what it was."""
    with np.errstate(all="ignore"):
        unit = np.ldexp(1.0, np.frexp(sd)[1] - 1 - _BITS)
        pair = np.rint(np.array([mean, sd]) / unit) * unit
    return tuple(np.where(np.isfinite(pair) & (sd > 0), pair, [mean, sd]))


def pack(source: h5py.Group, target: h5py.Group) -> None:
    """Give `target` the mean and the sd of the parameter `source`. The last row is not rounded."""
    rows, (lower, upper) = len(source["mean"]), source.attrs["bounds"]
    how = {"chunks": (min(_CHUNK_ROWS, rows),), "shuffle": True, "compression": "gzip", "compression_opts": 1}
    means, sds = (target.create_dataset(name, (rows,), "<f8", **how) for name in ("mean", "sd"))
    for start in range(0, rows, _CHUNK_ROWS):
        part = slice(start, start + _CHUNK_ROWS)
        given = [source[name][part].astype(float) for name in ("mean", "sd")]
        mean, sd = rounded(*given)
        if part.stop >= rows:
            mean[-1], sd[-1] = given[0][-1], given[1][-1]
        means[part], sds[part] = np.clip(mean, lower, upper), sd
