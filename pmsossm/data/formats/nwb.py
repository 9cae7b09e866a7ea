"""Neurodata Without Borders, version 2: the current-clamp series, each with its stimulus."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import h5py
import numpy as np

from pmsossm.data.contents import Channel, Contents, Trace, as_floats
from pmsossm.data.formats.clock import check_increasing, single_precision
from pmsossm.data.formats.labels import as_text, natural_order
from pmsossm.data.units import UnitError, convert, is_current, is_voltage
from pmsossm.errors import InputError

_TABLE = "general/intracellular_ephys/intracellular_recordings"


@dataclass(frozen=True)
class _Series:
    group: h5py.Group
    name: str
    part: tuple[int, int | None] = (0, None)  # the samples that belong to one sweep

    @property
    def kind(self) -> str:
        return as_text(self.group.attrs.get("neurodata_type", ""))

    @property
    def unit(self) -> str | None:
        attributes = self.group["data"].attrs
        return as_text(attributes.get("unit", attributes.get("units", ""))) or None

    @property
    def sweep(self) -> int | None:
        number = self.group.attrs.get("sweep_number")
        return None if number is None else int(np.ravel(number)[0])

    @property
    def electrode(self) -> str:
        link = self.group.get("electrode", getlink=True)
        return link.path.rpartition("/")[2] if isinstance(link, h5py.SoftLink) else ""


_Pair = tuple[_Series, _Series | None]  # a response and its stimulus


def is_nwb(file: h5py.File) -> bool:
    return (
        "nwb_version" in file.attrs
        or "nwb_version" in file
        or (isinstance(file.get("acquisition"), h5py.Group) and bool(_series_in(file, "acquisition")))
    )


def read(file: h5py.File) -> Contents:
    if "acquisition/timeseries" in file and "nwb_version" not in file.attrs:
        raise InputError("this is NWB version 1; convert it to NWB 2")
    acquired = _series_in(file, "acquisition")
    clamped = [series for series in acquired if series.kind == "VoltageClampSeries"]
    responses = [series for series in acquired if series.kind in ("CurrentClampSeries", "IZeroClampSeries")]
    if clamped and not responses:
        raise InputError(
            f"this is voltage clamp: the file holds {len(clamped)} VoltageClampSeries and no "
            "CurrentClampSeries, and a fit needs current clamp; give another `file`"
        )
    responses = responses or [series for series in acquired if is_voltage(series.unit)]
    if not responses:
        raise InputError(
            "the file's `acquisition` holds no CurrentClampSeries, nor any other series in volts"
        )
    stimuli = _series_in(file, "stimulus/presentation")
    stimuli = [each for each in stimuli if each.kind == "CurrentClampStimulusSeries" or is_current(each.unit)]
    stimuli = stimuli or [each for each in acquired if is_current(each.unit) and each.kind == "TimeSeries"]
    pairs = _listed_pairs(file, responses) or _matched_pairs(responses, stimuli)

    contents = Contents("NWB 2", _channels(pairs))
    if clamped:
        contents.warnings.append(
            f"{len(clamped)} voltage-clamp sweeps are left out, and `sweeps` does not count them"
        )
    if numbers := [str(response.sweep) for response, _ in pairs if response.sweep is not None]:
        shown = ", ".join(dict.fromkeys(numbers))
        contents.notes.append(f"`sweeps` counts from 0 along the file's sweep numbers {shown}")
    biases = [
        float(np.ravel(each.group["bias_current"])[0]) for each, _ in pairs if "bias_current" in each.group
    ]
    if held := [bias * 1e12 for bias in biases if abs(bias) >= 1e-12]:
        contents.warnings.append(
            f"the amplifier's bias current ({min(held):.4g} to {max(held):.4g} pA) is not in the stimulus; "
            f'to add it, give the input an `offset`, such as "{held[0]:.4g} pA"'
        )
    return contents


def _series_in(file: h5py.File, path: str) -> list[_Series]:
    found = [
        _Series(group, name)
        for name, group in file.get(path, {}).items()
        if isinstance(group, h5py.Group)
        and isinstance(data := group.get("data"), h5py.Dataset)
        and data.ndim >= 1
        and data.size == data.shape[0]
        and ("starting_time" in group or "timestamps" in group)
    ]
    return sorted(found, key=lambda series: (series.sweep or 0, natural_order(series.name)))


def _listed_pairs(file: h5py.File, responses: list[_Series]) -> list[_Pair]:
    """The pairs in the table of recordings, which has replaced sweep numbers in newer files."""
    if f"{_TABLE}/responses/response" not in file or f"{_TABLE}/stimuli/stimulus" not in file:
        return []

    def series(row: np.void) -> _Series | None:
        first, count, group = int(row["idx_start"]), int(row["count"]), file[row["timeseries"]]
        return None if first < 0 else _Series(group, group.name.rpartition("/")[2], (first, first + count))

    rows = zip(file[f"{_TABLE}/responses/response"][()], file[f"{_TABLE}/stimuli/stimulus"][()], strict=True)
    wanted = {response.group for response in responses}
    pairs = [(series(response), series(stimulus)) for response, stimulus in rows]
    listed = [(response, stimulus) for response, stimulus in pairs if response and response.group in wanted]
    complete = {response.group for response, _ in listed} == wanted
    return sorted(listed, key=lambda pair: pair[0].sweep or 0) if complete else []


def _matched_pairs(responses: list[_Series], stimuli: list[_Series]) -> list[_Pair]:
    """Pair by electrode and sweep number; failing that by the number in the name, then by order."""
    numbered = all(series.sweep is not None for series in responses + stimuli)
    wired = all(series.electrode for series in responses + stimuli)
    groups: dict[object, tuple[list[_Series], list[_Series]]] = defaultdict(lambda: ([], []))
    for side, members in enumerate((responses, stimuli)):
        for series in members:
            groups[series.sweep if numbered else None, series.electrode if wired else ""][side].append(series)
    pairs: list[_Pair] = []
    for answers, given in groups.values():
        given = given if numbered else sorted(given, key=lambda series: natural_order(series.name))
        answers = answers if numbered else sorted(answers, key=lambda series: natural_order(series.name))
        if len(given) == len(answers):
            pairs += zip(answers, given, strict=True)
        else:
            by_number = {_numbers(series.name): series for series in given}
            pairs += [(each, by_number.get(_numbers(each.name))) for each in answers]
    return pairs


def _numbers(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall("[0-9]{1,18}", name)))


def _channels(pairs: list[_Pair]) -> list[Channel]:
    """A voltage and a stimulus for each electrode."""
    by_electrode: dict[str, list[_Pair]] = defaultdict(list)
    for pair in pairs:
        by_electrode[pair[0].electrode].append(pair)
    # Some converters make a new electrode for every sweep. Real ones record side by side.
    simultaneous = len({(each.sweep, _start(each)) for each, _ in pairs}) < len(pairs)
    if not simultaneous or len(by_electrode) == 1:
        by_electrode = {"": pairs}
    channels = []
    for electrode, own in by_electrode.items():
        prefix = f"{electrode}/" if electrode else ""
        voltage = Channel(f"{prefix}response", own[0][0].unit, [])
        units = [stimulus.unit for _, stimulus in own if stimulus]
        current = Channel(f"{prefix}stimulus", units[0] if units else "A", [], command=True)
        for response, stimulus in own:
            origin = _start(response)
            trace = _trace(response, voltage, origin)
            voltage.sweeps.append(trace)
            if stimulus is None:
                zeros = Trace(np.zeros(trace.stored.size, np.int8), trace.times, trace.interval)
                current.sweeps.append(zeros if response.kind == "IZeroClampSeries" else None)
            else:
                # A stimulus that is reused keeps one starting time for all the sweeps that it serves.
                template = _start(stimulus) == 0 and stimulus.group["data"].size == trace.stored.size
                current.sweeps.append(_trace(stimulus, current, 0.0 if template else origin))
        channels += [voltage, current] if current.traces else [voltage]
    return channels


def _rate(series: _Series) -> float:
    rate = single_precision(float(np.ravel(series.group["starting_time"].attrs["rate"])[0]))
    if not 0 < rate < np.inf:
        raise InputError(f"{series.group.name} has a sampling rate of {rate:g}")
    return rate


def _start(series: _Series) -> float:
    """In seconds from the session's start."""
    first = series.part[0]
    if "timestamps" in series.group:
        return float(series.group["timestamps"][first]) if series.group["timestamps"].size else 0.0
    return float(np.ravel(series.group["starting_time"])[0]) + first / _rate(series)


def _trace(series: _Series, channel: Channel, origin: float) -> Trace:
    """The series in its channel's unit, on a clock that reads 0 at `origin`."""
    data, part = series.group["data"], slice(*series.part)
    gain, offset = (
        single_precision(float(np.ravel(data.attrs.get(name, default))[0]))
        for name, default in (("conversion", 1.0), ("offset", 0.0))
    )
    try:
        factor = convert(1.0, series.unit or "", channel.unit or "")
    except UnitError as error:
        channel.problem, factor = f"its sweeps differ in unit: in {series.name}, {error}", 1.0
    trace = Trace(data[part].ravel(), gain=gain * factor, offset=offset * factor)
    if "timestamps" not in series.group:
        return replace(trace, interval=1000 / _rate(series), start=round((_start(series) - origin) * 1000, 6))
    seconds = as_floats(series.group["timestamps"][part])
    if seconds.size != trace.stored.size:
        raise InputError(f"{series.group.name} has {seconds.size} timestamps for {trace.stored.size} samples")
    check_increasing(seconds, lambda index: f"{series.group.name}/timestamps[{index}]")
    return replace(trace, times=(seconds - origin) * 1000)
