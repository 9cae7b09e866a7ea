"""A model as an importer puts it together, with the simulation that came with it."""

import itertools
import keyword
import re
import string
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pmsossm.model.definition import TIME
from pmsossm.model.importers import terms
from pmsossm.model.importers.terms import Term
from pmsossm.model.names import MAX_NAME_LENGTH, MAX_NAMES

_ROOM_FOR_SUFFIXES = 12
_VOLTAGE_RANGE = 20.0  # mV to either side
_SLOPES = re.compile(r"scale|slope|(^|_)(k|q|z|sig)\w{0,4}$|_x\d$", re.IGNORECASE)
_CLAMP_STEPS = (-100.0, -60.0, -40.0, -20.0, 0.0, 20.0, 40.0)


class TooLarge(Exception):
    """The source asks for more than a model file may hold."""


@dataclass
class Entry:
    """One definition of a model file. Its keys' values are TOML's, or terms."""

    name: str
    keys: dict[str, Any]
    where: str = ""  # the compartments, for a family

    def uses(self) -> Iterator[str]:
        for value in self.keys.values():
            for each in value if isinstance(value, list) else [value]:
                yield from each.names() if isinstance(each, Term) else ()


@dataclass
class Draft:
    files: list[Path]  # all that were read
    credit: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what the user must know of the translation
    compartments: dict[str, Any] = field(default_factory=dict)
    parameters: list[Entry] = field(default_factory=list)
    inputs: list[Entry] = field(default_factory=list)
    expressions: list[Entry] = field(default_factory=list)
    states: list[Entry] = field(default_factory=list)
    observations: list[Entry] = field(default_factory=list)
    duration: float = 500.0
    step: float = 0.005
    pulses: dict[str, list[tuple[float, float, float]]] = field(default_factory=dict)  # by input
    baselines: dict[str, float] = field(default_factory=dict)
    known: dict[str, Term] = field(default_factory=dict)  # the named expressions
    families: set[str] = field(default_factory=set)
    varying: set[str] = field(default_factory=lambda: {TIME})
    taken: set[str] = field(default_factory=lambda: {TIME, "time", "pi", "sigma_V", "sigma_y"})

    def fresh(self, wanted: str) -> str:
        """A valid name that is not yet in use. A number at its end could be taken for a compartment's."""
        if len(self.taken) > MAX_NAMES:
            raise TooLarge(f"a model may define at most {MAX_NAMES:,} names")
        base = re.sub(r"\W", "_", wanted, flags=re.ASCII)[_ROOM_FOR_SUFFIXES - MAX_NAME_LENGTH :]
        base = f"{base}_" if keyword.iskeyword(base) else base if base.isidentifier() else f"_{base}"
        letters = (itertools.product(string.ascii_lowercase[1:], repeat=n) for n in itertools.count(1))
        others = (f"{base}_{''.join(each)}" for each in itertools.chain.from_iterable(letters))
        found = next(each for each in itertools.chain([base], others) if each not in self.taken)
        self.taken.add(found)
        return found

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def varies(self, term: Term) -> bool:
        return not self.varying.isdisjoint(term.names())

    def parameter(self, wanted: str, value: float, unit: str = "", **keys: Any) -> Term:
        name = self.fresh(wanted)
        self.parameters.append(
            Entry(name, {"value": value, "unit": unit, **_search(name, value, unit), **keys})
        )
        return terms.name(name)

    def input(self, wanted: str, unit: str, **keys: Any) -> Term:
        self.inputs.append(Entry(name := self.fresh(wanted), {"unit": unit, **keys}))
        self.varying.add(name)
        return terms.name(name)

    def expression(self, wanted: str, term: Term, unit: str = "", where: str = "") -> Term:
        """A name for `term`, unless it is only a name or a number."""
        if not term.args:
            return term
        name = self.fresh(wanted)
        self.known[name] = term
        self.define(name, term, unit, "" if self.families.isdisjoint(term.names()) else where)
        return terms.name(name)

    def define(self, name: str, value: Term | list[float], unit: str = "", where: str = "") -> None:
        """Give a name from `fresh` its value, or a family one of its pieces."""
        self.expressions.append(Entry(name, {"value": value, "unit": unit}, where))
        self.families |= {name} if where else set()
        self.varying |= {name} if isinstance(value, Term) and self.varies(value) else set()

    def state(self, wanted: str, unit: str = "", where: str = "") -> Entry:
        """The caller fills in its drift and initial value."""
        self.states.append(entry := Entry(self.fresh(wanted), {"unit": unit}, where))
        self.varying.add(entry.name)
        self.families |= {entry.name} if where else set()
        return entry

    def observe_voltage(self, state: Entry, mean: Term) -> None:
        """Make `state` the membrane potential, which starts where a recording does."""
        self.parameters.append(
            Entry("sigma_V", {"value": 0.1, "unit": "mV/ms^0.5", "bounds": [0.001, 10], "log": True})
        )
        start = terms.call("first", terms.name("V"), state.keys["initial"])
        state.keys |= {
            "noise": terms.name("sigma_V"),
            "initial": [start - 1, start + 1],
            "role": "membrane_potential",
        }
        self.observe("V", mean, "mV", 1.0, "membrane_potential")

    def observe(self, name: str, mean: Term, unit: str, noise: float, role: str = "") -> None:
        bounds = [noise / 100, noise * 20]
        self.parameters.append(
            Entry("sigma_y", {"value": noise, "unit": unit, "bounds": bounds, "log": True})
        )
        self.observations.append(
            Entry(name, {"unit": unit, "mean": mean, "sd": terms.name("sigma_y"), "role": role})
        )

    def clamp(self, wanted: str = "V") -> Term:
        """The voltage as an input, with a family of steps for a source that has no protocol."""
        voltage = self.input(wanted, "mV", range=[-100, 40], role="membrane_potential")
        self.baselines[voltage.name], self.duration = -80.0, 200.0 * len(_CLAMP_STEPS)
        self.pulses[voltage.name] = [
            (200.0 * k + 50, 200.0 * k + 150, v + 80) for k, v in enumerate(_CLAMP_STEPS)
        ]
        return voltage

    def prune(self) -> None:
        """Drop the parameters and expressions that no state or observation uses."""
        uses: dict[str, list[str]] = {}
        for entry in self.expressions:
            uses.setdefault(entry.name, []).extend(entry.uses())
        waiting = [name for entry in (*self.states, *self.observations) for name in entry.uses()]
        used = set()
        while waiting:
            used.add(name := waiting.pop())
            waiting += uses.pop(name, [])
        self.parameters = [entry for entry in self.parameters if entry.name in used]
        self.expressions = [entry for entry in self.expressions if entry.name in used]


def _search(name: str, value: float, unit: str) -> dict[str, Any]:
    """Where to look for a parameter, should the user free it."""

    def rounded(*ends: float) -> list[float]:
        return sorted(float(f"{end:.4g}") for end in ends)

    if unit in ("K", "degC"):
        return {"bounds": rounded(value - 10, value + 10)}
    if unit == "mV" and not (value and _SLOPES.search(name)):
        return {"bounds": rounded(value - _VOLTAGE_RANGE, value + _VOLTAGE_RANGE)}
    if not 1e-300 < abs(value) < 1e300:
        return {}
    factor = 3 if unit in ("", "mV", "1/mV") else 10  # these stand in exponents
    return {"bounds": rounded(value / factor, value * factor), "log": value > 0 and factor == 10}
