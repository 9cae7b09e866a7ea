"""Named arrays, as in MATLAB, HDF5, NumPy and Igor files, and the units and rates stored beside them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmsossm.data.formats.clock import single_precision
from pmsossm.data.formats.labels import as_text, folded, split_label

# A file's values by path, such as "cell/V". An attribute of that array is "cell/V/units".
Tree = Mapping[str, Any]

_ANONYMOUS = ("values", "value", "data", "y", "signal", "samples")  # take their group's name and unit
_STEP = re.compile(r"dt|deltat|delta_t|si|time_?step|(sampl(e|ing)_?)?interval|sampl(e|ing)_?period")
_RATE = re.compile(
    r"(?:fs|sr|s_?rate|rate|(?:sampl(?:e|ing)|samp|acquisition)_?(?:rate|freq(?:uency)?))(?:_?\(?(k?hz)\)?)?"
)
_START = re.compile(r"[tx]_?(?:0|start)|start(?:(?:ing)?_?time)?")
_SURELY_HERTZ = 1000  # read as kHz, this would be a megahertz


@dataclass
class Variable:
    path: str  # without the unit
    stored: np.ndarray
    unit: str | None = None
    step: float | None = None  # between samples, in `step_unit`
    step_unit: str | None = None
    gain: float = 1.0
    offset: float = 0.0
    start: float = 0.0  # of the first sample, in `start_unit` or else `step_unit`
    start_unit: str | None = None

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


def with_fields(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The value, or each field of a record array."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        for field in value.dtype.names:
            yield f"{path}/{field.replace('/', '_per_')}".lstrip("/"), value[field]
    else:
        yield path, value


def variables_in(tree: Tree) -> list[Variable]:
    """The arrays of real numbers, each with what its name, its attributes and its neighbours say of it."""
    groups: dict[str, dict[str, Any]] = {}
    for path, value in tree.items():
        parent, _, name = path.rpartition("/")
        if np.size(value) == 1:
            groups.setdefault(parent, {})[name] = value
    return [
        _described(path, value, groups)
        for path, value in tree.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1
    ]


def _described(path: str, stored: np.ndarray, groups: dict[str, dict[str, Any]]) -> Variable:
    parent, _, label = path.rpartition("/")
    # The elements of a cell array are numbered, and share the label of the whole.
    owner, element = (parent, f"/{label}") if label.isdigit() and parent else (path, "")
    parent, _, label = owner.rpartition("/")
    name, unit = split_label(label.replace("_per_", "/"))
    own = {folded(key): value for key, value in groups.get(path, {}).items()}
    beside = {folded(key): value for key, value in groups.get(parent, {}).items()}
    anonymous = folded(name) in _ANONYMOUS
    stated = [own.get(key) for key in ("units", "unit")]
    for word in ("units", "unit"):
        keys = [f"{folded(name)}_{word}", f"{folded(name)}{word}", f"{word}_{folded(name)}"]
        stated += [beside.get(key) for key in (*keys, *([word] if anonymous else []))]
    unit = next(filter(None, map(as_text, stated)), unit)
    variable = Variable(f"{parent}/{name}{element}".lstrip("/"), stored, unit)
    variable.gain = _number(own.get("conversion", own.get("scale_factor"))) or 1.0
    variable.offset = _number(own.get("offset" if "conversion" in own else "add_offset")) or 0.0
    place = path
    while not _take_clock(variable, groups.get(place, {})) and place:
        place = place.rpartition("/")[0]
    # Beside several arrays, a bare `start` may as well be a stimulus's onset.
    prefix = f"{folded(name)}_"
    named = {key.removeprefix(prefix): value for key, value in beside.items() if key.startswith(prefix)}
    for key, value in (own | named | (beside if anonymous else {})).items():
        label, unit = split_label(key.removesuffix("_s") + " (s)" * key.endswith("_s"))
        if _START.fullmatch(label) and (start := _number(value)) is not None:
            variable.start, variable.start_unit = start, unit or variable.start_unit
    return variable


def _take_clock(variable: Variable, scalars: dict[str, Any]) -> bool:
    for label, value in scalars.items():
        number, (name, unit) = _number(value), split_label(label)
        if number is None or number <= 0:
            continue
        if (rate := _RATE.fullmatch(folded(label))) and (rate[1] or number >= _SURELY_HERTZ):
            variable.step, variable.step_unit = (1 if rate[1] == "khz" else 1000) / number, "ms"
            variable.start_unit = "ms" if rate[1] == "khz" else "s"
            return True
        if _STEP.fullmatch(folded(name.removesuffix("_s"))):
            stated = as_text(scalars.get(f"{label}_unit", scalars.get(f"{label}_units")))
            variable.step, variable.step_unit = (
                number,
                unit or stated or ("s" if name.endswith("_s") else None),
            )
            return True
    return False


def _number(value: Any) -> float | None:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        return None
    return single_precision(float(array.ravel()[0]))
