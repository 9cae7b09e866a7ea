"""All that an exporter is given, and what it gives back."""

from dataclasses import dataclass, field

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.model.exporters.equations import Equations
from pmsossm.model.exporters.text import identifier


@dataclass(frozen=True)
class Membrane:
    """The compartment that becomes the simulator's own, so that its clamps and synapses reach the model."""

    potential: str  # a state, or the input that commands a voltage clamp
    millivolts: float  # in the potential's unit
    capacitance: float  # uF/cm^2
    area: float  # um^2
    assumed: bool  # the model gives no whole capacitance or current, so the area is a choice
    electrode: str | None = None  # the input that injects current here
    nanoamps: float = 1.0  # in the unit of `electrode`, or else of `current`
    only_charges: bool = False  # the electrode's current charges this membrane and does nothing else
    current: str | None = None  # under a clamp, the observation of the membrane's current


@dataclass(frozen=True, eq=False)
class Subject:
    stem: str  # of the files' names
    header: list[str]  # where the model comes from, and what was left out
    equations: Equations  # their time starts at 0
    membrane: Membrane | None
    time: Floats  # from 0
    inputs: dict[str, Floats]
    columns: list[str]  # the time and the observations, with their units
    spiking: dict[str, float]  # the observed membrane potentials, with the mV in their units
    stable_step: float  # ms; the longest at which explicit methods are stable on this run

    @property
    def name(self) -> str:
        """For use in code. The ending keeps it apart from the simulator's own, such as NEURON's hh."""
        return identifier(self.stem).removesuffix("_fit") + "_fit"

    @property
    def table(self) -> str:
        """The file with the stimulus, and pmsossm's own prediction."""
        return f"{self.stem}_predicted.csv"

    def steps(self, name: str) -> list[tuple[float, float, float]]:
        """An input as the start, end and level of each stretch in which it is constant."""
        values = self.inputs[name]
        firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        starts = np.round(self.time[firsts], 9).tolist()
        ends = [*starts[1:], round(float(self.time[-1]) + 1, 9)]
        return list(zip(starts, ends, values[firsts].tolist(), strict=True))

    def script_settings(self, tool: str) -> dict[str, object]:
        observed = list(self.equations.observed)
        return {
            "table": self.table,
            "trace": f"{self.stem}_{tool}.csv",
            "inputs": list(self.inputs),
            "columns": self.columns,
            "spiking": {name: (observed.index(name), factor) for name, factor in self.spiking.items()},
        }


@dataclass(frozen=True)
class Export:
    files: dict[str, str]
    script: str  # the one to run
    notes: list[str] = field(default_factory=list)
