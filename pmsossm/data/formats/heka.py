"""HEKA PatchMaster's .dat files. The sweeps of all series are counted through, in the file's order."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pmsossm.data.contents import Channel, Clamp, Contents, Request, Trace, spans
from pmsossm.data.formats import heka_protocol
from pmsossm.data.formats.heka_tree import Bundle, Node, read_bundle
from pmsossm.data.formats.modes import bias_warning, left_out, mode_to_read
from pmsossm.errors import InputError

_TYPES = ("i2", "i4", "f4", "f8")
_LITTLE_ENDIAN, _LEAK = 1, 2  # flags of a trace
_CURRENT_CLAMP, _NO_MODE = 4, 6  # every other recording mode clamps the voltage


class _Signal(NamedTuple):
    """A trace record, at the places in HEKA's description of the .pul file."""

    node: Node
    wide: bool

    def one(self, form: str, offset: int) -> int | float:
        value: int | float = self.node.one(form, offset + 8 * self.wide)
        return value

    def pair(self, offset: int) -> list[int]:
        form, size = ("q", 8) if self.wide else ("i", 4)
        return [self.node.one(form, offset + size * at) for at in range(2)]

    @property
    def clamp(self) -> Clamp | None:
        mode = self.one("B", 68)
        return None if mode == _NO_MODE else "current" if mode == _CURRENT_CLAMP else "voltage"


class _Sweep(NamedTuple):
    group: str
    series: str
    node: Node
    signals: list[_Signal]

    @property
    def clamps(self) -> set[Clamp]:
        return {signal.clamp for signal in self.signals if signal.clamp}


def read(request: Request) -> Contents:
    bundle = read_bundle(request.path)
    every = [sweep for sweep in _sweeps(bundle) if sweep.signals]
    clamp = mode_to_read(request, {mode for sweep in every for mode in sweep.clamps})
    sweeps = [sweep for sweep in every if clamp in sweep.clamps or not sweep.clamps]
    recorded: dict[object, Channel] = {}
    commands: dict[object, Channel] = {}
    biases: dict[Channel, list[float]] = {}
    for index, sweep in enumerate(sweeps):
        duration = 0.0
        for signal in sweep.signals:
            name, unit = signal.node.text(4, 32), signal.node.text(96 + 8 * signal.wide, 8) or None
            blank = Channel(name, unit, [None] * len(sweeps), clamp=signal.clamp)
            channel = recorded.setdefault((name, unit, signal.clamp), blank)
            channel.electrode = f"amplifier {signal.one('B', 69)}" if signal.one("B", 69) else ""
            trace = channel.sweeps[index] = _trace(request.path, signal)
            duration = max(duration, trace.stored.size * signal.one("d", 104))
        for stimulation, output in _outputs(bundle, sweep):
            name, unit = f"DA {output.one('h', 28)}", heka_protocol.unit_of(output)
            command = commands.setdefault((name, unit), Channel(name, unit, [None] * len(sweeps), True))
            try:
                number = sweep.node.one("i", 44) - 1  # within its series, even if others were deleted
                wave, seconds = heka_protocol.waveform(stimulation, output, number, duration)
                command.sweeps[index] = Trace(wave, interval=_milliseconds(seconds))
                biases.setdefault(command, []).append(heka_protocol.bias_of(output) * 1000)
            except InputError as error:
                command.lacking[index] = f"it cannot be rebuilt, because {error}"
    for command in commands.values():
        command.warnings += bias_warning(biases.get(command, []))
        if not command.traces:
            command.problem = f"the stimulus was not recorded, and {next(iter(command.lacking.values()))}"
    contents = Contents("HEKA", [*recorded.values(), *commands.values()])
    contents.cells = [sweep.group for sweep in sweeps]
    contents.warnings += left_out(len(every) - len(sweeps), clamp)
    for (group, series), members in groupby(enumerate(sweeps), lambda each: each[1][:2]):
        contents.notes.append(f"sweeps {spans(index for index, _ in members)}: {series} of {group}")
    return contents


def _sweeps(bundle: Bundle) -> Iterator[_Sweep]:
    for group_number, group in enumerate(bundle.sweeps.children, 1):
        for series_number, series in enumerate(group.children, 1):
            for sweep in series.children:
                signals = [_Signal(node, bundle.wide) for node in sweep.children]
                yield _Sweep(
                    f"group {group_number} '{group.text(4, 32)}'",
                    f"series {series_number} '{series.text(4, 32)}'",
                    sweep,
                    [each for each in signals if each.pair(40)[1] > 0 and not int(each.one("H", 64)) & _LEAK],
                )


def _outputs(bundle: Bundle, sweep: _Sweep) -> list[tuple[Node, Node]]:
    """The protocol, with each of its outputs that drives an amplifier."""
    stimulations, number = bundle.protocols.children if bundle.protocols else [], sweep.node.one("i", 40)
    if not 0 < number <= len(stimulations):
        return []
    stimulation = stimulations[number - 1]
    # A protocol has one record to each input too, and those beyond its outputs play nothing.
    outputs = stimulation.children[: stimulation.one("i", 160) or None]
    return [(stimulation, output) for output in outputs if heka_protocol.unit_of(output)]


def _trace(path: Path, signal: _Signal) -> Trace:
    (start, count), (block, stride) = signal.pair(40), signal.pair(300 if signal.wide else 292)
    order = "<" if int(signal.one("H", 64)) & _LITTLE_ENDIAN else ">"
    kind = np.dtype(order + _TYPES[int(signal.one("B", 70))])
    # The traces of a long sweep are stored in turns, a block of each at a time.
    each = block // kind.itemsize if block > 0 and stride > 0 else count
    blocks = -(-count // each)
    end = start + (blocks - 1) * stride + (count - (blocks - 1) * each) * kind.itemsize
    if start < 0 or end > path.stat().st_size:
        raise InputError("the file is cut short or damaged: a sweep's samples lie beyond its end")
    parts = [
        np.fromfile(path, kind, min(each, count - at * each), offset=start + at * stride)
        for at in range(blocks)
    ]
    interval = _milliseconds(signal.one("d", 104))
    return Trace(np.concatenate(parts), interval=interval, gain=signal.one("d", 72))


def _milliseconds(seconds: float) -> float:
    return float(f"{seconds * 1000:.12g}")
