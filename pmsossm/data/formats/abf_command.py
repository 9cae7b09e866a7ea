"""The command waveforms of an ABF file, rebuilt from its epoch table or read from its stimulus file."""

import struct
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
import pyabf
from pyabf.waveform import EpochTable

from pmsossm.arrays import Floats
from pmsossm.data.contents import Channel, Request, Trace
from pmsossm.data.spec import RecordingSpec
from pmsossm.data.units import convert, is_voltage
from pmsossm.errors import InputError

_EPISODIC = 5  # the one acquisition mode that plays waveforms
_EPOCHS, _FILE = 1, 2  # a waveform's source
# Places in a version 1 header that pyabf reads wrongly or not at all.
_UNITS_V1, _HOLDING_V1, _USER_LISTS_V1 = 1346, 1394, 3360
_LONG_HEADER_V1 = 6144


class _Output(NamedTuple):
    number: int
    unit: str
    holding: float
    source: int  # 0 if it plays nothing
    file: str
    file_sweep: int
    file_channel: int
    file_scale: float
    file_offset: float


def commands(abf: pyabf.ABF, request: Request, sweeps: list[Trace]) -> list[Channel]:
    """A channel for each output that played a waveform, or that held a voltage."""
    if abf.abfVersion["major"] == 1:
        with request.path.open("rb") as file:
            header = file.read(_LONG_HEADER_V1)
        if abf.dataByteStart < _LONG_HEADER_V1:
            return []
        outputs, names = _outputs_v1(abf, header), abf.dacNames
        varied = any(struct.unpack_from("<4h", header, _USER_LISTS_V1))
    else:
        outputs = _outputs_v2(abf)
        names = [abf._stringsSection._indexedStrings[at] for at in abf._dacSection.lDACChannelNameIndex]
        varied = any(abf.userListEnable) or bool(abf._protocolSection.nAlternateDACOutputState)
    channels = []
    for output in outputs:
        channel = Channel(names[output.number].strip("\0 "), output.unit or None, [], command=True)
        if output.source and abf.nOperationMode == _EPISODIC:
            try:
                if varied:
                    raise InputError("a user list or alternating outputs change it from sweep to sweep")
                waves = (
                    _from_file(output, request, sweeps)
                    if output.source == _FILE
                    else _from_epochs(abf, output)
                )
            except InputError as error:
                channel.problem, waves = f"the stimulus was not recorded, and {error}", []
        elif is_voltage(output.unit) and 0 < abs(convert(output.holding, output.unit, "mV")) < 200:
            waves = [np.broadcast_to(output.holding, sweep.stored.shape) for sweep in sweeps]
        else:
            continue
        channel.sweeps = [Trace(wave, interval=sweeps[0].interval) for wave in waves]
        channels.append(channel)
    return channels


def label_at(header: bytes, offset: int, size: int) -> str:
    """A version 1 label. pyabf drops a micro sign, which would turn uA into A."""
    return header[offset : offset + size].partition(b"\0")[0].decode("latin-1").strip()


def _outputs_v1(abf: pyabf.ABF, header: bytes) -> list[_Output]:
    fields, holding = abf._headerV1, struct.unpack_from("<4f", header, _HOLDING_V1)
    abf.holdingCommand = list(holding)
    return [
        _Output(
            at,
            label_at(header, _UNITS_V1 + 8 * at, 8),
            holding[at],
            fields.nWaveformSource[at] if fields.nWaveformEnable[at] else 0,
            fields.sDACFilePath[at].strip("\0 "),
            fields.lDACFileEpisodeNum[at],
            fields.nDACFileADCNum[at],
            fields.fDACFileScale[at],
            fields.fDACFileOffset[at],
        )
        for at in range(2)
    ]


def _outputs_v2(abf: pyabf.ABF) -> list[_Output]:
    fields, strings = abf._dacSection, abf._stringsSection._indexedStrings
    return [
        _Output(
            at,
            strings[fields.lDACChannelUnitsIndex[at]],
            fields.fDACHoldingLevel[at],
            fields.nWaveformSource[at] if fields.nWaveformEnable[at] else 0,
            strings[fields.lDACFilePathIndex[at]],
            fields.lDACFileEpisodeNum[at],
            fields.nDACFileADCNum[at],
            fields.fDACFileScale[at],
            fields.fDACFileOffset[at],
        )
        for at in range(len(fields.nDACNum))
    ]


def _from_epochs(abf: pyabf.ABF, output: _Output) -> list[Floats]:
    try:
        table = EpochTable(abf, output.number)
        if abf.abfVersion["major"] == 1 and any(e.epochType > 2 and e.duration for e in table.epochs):
            raise ValueError("pyabf reads no trains from version 1")
        if any(max(sweep.p2s) > abf.sweepPointCount for sweep in table.epochWaveformsBySweep):
            raise ValueError("the epochs outlast the sweep")
        waves = [sweep.getWaveform() for sweep in table.epochWaveformsBySweep]
        if not all(np.isfinite(wave).all() for wave in waves):
            raise ValueError("an epoch is of an unknown type")
    except (ValueError, IndexError) as error:
        raise InputError(f"it cannot be rebuilt from the epoch table ({error})") from None
    return waves


def _from_file(output: _Output, request: Request, sweeps: list[Trace]) -> list[Floats]:
    """Clampex plays the file's numbers one to a sample, whatever their unit and rate."""
    name = PureWindowsPath(output.file).name
    path = _beside(request.path, name)
    if path is None:
        raise InputError(f"its file '{name}' is missing; copy that file into the recording's folder")
    try:
        channels = _stimulus_channels(path)
    except Exception as error:  # as in `read_file`; the recorded channels must stay usable
        raise InputError(f"its file '{name}' cannot be read ({error})") from None
    if not channels or (len(channels) > 1 and not 0 <= output.file_channel < len(channels)):
        raise InputError(f"its file '{name}' has no signal {output.file_channel}")
    played = channels[output.file_channel if len(channels) > 1 else 0].traces
    # 0 plays all sweeps, -1 all but the first, and N the Nth alone. The last one repeats.
    played = (
        played[output.file_sweep - 1 : output.file_sweep]
        if output.file_sweep > 0
        else played[-output.file_sweep :]
    )
    if not played:
        raise InputError(f"its file '{name}' lacks the sweep that was played")
    waves = []
    for index, sweep in enumerate(sweeps):
        values = played[min(index, len(played) - 1)].values()[: sweep.stored.size]
        values = values * output.file_scale + output.file_offset
        waves.append(np.pad(values, (0, sweep.stored.size - values.size), constant_values=output.holding))
    return waves


def _beside(recording: Path, name: str) -> Path | None:
    """Windows ignores letter case, so a copied file may differ in it."""
    if (recording.parent / name).is_file():
        return recording.parent / name
    alike = (path for path in sorted(recording.parent.iterdir()) if path.name.casefold() == name.casefold())
    return next((path for path in alike if path.is_file()), None)


def _stimulus_channels(path: Path) -> list[Channel]:
    from pmsossm.data.formats import abf, text

    if path.suffix.lower() == ".abf":
        return abf.recorded(path)[1]
    return text.read(Request(path, RecordingSpec(file=path.name, axes=("sample", "sweep")))).channels
