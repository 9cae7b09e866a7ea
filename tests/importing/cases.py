"""Sources, and what is measured of each: the times of upward crossings, or a clamped current.

references.json holds the same measures from other simulators, by `python -m benchmarks.imports --afresh`.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pmsossm.pipeline.importing import import_model
from pmsossm.pipeline.run import read_run
from pmsossm.pipeline.simulation import simulate_run
from tests.manual import ROOT

PUBLISHED = ROOT.parent / "shared/models"
OWN = Path(__file__).with_name("sources")
REFERENCES = Path(__file__).with_name("references.json")
INTERVAL = 0.005  # ms, for samples and steps alike


@dataclass(frozen=True)
class Case:
    file: str
    duration: float
    simulator: str = ""
    quantity: str = ""  # the signal's name there
    level: float | None = 0.0  # None to compare the signal itself
    signal: str = ""  # a state, in the place of the observation
    published: tuple[float, ...] = ()
    step: float = 0.0  # of jNeuroML

    @property
    def source(self):
        return next((each for folder in (OWN, PUBLISHED) for each in sorted(folder.rglob(self.file))), None)

    def measured(self, time, signal):
        if self.level is None:
            return np.interp(np.arange(2.5, self.duration, self.duration / 100), time, signal)
        before = np.flatnonzero((signal[:-1] < self.level) & (signal[1:] >= self.level))
        return time[before] + (self.level - signal[before]) * (
            np.diff(time)[before] / np.diff(signal)[before]
        )

    def imported(self, folder):
        import_model(self.source, folder / "run.toml", force=True)
        plan = {"duration": self.duration, "interval": INTERVAL, "dt": INTERVAL}
        made = simulate_run(read_run(folder / "run.toml", [f"simulate.{k}={v}" for k, v in plan.items()]))
        (recording,) = made.recordings
        (observed,) = recording.observations.values()
        return self.measured(recording.time, made.states[0][self.signal] if self.signal else observed)

    def difference(self, ours, theirs):
        """As a share of each time, or of the signal's range."""
        if len(ours) != len(theirs):
            return np.inf
        return np.max(np.abs(ours - theirs) / (np.ptp(theirs) if self.level is None else np.array(theirs)))


_ALLEN = (302.651, 312.734, 323.812, 334.881, 345.933, 356.969, 367.987, 378.989, 389.976)
_BURSTS = (13.825, 16.88, 22.345, 92.38, 95.895, 101.845, 434.91, 438.515, 444.59)
_BURSTS += (937.36, 940.965, 947.035, 1439.825, 1443.43, 1449.5)
CASES = {
    "pospischil": Case("LEMS_RS.xml", 1000, published=(320.554, 348.522, 387.944, 456.69, 592.105)),
    "allen_soma": Case("LEMS_SomaTest.xml", 600, published=_ALLEN),
    "allen_nav": Case("LEMS_NaV.xml", 600, level=0.2, signal="NaV_n_C2", published=(301.75, 407.688)),
    "pyramidal": Case(
        "LEMS_pyrfull_in.xml",
        700,
        "neuroml_in_neuron",
        "pyramidals/0/pyr_4_sym/0/v",
        published=(134.24, 401.25),
    ),
    # The published times have jNeuroML's step error, and a spikelet peaks within 0.1 mV of their level.
    "pinsky_rinzel_published": Case("LEMS_Figure2.xml", 1500, level=-25, published=_BURSTS),
    "pinsky_rinzel": Case("LEMS_Figure2.xml", 1500, "jneuroml", "prApop[0]/Vs", -15, step=0.0005),
    "beattie": Case("beattie-2017-ikr-hh.mmt", 1400, "myokit", "ikr.IKr", None),
    "beeler_reuter": Case("br-1977.cellml", 1000, "myokit", "membrane.V", None),
    "ghk": Case("ghk.nml", 80, "jneuroml", "cells/0/ghk/v", step=0.0002),
    "ghk_calcium": Case(
        "ghk.nml", 80, "jneuroml", "cells/0/ghk/caConc", None, "pool_concentration", step=0.0002
    ),
    "inputs": Case("inputs.nml", 90, "jneuroml", "cells/0/inputs/v", step=0.0002),
    "tapered": Case("tapered.nml", 80, "neuroml_in_neuron", "cells/0/tapered/0/v", None),
    "derivative": Case("derivative.mod", 1400, "neuron", "ica", None),
    "kinetic": Case("kinetic.mod", 1400, "neuron", "ik", None),
    "procedure": Case("procedure.mod", 1400, "neuron", "ina", None),
}


def references():
    return json.loads(REFERENCES.read_text(encoding="utf-8"))
