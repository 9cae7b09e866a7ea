"""One time series of an NWB file, version 1 or 2: what it is, whose it is, and when it was sampled."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import h5py
import numpy as np

from pmsossm.data.contents import Channel, Clamp, Trace, as_floats
from pmsossm.data.formats.clock import check_increasing, single_precision
from pmsossm.data.formats.labels import as_text, natural_order
from pmsossm.data.units import UnitError, convert
from pmsossm.errors import InputError

ELECTRODES = "general/intracellular_ephys"


@dataclass(frozen=True)
class Series:
    group: h5py.Group
    name: str
    part: tuple[int, int | None] = (0, None)  # the samples that belong to one sweep
    template: bool = False  # its times count from the start of whichever sweep it serves

    @cached_property
    def kind(self) -> str:
        ancestry = np.ravel(self.group.attrs.get("ancestry", []))  # version 1 calls everything a TimeSeries
        return as_text(ancestry[-1] if ancestry.size else self.group.attrs.get("neurodata_type", ""))

    @property
    def clamp(self) -> Clamp | None:
        if self.kind.startswith("VoltageClamp"):
            return "voltage"
        return "current" if self.kind.startswith(("CurrentClamp", "IZeroClamp")) else None

    @cached_property
    def unit(self) -> str | None:
        attributes = self.group["data"].attrs
        return as_text(attributes.get("unit", attributes.get("units", ""))) or None

    @cached_property
    def sweep(self) -> int | None:
        if (number := self.group.attrs.get("sweep_number")) is not None:
            return int(np.ravel(number)[0])
        # Version 1 has the number in the name alone.
        named = re.fullmatch(r"(?:Sweep|data)_([0-9]{1,9})(?:_(?:AD|DA)[0-9]+)?", self.name)
        return int(named[1]) if named and "ancestry" in self.group.attrs else None

    @cached_property
    def electrode(self) -> str:
        link = self.group.get("electrode", getlink=True)
        if isinstance(link, h5py.SoftLink):
            return str(link.path.rpartition("/")[2])
        if isinstance(link, h5py.HardLink):
            known = self.group.file.get(ELECTRODES, {})
            return next((name for name in known if known[name] == self.group["electrode"]), "")
        return as_text(self.group["electrode_name"][()]) if "electrode_name" in self.group else ""

    @cached_property
    def cell(self) -> str:
        found = self.group.file.get(f"{ELECTRODES}/{self.electrode}/cell_id") if self.electrode else None
        return "" if found is None else as_text(found[()])

    @property
    def size(self) -> int:
        return len(range(self.group["data"].size)[slice(*self.part)])

    @cached_property
    def start(self) -> float:
        """In seconds from the session's start."""
        return self._time_of(self.part[0])

    @cached_property
    def end(self) -> float:
        """The last sample's time."""
        return self._time_of(self.part[0] + max(self.size - 1, 0))

    def _time_of(self, sample: int) -> float:
        if "timestamps" in self.group:
            stamps = self.group["timestamps"]
            return float(stamps[min(sample, stamps.size - 1)]) if stamps.size else 0.0
        return float(np.ravel(self.group["starting_time"])[0]) + sample / self._rate

    @property
    def _rate(self) -> float:
        rate = single_precision(float(np.ravel(self.group["starting_time"].attrs["rate"])[0]))
        if not 0 < rate < np.inf:
            raise InputError(f"{self.group.name} has a sampling rate of {rate:g}")
        return rate

    def trace(self, channel: Channel, origin: float) -> Trace:
        """The samples in their channel's unit, on a clock that reads 0 at `origin`."""
        data, part = self.group["data"], slice(*self.part)
        gain, offset = (
            single_precision(float(np.ravel(data.attrs.get(name, default))[0]))
            for name, default in (("conversion", 1.0), ("offset", 0.0))
        )
        if self._is_converted_already():
            gain = 1.0
        try:
            factor = convert(1.0, self.unit or "", channel.unit or "")
        except UnitError as error:
            channel.problem, factor = f"its sweeps differ in unit: in {self.name}, {error}", 1.0
        trace = Trace(data[part].ravel(), gain=gain * factor, offset=offset * factor)
        if "timestamps" not in self.group:
            return replace(trace, interval=1000 / self._rate, start=round((self.start - origin) * 1000, 6))
        seconds = as_floats(self.group["timestamps"][part])
        if seconds.size != trace.stored.size:
            raise InputError(
                f"{self.group.name} has {seconds.size} timestamps for {trace.stored.size} samples"
            )
        check_increasing(seconds, lambda at: f"{self.group.name}/timestamps[{at}]", [trace.stored])
        return replace(trace, times=(seconds - origin) * 1000)

    def _is_converted_already(self) -> bool:
        """The Allen Institute's pipeline 1.0 stored SI units beside a `conversion` that must be ignored."""
        if "ancestry" not in self.group.attrs or "aibs_stimulus_name" not in self.group:
            return False
        words = [as_text(word) for word in np.ravel(self.group.file.get("general/generated_by", []))]
        return dict(zip(words[::2], words[1::2], strict=False)).get("version", "1.0") == "1.0"


def series_in(file: h5py.File, path: str) -> list[Series]:
    found = [
        Series(group, name, template=path.endswith("templates"))
        for name, group in file.get(path, {}).items()
        if isinstance(group, h5py.Group)
        and isinstance(data := group.get("data"), h5py.Dataset)
        and data.ndim >= 1
        and data.size == data.shape[0]
        and ("starting_time" in group or "timestamps" in group)
    ]
    return sorted(found, key=lambda series: (series.sweep or 0, natural_order(series.name)))
