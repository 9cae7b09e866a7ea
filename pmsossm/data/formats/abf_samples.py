"""The recorded channels of an ABF file. The samples stay as they are stored."""

from pathlib import Path

import numpy as np

from pmsossm.data.contents import Channel, Clamp, Trace
from pmsossm.data.formats.abf_header import GAP_FREE, VARIABLE_LENGTH, Header

_CLAMPS: dict[int | None, Clamp] = {0: "voltage", 1: "current", 2: "current"}
_NO_COMMAND = 2
_BYPASS_HZ = 100_000


def recorded_channels(path: Path, header: Header) -> list[Channel]:
    count = len(header.inputs)
    stored = np.fromfile(path, "<f4" if header.floats else "<i2", header.samples, offset=header.data_start)
    stored = stored[: stored.size // count * count].reshape(-1, count)
    ends = np.cumsum(_sweep_lengths(header)) // count
    channels = []
    for index, each in enumerate(header.inputs):
        gain, offset = (1.0, 0.0) if header.floats else (each.gain, each.offset)
        traces: list[Trace | None] = [
            _timed(sweep, header, gain, offset) for sweep in np.split(stored[: ends[-1], index], ends[:-1])
        ]
        channel = Channel(each.name.strip("? "), each.unit.strip("?") or None, traces)
        channel.clamp = _CLAMPS.get(each.mode)
        channel.cutoff = each.cutoff / 1000 if 0 < each.cutoff < _BYPASS_HZ else None
        if each.mode == _NO_COMMAND:
            channel.warnings.append(
                "the amplifier was in its mode I = 0, in which it ignores the command; "
                "if so, give the input `value = 0`"
            )
        channels.append(channel)
    return channels


def _timed(stored: np.ndarray, header: Header, gain: float, offset: float) -> Trace:
    if header.second_clock is None:
        return Trace(stored, interval=header.interval, gain=gain, offset=offset)
    (change, interval), counts = header.second_clock, np.arange(stored.size)
    times = np.minimum(counts, change) * header.interval + np.maximum(counts - change, 0) * interval
    return Trace(stored, times, gain=gain, offset=offset)


def _sweep_lengths(header: Header) -> list[int]:
    """In samples of all inputs together."""
    lengths = [length for _, length in header.stretches]
    complete = sum(lengths) == header.samples
    if header.mode == GAP_FREE:
        return _between_pauses(header) if complete and lengths else [header.samples]
    if lengths and (header.mode == VARIABLE_LENGTH or (complete and len(lengths) == header.sweeps)):
        return lengths
    sweeps = max(header.sweeps, 1)
    whole = header.samples // sweeps
    return [header.sweep_samples if whole - whole // 64 <= header.sweep_samples <= whole else whole] * sweeps


def _between_pauses(header: Header) -> list[int]:
    per_sample = header.interval * 1000 / len(header.inputs) / header.tick if header.tick else 1.0
    lengths: list[int] = []
    end = -np.inf
    for start, length in header.stretches:
        if start - end > 1 + per_sample * len(header.inputs):
            lengths.append(0)
        lengths[-1] += length
        end = start + length * per_sample
    return lengths
