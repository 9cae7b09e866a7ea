"""A small fit for the tests of all that surrounds the numerical core, and ways to run and compare it."""

import contextlib
import functools
import io
import tempfile
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from pmsossm.cli.main import main

MODEL = """
[parameters]
tau = { value = 5.0, unit = "ms", bounds = [1, 20] }
gain = { value = 2.0, bounds = [0, 5] }
sigma_x = { value = 0.3, bounds = [0, 2] }
sigma_y = { value = 0.5, unit = "mV", bounds = [0.01, 5] }

[inputs]
u = { unit = "mV", range = [-5, 5] }

[states.x]
unit = "mV"
drift = "(gain * u - x) / tau"
noise = "sigma_x"
initial = [-1, 1]

[observations.y]
unit = "mV"
mean = "x"
sd = "sigma_y"
"""
RUN = """
model = "leaky.toml"
seed = 3

[simulate]
duration = 150
interval = 0.5
dt = 0.01
recordings = 2

[parameters]
tau = "free"
gain = [0.5, 4]

[smoother]
particles = 301
lag = 7
dt = 0.25

[refine]
starts = 3
"""
NO_REFINEMENT = "refine.enabled=false"
_KEPT = tempfile.TemporaryDirectory()


class Ended(NamedTuple):
    status: int
    out: str
    err: str


def write_run(folder, text=RUN, model=MODEL):
    (folder / "leaky.toml").write_text(model)
    (folder / "run.toml").write_text(text)
    return folder / "run.toml"


def command(*words):
    """The command line, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as end:
            status = end.code
    return Ended(status, out.getvalue(), err.getvalue())


@functools.cache
def unbroken(*overrides):
    """The path of RUN's result, fitted once for all tests. Do not change the file."""
    folder = Path(tempfile.mkdtemp(dir=_KEPT.name))
    ended = command(
        "fit", write_run(folder), "-o", folder / "fit.h5", *(f"--set={each}" for each in overrides)
    )
    assert ended.status == 0, ended.err
    return folder / "fit.h5"


def datasets(path):
    found = {}

    def keep(name, node):
        if isinstance(node, h5py.Dataset):
            found[name] = node[()]

    with h5py.File(path, locking=False) as file:
        file.visititems(keep)
    return found


def assert_same_result(path, expected):
    """Every dataset has the same bits, and every finding the same text."""
    ours, theirs = datasets(path), datasets(expected)
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        np.testing.assert_array_equal(ours[name], values, err_msg=name, strict=True)
    with h5py.File(path, locking=False) as a, h5py.File(expected, locking=False) as b:
        for group, name in (("/", "complete"), ("/", "warnings"), ("free_run", "scores")):
            assert a[group].attrs[name] == b[group].attrs[name]
        assert dict(a["estimates"].attrs) == dict(b["estimates"].attrs)
