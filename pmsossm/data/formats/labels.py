"""Reading a name and a unit from a column's heading or a variable's name."""

import re
import unicodedata

import numpy as np

from pmsossm.data.units import kind_of

SIMULATED = "pmsossm recordings"  # the `content` attribute of a simulated HDF5 file
_TIME = re.compile(
    r"t|ts|tvec|(elapsed|sample)?_?times?(_?(stamps?|base|points|vector|axis))?|zeit|temps|tiempo"
)
_SWEEP = re.compile(r"(sweep|trial|episode)s?(_?(number|num|no|index|id))?")
_CELL = re.compile(r"(cell|neuron|electrode|headstage)(_?(number|num|no|index|id|name))?")
NUMBERED_SWEEP = re.compile(r"(?:sweep|trace|trial|episode|segment)[\s_#-]*[0-9]+", re.IGNORECASE)
_BRACKETS = {")": "(", "]": "[", "}": "{"}


def split_label(label: str) -> tuple[str, str | None]:
    """The name and unit in `V (mV)`, `V [mV]`, `V/mV`, `V in mV`, `V, mV` or `V_mV`."""
    label = " ".join(unicodedata.normalize("NFKC", label[:300]).split())
    if (opening := _opening_bracket(label)) is not None:
        return label[:opening].strip(" _,"), label[opening + 1 : -1].strip()
    for gap in re.finditer(r" in | ?[/,:] ?|[_ ]", label, flags=re.IGNORECASE):
        name, unit = label[: gap.start()], label[gap.end() :].replace("_per_", "/")
        # In I_A and cell_v the letter is part of the name, unless the name says what is measured.
        lone_letter = len(unit) == 1 and gap[0] in "_ " and not _names_quantity(name, unit)
        if name and kind_of(unit.lower() if is_time_name(name) else unit) and not lone_letter:
            return name, unit
    return label, None


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(folded(name)))


def is_sweep_name(name: str) -> bool:
    return bool(_SWEEP.fullmatch(folded(name)))


def is_cell_name(name: str) -> bool:
    return bool(_CELL.fullmatch(folded(name)))


def folded(name: str) -> str:
    """`name` without the differences that retyping a heading makes."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_#.:")


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts sweep_2 before sweep_10."""
    return [(int(digits or -1), text) for digits, text in re.findall(r"([0-9]{1,18})|([^0-9]+)", name)]


def _names_quantity(name: str, unit: str) -> bool:
    words = {"v": ("voltage", "potential", "vm"), "a": ("current",)}.get(unit.lower(), ())
    return folded(name).endswith(words) or (unit.lower() == "s" and is_time_name(name))


def _opening_bracket(label: str) -> int | None:
    closing, depth = label[-1:], 0
    if closing in _BRACKETS:
        for index in reversed(range(len(label))):
            depth += (label[index] == closing) - (label[index] == _BRACKETS[closing])
            if depth == 0:
                return index
    return None


def as_text(value: object) -> str:
    """A label as a binary format stores it: text, bytes, or an array of either."""
    if isinstance(value, np.ndarray):
        parts = value.ravel().tolist()
        if value.dtype == "S1":  # a C string, with whatever was in memory after its end
            return as_text(b"".join(part or b"\0" for part in parts))
        return as_text(parts[0]) if len(parts) == 1 else ""
    if isinstance(value, bytes):
        value = value.partition(b"\0")[0].decode(errors="surrogateescape")
    if not isinstance(value, str):
        return ""
    # Bytes that are not UTF-8 are surrogates by now, here and in h5py. Read them as Latin-1.
    return re.sub("[\udc80-\udcff]", lambda found: chr(ord(found[0]) - 0xDC00), value).strip()
