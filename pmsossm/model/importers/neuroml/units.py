"""LEMS computes in SI. Here a value carries its unit's size, so a factor shows only where units clash."""

import re
from typing import NamedTuple

from pmsossm.model.importers.sources import Element
from pmsossm.model.importers.terms import Term, number
from pmsossm.toml_file import shown

# For each dimension, the unit that the model file uses and its size in SI.
_SHOWN = {
    "time": ("ms", 1e-3),
    "per_time": ("1/ms", 1e3),
    "voltage": ("mV", 1e-3),
    "per_voltage": ("1/mV", 1e3),
    "current": ("nA", 1e-9),
    "conductance": ("uS", 1e-6),
    "capacitance": ("nF", 1e-9),
    "resistance": ("Mohm", 1e6),
    "currentDensity": ("uA/cm^2", 1e-2),
    "conductanceDensity": ("mS/cm^2", 10.0),
    "specificCapacitance": ("uF/cm^2", 1e-2),
    "resistivity": ("ohm cm", 1e-2),
    "length": ("um", 1e-6),
    "area": ("um^2", 1e-12),
    "volume": ("um^3", 1e-18),
    "concentration": ("mM", 1.0),
    "permeability": ("cm/s", 1e-2),
    "temperature": ("K", 1.0),
    "charge": ("pC", 1e-12),
    "substance": ("mol", 1.0),
    "charge_per_mole": ("C/mol", 1.0),
    "idealGasConstantDims": ("J/(K mol)", 1.0),
    "conductance_per_voltage": ("uS/mV", 1e-3),
    "rho_factor": ("mol/(m A s)", 1.0),
}
_PREFIXES = {
    "": 1.0,
    "M": 1e6,
    "k": 1e3,
    "c": 1e-2,
    "m": 1e-3,
    "u": 1e-6,
    "n": 1e-9,
    "p": 1e-12,
    "f": 1e-15,
    "a": 1e-18,
}
_BASES = {**dict.fromkeys(("s", "Hz", "m", "V", "ohm", "S", "F", "C", "A", "mol", "K", "J"), 1.0), "M": 1e3}
_SIZES = {prefix + base: a * b for prefix, a in _PREFIXES.items() for base, b in _BASES.items()}
_SIZES |= {"min": 60.0, "hour": 3600.0, "litre": 1e-3, "e": 1.602176634e-19}
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(\w*)", re.ASCII)


class Scaled(NamedTuple):
    """The value in SI is `term` times `scale`."""

    term: Term
    scale: float = 1.0

    def to(self, scale: float) -> Term:
        factor = number(float(f"{self.scale / scale:.13g}"))
        if self.term.op == "*" and self.term.args[0].op == "number":
            return factor * self.term.args[0] * self.term.args[1]
        return factor * self.term


def unit_of(dimension: str) -> tuple[str, float]:
    """Any other dimension stays in SI."""
    return _SHOWN.get(dimension, ("" if dimension in ("none", "*", "") else f"{dimension[:60]} in SI", 1.0))


def of(term: Term, dimension: str) -> Scaled:
    return Scaled(term, unit_of(dimension)[1])


class Units:
    """NeuroML's units, which are spelt as in mS_per_cm2, and those that the files define."""

    def __init__(self, defined: list[Element]) -> None:
        self.own = {"degC": (1.0, 273.15)}
        for unit in defined:
            power = max(min(unit.number("power", unit.number("powTen", 0)), 99), -99)
            self.own[unit.need("symbol")] = (10**power * unit.number("scale", 1), unit.number("offset", 0))

    def value(self, element: Element, key: str, dimension: str) -> float:
        """An attribute, in the model file's unit for `dimension`."""
        return self.read(element.need(key), dimension, element, key)

    def read(self, text: str, dimension: str, element: Element, key: str) -> float:
        found = _QUANTITY.fullmatch(text)
        if not found or not abs(float(found[1])) < 1e200:
            raise element.error(f"'{key}' must be a number with its unit, not {shown(text)}")
        if (
            not found[2]
            and float(found[1])
            and dimension in _SHOWN
            and element.tag not in ("Constant", "Fixed")
        ):
            raise element.error(f"'{key}' is a {dimension}, so {shown(text)} needs a unit")
        size, offset = self.own.get(found[2]) or (_size(found[2]), 0.0)
        if size is None:
            raise element.error(f"'{key}' has the unknown unit {shown(found[2])}")
        if found[2] not in self.own and _dimension(found[2]) not in (None, dimension) and dimension in _SHOWN:
            raise element.error(f"'{key}' is a {dimension}, but {shown(text)} is a {_dimension(found[2])}")
        return float(f"{(float(found[1]) * size + offset) / unit_of(dimension)[1]:.15g}")


_DIMENSIONS = {
    "time": ".?s|min|hour",
    "per_time": "per_(.?s|min|hour)|.?Hz",
    "voltage": ".?V",
    "current": ".?A",
    "conductance": ".?S",
    "capacitance": ".?F",
    "length": ".?m",
    "concentration": ".?M|.?mol_per_.?m3",
    "currentDensity": ".?A_per_.?m2",
    "conductanceDensity": ".?S_per_.?m2",
    "specificCapacitance": ".?F_per_.?m2",
}


def _dimension(symbol: str) -> str | None:
    return next((name for name, pattern in _DIMENSIONS.items() if re.fullmatch(pattern, symbol)), None)


def _size(symbol: str) -> float | None:
    size, sign = 1.0, 1
    for part in symbol.split("_", 8) if symbol else ():
        base, power = (part[:-1], int(part[-1])) if part[-1:] in ("2", "3") else (part, 1)
        if part == "per":
            sign = -1
        elif base in _SIZES:
            size *= _SIZES[base] ** (sign * power)
        else:
            return None
    return size
