"""Axon Binary Files, versions 1 and 2. pyabf parses the header; the samples stay as they are stored."""

import struct
from pathlib import Path

import numpy as np
import pyabf

from pmsossm.data.contents import Channel, Contents, Request, Trace
from pmsossm.data.formats.abf_command import commands, label_at
from pmsossm.data.formats.clock import single_precision
from pmsossm.errors import InputError

_BLOCK = 512
_STRINGS_SECTION = 9  # its size is that of all its entries together
_VARIABLE_LENGTH = 1  # an acquisition mode
_ADC_UNITS_V1 = 602


def read(request: Request) -> Contents:
    abf, channels = recorded(request.path)
    contents_format = f"ABF {abf.abfVersion['major']}"
    return Contents(contents_format, channels + commands(abf, request, channels[0].traces))


def recorded(path: Path) -> tuple[pyabf.ABF, list[Channel]]:
    with path.open("rb") as file:
        header = file.read(2048)
    _check_size(header, path.stat().st_size)
    abf = pyabf.ABF(str(path), loadData=False)
    count, old = abf.channelCount, abf.abfVersion["major"] == 1
    stored = np.fromfile(
        path, np.dtype(abf._dtype).newbyteorder("<"), abf.dataPointCount, offset=abf.dataByteStart
    )
    stored = stored[: stored.size // count * count].reshape(-1, count)
    # pyabf's own rate is cut to whole hertz, which drifts over a long sweep.
    microseconds = (
        abf._headerV1.fADCSampleInterval * count if old else abf._protocolSection.fADCSequenceInterval
    )
    interval = single_precision(microseconds) / 1000
    ends = np.cumsum(_sweep_lengths(abf, path))
    channels = []
    for index, (name, unit) in enumerate(zip(abf.adcNames, abf.adcUnits, strict=True)):
        if old:
            unit = label_at(header, _ADC_UNITS_V1 + 8 * abf._headerV1.nADCSamplingSeq[index], 8)
        gain, offset = (abf._dataGain[index], abf._dataOffset[index]) if stored.dtype.kind == "i" else (1, 0)
        traces: list[Trace | None] = [
            Trace(sweep, interval=interval, gain=gain, offset=offset)
            for sweep in np.split(stored[: ends[-1], index], ends[:-1])
        ]
        channels.append(Channel(name.strip("\0? "), unit.strip("?") or None, traces))
    return abf, channels


def _check_size(header: bytes, size: int) -> None:
    """pyabf trusts the header's counts, so a damaged one could fill the memory."""
    if header.startswith(b"ABF2"):
        sections = enumerate(struct.iter_unpack("<IIq", header[76 : 76 + 18 * 16]))
        ends = [
            block * _BLOCK + max(entry, 1) * (1 if at == _STRINGS_SECTION else count)
            for at, (block, entry, count) in sections
            if count
        ]
        (sweeps,) = struct.unpack_from("<I", header, 12)
    else:
        samples, _, sweeps = struct.unpack_from("<IhI", header, 10)
        block, _, tags = struct.unpack_from("<III", header, 40)
        ends = [block * _BLOCK + 2 * samples, 64 * tags]
    if max(*ends, sweeps) > size:
        raise InputError(
            f"the file is cut short or damaged: its header describes {max(*ends, sweeps):,} bytes, "
            f"but it has {size:,}"
        )


def _sweep_lengths(abf: pyabf.ABF, path: Path) -> list[int]:
    if abf.nOperationMode != _VARIABLE_LENGTH:
        return [abf.sweepPointCount] * abf.sweepCount
    if abf.abfVersion["major"] == 1:
        header = abf._headerV1
        pairs = np.fromfile(path, "<i4", 2 * header.lSynchArraySize, offset=header.lSynchArrayPtr * _BLOCK)
        lengths = pairs[1::2].tolist()
    else:
        lengths = abf._synchArraySection.lLength
    return [length // abf.channelCount for length in lengths] or [abf.dataPointCount // abf.channelCount]
