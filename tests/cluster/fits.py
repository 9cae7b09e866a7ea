"""A small fit, and the comparison of two results bit for bit."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np

from tests.mpi import cli, run, script

RUN = Path(__file__).with_name("data") / "run.toml"
OBSERVATIONS = 400
# How a run went, not what it found. The settings hold the checkpoint interval.
_CIRCUMSTANCES = ("timing/", "/ranks", "/versions", "run/effort", "run/settings", "run/model_name")


def fit(output, *flags, faults=(), run_file=RUN):
    """The command. `faults` are those of faults.py."""
    words = ["fit", run_file, "-o", output, *flags]
    return script(Path(__file__).with_name("faults.py"), ",".join(faults), *words) if faults else cli(*words)


@functools.cache
def unbroken(*flags, run_file=RUN):
    """The result of one process that nothing disturbed."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    run(fit(Path(folder, "fit.h5"), *flags, run_file=run_file), timeout=600)
    return Path(folder, "fit.h5")


def contents(path):
    found = {}

    def add(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item[()]
        for key in item.attrs:
            if not key.isupper():  # HDF5's own, for dimension scales
                found[f"{name}/{key}"] = item.attrs[key]

    with h5py.File(path, locking=False) as file:
        add("", file)
        file.visititems(add)
    return {name: np.asarray(value) for name, value in found.items() if not name.startswith(_CIRCUMSTANCES)}


def differences(path, other):
    """The names of all arrays and attributes that differ in any bit."""
    one, two = (
        {name: repr(a.tolist()) if a.dtype == object else (a.shape, a.tobytes()) for name, a in each.items()}
        for each in map(contents, (path, other))
    )
    return sorted(name for name in one | two if one.get(name) != two.get(name))
