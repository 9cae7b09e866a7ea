"""Running an export in the real simulator, and holding it against pmsossm's own free run.

The simulators are looked for in this Python, then in the one that PMSOSSM_SIMULATORS names. Brian needs that,
since it takes an older numpy.
"""

import functools
import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np

from pmsossm.neuro.initial import _equilibrium, starting_states
from pmsossm.neuro.signals import voltages
from pmsossm.neuro.spikes import spike_times
from pmsossm.pipeline.exporting import exported

MODULES = {"neuron": "neuron", "brian2": "brian2", "neuroml": "pyneuroml", "myokit": "myokit"}
PROGRAMS = {"neuron": ("c++", "make"), "neuroml": ("java",), "myokit": ("cc",)}


@functools.cache
def python_with(tool):
    """None if the simulator, or a program that it needs, is absent."""
    if not all(map(shutil.which, PROGRAMS.get(tool, ()))):
        return None
    if tool == "myokit":
        header = subprocess.run(["cc", "-E", "-"], input=b"#include <cvodes/cvodes.h>", capture_output=True)
        if header.returncode:
            return None
    found = f"import importlib.util, sys; sys.exit(not importlib.util.find_spec({MODULES[tool]!r}))"
    pythons = filter(None, (sys.executable, os.environ.get("PMSOSSM_SIMULATORS")))
    return next((each for each in pythons if subprocess.run([each, "-I", "-c", found]).returncode == 0), None)


def run(tool, *words, folder, timeout=900):
    ended = subprocess.run(
        [python_with(tool), *map(str, words)], cwd=folder, capture_output=True, text=True, timeout=timeout
    )
    assert ended.returncode == 0, ended.stdout[-3000:] + ended.stderr[-3000:]
    return ended.stdout


def write(fitted, recording, tool, folder):
    written = exported(fitted, recording, tool, "cell", [])
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in written.files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return written


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8").T


def both_runs(fitted, recording, tool, folder, *flags):
    """The observations in pmsossm, and in the simulator."""
    run(tool, write(fitted, recording, tool, folder).script, *flags, folder=folder)
    names = list(fitted.model.observations)
    ours, theirs = (table(folder / f"cell_{each}.csv")[-len(names) :] for each in ("predicted", tool))
    return dict(zip(names, ours, strict=True)), dict(zip(names, theirs, strict=True))


def both_runs_of_standard_cell(fitted, recording, folder):
    """The same for the .nml file, which must be valid. Its gates start at steady state."""
    written = write(fitted, recording, "neuroml", folder)
    ((name, factor),) = voltages(fitted.model).items()
    valid = "from pyneuroml.validators import validate_neuroml2 as valid; assert valid('cell.nml')"
    run("neuroml", "-c", valid, folder=folder)
    lems = ElementTree.parse(folder / "LEMS_cell.xml")
    lems.find("Include[@file='cell.xml']").set("file", "cell.nml")
    lems.getroot().remove(lems.find("cell_fit_cell"))
    lems.find("Simulation/OutputFile/OutputColumn").set("quantity", "cells[0]/v")
    lems.write(folder / "LEMS_cell.xml")
    run("neuroml", written.script, folder=folder)
    gates = starting_states(fitted, recording)
    start = {fitted.model.observations[name].mean.name: gates.pop(fitted.model.observations[name].mean.name)}
    start |= _equilibrium(fitted.model, gates, fitted.parameters | start)
    return fitted.signals(recording, start), {name: table(folder / "cell_neuroml.csv")[1] * 1000 / factor}


def spike_difference(model, time, ours, theirs):
    """The number of spikes, and the largest difference as a share of a spike's time."""
    count, worst = 0, 0.0
    for name, factor in voltages(model).items():
        a, b = (spike_times(time, each[name] * factor) - time[0] for each in (ours, theirs))
        count += len(a)
        worst = max(worst, np.max(np.abs(b / a - 1), initial=0) if len(a) == len(b) else np.inf)
    return count, worst
