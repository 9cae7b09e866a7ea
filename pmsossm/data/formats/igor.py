"""Igor Pro's binary waves (.ibw, versions 1 to 5) and packed experiments (.pxp), through igor2."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
from igor2 import binarywave, packed
from igor2.record.wave import WaveRecord

from pmsossm.data.contents import Contents, Request
from pmsossm.data.formats.arrays import contents_of
from pmsossm.data.formats.labels import as_text
from pmsossm.data.formats.variables import Variable

# Igor scales time in seconds by convention, so a longer step than elsewhere is taken for seconds.
_SURELY_SECONDS = 0.002

# With no handler, igor2 prints all the bytes of a damaged wave before it raises.
logging.getLogger("igor2").addHandler(logging.NullHandler())


def read(request: Request) -> Contents:
    if request.path.suffix.lower() == ".pxp":
        waves = list(_packed_waves("", _experiment(request)["root"]))
    else:
        waves = [("", binarywave.load(str(request.path)))]
    variables = [variable for folder, wave in waves if (variable := _variable(folder, wave["wave"]))]
    return contents_of("Igor", variables, request, _SURELY_SECONDS)


def _experiment(request: Request) -> Any:
    try:
        return packed.load(str(request.path), initial_byte_order="<")[1]
    except ValueError:  # saved on an old Mac
        return packed.load(str(request.path), initial_byte_order=">")[1]


def _packed_waves(folder: str, entries: dict[Any, Any]) -> Iterator[tuple[str, Any]]:
    for name, entry in entries.items():
        if isinstance(entry, WaveRecord):
            yield folder, entry.wave
        elif isinstance(entry, dict) and as_text(name) != "Packages":
            yield from _packed_waves(f"{folder}{as_text(name)}/", entry)


def _variable(folder: str, wave: dict[str, Any]) -> Variable | None:
    header, stored = wave["wave_header"], np.asarray(wave["wData"])
    if stored.dtype.kind not in "fiu" or stored.size < 2:
        return None
    unit = as_text(wave.get("data_units")) or as_text(header["dataUnits"])
    if "sfA" in header:
        step, step_unit = float(header["sfA"][0]), as_text(header["dimUnits"][0])
        # The long units of all four dimensions are stored end to end.
        long_unit = wave.get("dimension_units", b"")[: wave["bin_header"]["dimEUnitsSize"][0]]
        step_unit = as_text(long_unit) or step_unit
    else:
        step, step_unit = float(header["hsA"]), as_text(header["xUnits"])
    start = float(header["sfB"][0] if "sfB" in header else header["hsB"])
    scaled = step > 0 and (step != 1 or bool(step_unit))
    name = folder + as_text(header["bname"])
    return Variable(name, stored, unit or None, step if scaled else None, step_unit or None, start=start)
