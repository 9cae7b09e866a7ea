"""Units as labs spell them. Voltage, current, time and area convert here, exactly; pint does the rest."""

import functools
import math
import re
import unicodedata
from typing import Any, NamedTuple

from pmsossm.arrays import Floats
from pmsossm.errors import InputError

_SYMBOLS = {"": 0, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_WORDS = {"": 0, "milli": -3, "micro": -6, "nano": -9, "pico": -12, "femto": -15}
_LENGTHS = {"m": 0, "cm": -2, "mm": -3, "um": -6}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Letter case is ignored, except in these: pascals, siemens and farads are not amperes or seconds.
_LOOKALIKES = {"Pa", "S", "mS", "uS", "nS", "pS", "fS"}
_PURE_NUMBER = {"", "1", "-", "dimensionless", "unitless", "none"}


class _Known(NamedTuple):
    kind: str
    power: int  # of ten, from the SI unit


class UnitError(InputError):
    """A unit is unknown, or of the wrong kind. The caller adds the place and the key."""


class AreaNeeded(UnitError):
    """A current meets a current per area."""


def _spellings() -> dict[str, _Known]:
    table = {}
    for kind, symbol, words in (
        ("voltage", "v", ("volt", "volts")),
        ("current", "a", ("amp", "amps", "ampere", "amperes")),
        ("time", "s", ("sec", "secs", "second", "seconds")),
    ):
        for prefix, power in _SYMBOLS.items():
            table[prefix + symbol] = _Known(kind, power)
        for prefix, power in (_SYMBOLS | _WORDS).items():
            table |= {prefix + word: _Known(kind, power) for word in words}
    for length, power in _LENGTHS.items():
        table[f"{length}2"] = _Known("area", 2 * power)
        for prefix, current in _SYMBOLS.items():
            for form in (f"{prefix}a/{length}2", f"{prefix}a{length}-2"):
                table[form] = _Known("current density", current - 2 * power)
    return table


_KNOWN = _spellings()


def _tidy(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).strip()
    return re.sub("[\u03bc\u039c]", "u", text).replace("\u2212", "-")


def _known(unit: str | None) -> _Known | None:
    text = _tidy(unit or "")
    return None if text in _LOOKALIKES else _KNOWN.get(re.sub(r"[\s^*.\u00b7]", "", text).lower())


def kind_of(unit: str | None) -> str | None:
    """One of voltage, current, current density, time and area; None for any other unit."""
    known = _known(unit)
    return known.kind if known else None


def is_voltage(unit: str | None) -> bool:
    return kind_of(unit) == "voltage"


def is_current(unit: str | None) -> bool:
    """Whether `unit` is a current, whole or per area."""
    return kind_of(unit) in ("current", "current density")


def is_pure_number(unit: str) -> bool:
    return _tidy(unit).lower() in _PURE_NUMBER


def same_kind(unit: str, other: str) -> bool:
    """Whether a channel in `unit` could feed a signal in `other`, given an area if need be."""
    if kind_of(unit) or kind_of(other):
        return kind_of(unit) == kind_of(other) or (is_current(unit) and is_current(other))
    try:
        convert(1.0, unit, other)
    except UnitError:
        return False
    return True


def convert(values: Any, unit: str, target: str, area: str | None = None) -> Any:
    """A number or an array in `unit`, expressed in `target`. `area` is such as "1200 um^2"."""
    have, want = _known(unit), _known(target)
    if have and want and have.kind == want.kind:
        return _shifted(values, have.power - want.power)
    if have and want and is_current(unit) and is_current(target):
        if area is None:
            raise AreaNeeded(f"'{unit}' converts to '{target}' only with the membrane's area")
        size = square_metres(area)
        shifted = _shifted(values, have.power - want.power)
        return shifted / size if have.kind == "current" else shifted * size
    if _tidy(unit) == _tidy(target) or (is_pure_number(unit) and is_pure_number(target)):
        return values
    if have and want:
        raise UnitError(f"'{unit}' is a unit of {have.kind}, but '{target}' is one of {want.kind}")
    source, goal = _pint_unit(unit), _pint_unit(target)
    try:
        return _registry().Quantity(values, source).to(goal).magnitude
    except (TypeError, ArithmeticError):
        raise UnitError(f"'{unit}' does not convert to '{target}'") from None


def to_milliseconds(times: Floats, unit: str) -> Floats:
    """As `convert`, for a unit that can only be one of time, so that "S" and "mS" are not siemens."""
    return convert(times, unit.lower(), "ms")


def amount(text: str, target: str, area: str | None = None) -> float:
    """A number with a unit, such as "-14 mV", expressed in `target`."""
    parts = re.fullmatch(rf"({_NUMBER})\s*([^\d\s.,].*)", _tidy(text))
    if not parts or not math.isfinite(float(parts[1])):
        raise UnitError(f"'{text}' is not a number followed by a unit")
    return float(convert(float(parts[1]), parts[2], target, area))


def square_metres(area: str) -> float:
    size = amount(area, "m^2")
    if not size > 0:
        raise UnitError(f"an area must be above 0, but is '{area}'")
    return size


def _shifted(values: Any, power: int) -> Any:
    # 1000 is exact and 0.001 is not, so dividing rounds once where multiplying would round twice.
    if power == 0:
        return values
    return values * 10.0**power if power > 0 else values / 10.0**-power


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _pint_unit(unit: str) -> Any:
    if known := _known(unit):
        base = {"voltage": "V", "current": "A", "time": "s", "area": "m^2", "current density": "A/m^2"}
        name = f"si_{known.kind.replace(' ', '_')}_{known.power}".replace("-", "minus")
        if name not in _registry():
            _registry().define(f"{name} = 1e{known.power} * {base[known.kind]}")
        return _registry().Unit(name)
    text = "" if is_pure_number(unit) else _tidy(unit).replace("**", "^")
    text = re.sub(r"(?<=[A-Za-z])(-?\d)\b", r"^\1", text)
    # pint evaluates what it is given, and a tower of powers would never finish.
    if len(text) <= 60 and not re.search(r"\d\d|\d[\s)]*\^|\de", text):
        try:
            return _registry().Unit(text)
        except Exception:  # pint's parser raises many kinds
            pass
    raise UnitError(f"the unit '{unit[:60]}' is unknown")
