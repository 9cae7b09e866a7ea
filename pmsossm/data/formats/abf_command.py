"""The command waveforms of an ABF file, rebuilt from its epoch table or read from its stimulus file."""

from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.contents import Channel, Request, Trace
from pmsossm.data.formats import abf_epochs, text
from pmsossm.data.formats.abf_header import EPISODIC, Header, Output, read_header
from pmsossm.data.formats.abf_samples import recorded_channels
from pmsossm.data.spec import RecordingSpec
from pmsossm.data.units import convert, is_current, is_voltage
from pmsossm.errors import InputError

_FILE = 2  # a waveform's source
_UNKNOWN = "the stimulus was not recorded, and"


def commands(header: Header, path: Path, sweeps: list[Trace]) -> list[Channel]:
    """A channel for each output that played a waveform or held a voltage; then for other cells' outputs."""
    playing = [each for each in header.outputs if each.source and header.mode == EPISODIC]
    resting = [each for each in header.outputs if each not in playing]
    injecting = any(is_current(each.unit) for each in playing)
    idle = [each for each in resting if injecting and is_current(each.unit)]
    channels = []
    for output in [each for each in header.outputs if each in playing or _holds_voltage(each)] + idle:
        channel = Channel(output.name, output.unit or None, [], command=True)
        try:
            _fill(channel, output, output in playing, header, path, sweeps)
        except InputError as error:
            channel.problem, channel.sweeps = f"{_UNKNOWN} {error}", []
        if idle and output in playing and is_current(output.unit):
            channel.if_unanswered = f"the output '{idle[0].name}' gives a current too, and played nothing"
        if output.conditioning is not None and header.mode == EPISODIC:
            channel.warnings.append("a train of pulses came before each sweep, and is not in the stimulus")
        channels.append(channel)
    return channels


def _holds_voltage(output: Output) -> bool:
    """Unused outputs are labelled mV too, and stand at 0."""
    return is_voltage(output.unit) and 0 < abs(convert(output.holding, output.unit, "mV")) < 200


def _fill(
    channel: Channel, output: Output, plays: bool, header: Header, path: Path, sweeps: list[Trace]
) -> None:
    lists = [each.user_list for each in header.outputs if each is not output and each.user_list]
    if header.mode == EPISODIC and any(each.parameter == abf_epochs.OTHER_HOLDING for each in lists):
        raise InputError("another output's user list changes its holding level")
    takes_turns = plays and header.alternating and output.number < 2
    if takes_turns and output.keeps_last:
        raise InputError("it both alternates and keeps its last level, so its level at rest is not known")
    played = _played(output, path) if plays and output.source == _FILE else []
    for index, sweep in enumerate(sweeps):
        size = sweep.stored.size
        try:
            if not plays or (takes_turns and index % 2 != output.number):
                wave = np.broadcast_to(output.holding, size)
            elif 0 < header.planned_sweeps <= index:
                raise InputError(f"the protocol has only {header.planned_sweeps} sweeps")
            elif played:  # the file's last sweep repeats
                wave = _from_file(output, played[min(index, len(played) - 1)], size)
            else:
                wave = abf_epochs.waveform(output, index, size)
            channel.sweeps.append(replace(sweep, stored=wave, gain=1.0, offset=0.0))
        except InputError as error:
            channel.sweeps.append(None)
            channel.lacking[index] = f"it cannot be rebuilt from the epoch table ({error})"
    if len(channel.lacking) == len(sweeps):
        raise InputError(channel.lacking[0])


def _from_file(output: Output, played: Trace, size: int) -> Floats:
    """Clampex plays the file's numbers one to a sample, whatever their unit and rate."""
    values = played.values()[:size] * output.file.scale + output.file.offset
    return np.pad(values, (0, size - values.size), constant_values=output.holding)


def _played(output: Output, recording: Path) -> list[Trace]:
    name = PureWindowsPath(output.file.path).name
    path = _beside(recording, name)
    if path is None:
        raise InputError(f"its file '{name}' is missing; copy that file into the recording's folder")
    try:
        channels = _stimulus_channels(path)
    except Exception as error:  # as in `read_file`; the recorded channels must stay usable
        raise InputError(f"its file '{name}' cannot be read ({error})") from None
    channel = next(iter(channels.values())) if len(channels) == 1 else channels.get(output.file.input_number)
    if channel is None:
        raise InputError(f"its file '{name}' has no signal {output.file.input_number}")
    # 0 plays all sweeps, -1 all but the first, and N the Nth alone.
    which = output.file.sweep
    played = channel.traces[which - 1 : which] if which > 0 else channel.traces[-which:]
    if not played:
        raise InputError(f"its file '{name}' lacks the sweep that was played")
    return played


def _beside(recording: Path, name: str) -> Path | None:
    """Windows ignores letter case, so a copied file may differ in it."""
    if (recording.parent / name).is_file():
        return recording.parent / name
    alike = (path for path in sorted(recording.parent.iterdir()) if path.name.casefold() == name.casefold())
    return next((path for path in alike if path.is_file()), None)


def _stimulus_channels(path: Path) -> dict[int, Channel]:
    """By the number of the digitiser's input."""
    if path.suffix.lower() == ".abf":
        header = read_header(path)
        numbers = (each.number for each in header.inputs)
        return dict(zip(numbers, recorded_channels(path, header), strict=True))
    spec = RecordingSpec(file=path.name, axes=("sample", "sweep"))
    return dict(enumerate(text.read(Request(path, spec)).channels))
