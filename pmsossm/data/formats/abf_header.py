"""The header of an Axon Binary File, in one form for versions 1 and 2.

The places are those of Axon's ABFFileHeader (version 1) and of the sections of version 2.
"""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pmsossm.data.formats.clock import single_precision
from pmsossm.errors import InputError

VARIABLE_LENGTH, GAP_FREE, EPISODIC = 1, 3, 5  # acquisition modes; only the last plays waveforms
_BLOCK = 512
_LONG_HEADER = 6144  # from version 1.6
_PROTOCOL, _ADC, _DAC, _EPOCHS, _LISTS, _STRINGS, _DATA, _SYNCH = 0, 1, 2, 5, 6, 9, 10, 15
_MULTICLAMP = 24  # other amplifiers leave the telegraphed mode at 0, whatever it was


class Input(NamedTuple):
    number: int
    name: str
    unit: str
    gain: float
    offset: float
    mode: int | None  # 0 voltage clamp, 1 current clamp, 2 I = 0
    cutoff: float = 0.0  # Hz, of the low-pass filter; 0 unless the amplifier telegraphed it


class Epoch(NamedTuple):
    kind: int
    level: float
    level_step: float  # from one sweep to the next
    duration: int  # samples, as are the rest
    duration_step: int
    period: int = 0
    width: int = 0


class UserList(NamedTuple):
    parameter: int
    text: str
    repeats: bool


class StimulusFile(NamedTuple):
    path: str
    scale: float
    offset: float
    sweep: int
    input_number: int


@dataclass
class Output:
    number: int
    name: str
    unit: str
    holding: float
    source: int = 0  # 1 for epochs, 2 for a file
    keeps_last: bool = False  # between sweeps, the last epoch's level stands in for the holding level
    epochs: dict[int, Epoch] = field(default_factory=dict)
    file: StimulusFile = field(default_factory=lambda: StimulusFile("", 1, 0, 0, 0))
    conditioning: tuple[float, float] | None = None  # the time and level between a train and its sweep
    user_list: UserList | None = None


@dataclass
class Header:
    version: int
    mode: int
    floats: bool
    data_start: int
    samples: int  # of all inputs together, as is `sweep_samples`
    sweep_samples: int
    sweeps: int
    planned_sweeps: int
    interval: float  # ms
    inputs: list[Input]
    outputs: list[Output]
    stretches: list[tuple[int, int]]  # each one's start in ticks, and its samples
    tick: float  # microseconds; 0 if ticks are samples
    alternating: bool
    second_clock: tuple[int, float] | None = None  # from which sample another interval holds


class _Record(bytes):
    def one(self, form: str, offset: int, index: int = 0) -> Any:
        (value,) = struct.unpack_from(f"<{form}", self, offset + index * struct.calcsize(form))
        return _text(value) if isinstance(value, bytes) else value

    def many(self, form: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(f"<{form}", self, offset)


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        head = _Record(file.read(_LONG_HEADER))
        if not head.startswith((b"ABF ", b"ABF2")):
            raise InputError("this is no ABF file: it does not start with 'ABF'")
        header = _version_2(head, file) if head.startswith(b"ABF2") else _version_1(head, file)
        _require(file, header.data_start, header.samples * (4 if header.floats else 2))
    if not header.inputs or not 0 < header.interval < 1e9 or header.sweeps > max(header.samples, 1):
        raise InputError("the header is damaged: its channels, sweeps or sampling interval cannot be")
    return header


def _require(file: BinaryIO, start: int, length: int) -> None:
    size = file.seek(0, 2)
    if min(start, length) < 0 or start + length > size:
        raise InputError(
            f"the file is cut short or damaged: its header describes {start + length:,} bytes, "
            f"but it has {size:,}"
        )


def _records(file: BinaryIO, block: int, size: int, count: int) -> list[_Record]:
    if not (block and size and count):
        return []
    _require(file, block * _BLOCK, size * count)
    file.seek(block * _BLOCK)
    return [_Record(file.read(size)) for _ in range(count)]


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("latin-1").strip()


def _version_1(head: _Record, file: BinaryIO) -> Header:
    mode, samples, ignored, sweeps = head.many("hihi", 8)
    floats, count, start = bool(head.one("h", 100)), head.one("h", 120), head.one("i", 40) * _BLOCK
    long = head.one("f", 4) > 1.599 and start >= _LONG_HEADER
    first, second = (single_precision(each * count) / 1000 for each in head.many("2f", 122))
    sweep_samples = head.one("i", 138)
    outputs = [
        Output(at, head.one("10s", 1306, at), head.one("8s", 1346, at), head.one("f", 1394, at))
        for at in range(2)
    ]
    for output in outputs:
        if long:
            _fill_output_1(output, head)
        elif output.number == head.one("h", 1440):
            _fill_short_output_1(output, head)
    header = Header(
        version=1,
        mode=mode,
        floats=floats,
        data_start=start + (ignored * (4 if floats else 2) if mode == GAP_FREE else 0),
        samples=samples,
        sweep_samples=sweep_samples,
        sweeps=sweeps,
        planned_sweeps=head.one("i", 146),
        interval=first,
        inputs=[_input_1(head, number, long) for number in head.many("16h", 410)[:count]],
        outputs=outputs,
        stretches=[each.many("II", 0) for each in _records(file, head.one("i", 92), 8, head.one("i", 96))],
        tick=head.one("f", 130),
        alternating=long and bool(head.one("h", 5876)),
    )
    if mode == EPISODIC and count and 0 < second != first:
        header.second_clock = ((head.one("i", 194) or sweep_samples // 2) // count, second)
    return header


def _per_count(gains: list[float], volts: float, counts: int) -> float:
    """The size of one count, after the amplifiers' gains and the digitiser's range."""
    size = 1.0
    for gain in gains:
        size /= gain or 1
    return size * volts / (counts or 32768)


def _input_1(head: _Record, number: int, long: bool) -> Input:
    gains, offset = [head.one("f", 922, number)], head.one("f", 986, number)
    if head.one("h", 1410):  # a signal conditioner is in use; otherwise its settings are stale
        gains.append(head.one("f", 1050, number))
        offset -= head.one("f", 1114, number)
    gains.append(head.one("f", 730, number))
    mode, cutoff = None, 0.0
    if long and head.one("h", 4512, number):
        gains.append(head.one("f", 4576, number))
        cutoff = head.one("f", 4640, number)
        mode = head.one("h", 4768, number) if head.one("h", 4544, number) == _MULTICLAMP else None
    elif not long and head.one("h", 262) and head.one("h", 264) == number:
        gains.append(head.one("f", 268))
    per_count = _per_count(gains, head.one("f", 244), head.one("i", 252))
    name, unit = head.one("10s", 442, number), head.one("8s", 602, number)
    return Input(number, name, unit, per_count, offset, mode, cutoff)


def _fill_output_1(output: Output, head: _Record) -> None:
    at = output.number
    output.source = head.one("h", 2300, at) if head.one("h", 2296, at) else 0
    output.keeps_last = bool(head.one("h", 2304, at))
    columns = list(zip("hffiiii", (2308, 2348, 2428, 2508, 2588, 2136, 2216), strict=True))
    output.epochs = {row: Epoch(*(head.one(*each, 10 * at + row) for each in columns)) for row in range(10)}
    fields = (("256s", 2736), ("f", 2708), ("f", 2716), ("i", 2724), ("h", 2732))
    output.file = StimulusFile(*(head.one(*each, at) for each in fields))
    if head.one("h", 3260, at):
        output.conditioning = (head.one("f", 3304, at), head.one("f", 3312, at))
    if head.one("h", 3360, at):
        fields_of_list = (("h", 3368), ("256s", 3376), ("h", 4400))
        output.user_list = UserList(*(head.one(*each, at) for each in fields_of_list))


def _fill_short_output_1(output: Output, head: _Record) -> None:
    """Before version 1.6 only one output played a waveform, and it had no trains."""
    output.source, output.keeps_last = head.one("h", 1438), bool(head.one("h", 1442))
    columns = list(zip("hffhh", (1444, 1464, 1504, 1544, 1564), strict=True))
    output.epochs = {row: Epoch(*(head.one(*each, row) for each in columns)) for row in range(10)}
    output.file = StimulusFile(head.one("84s", 1634), *head.many("ff2xhh", 1620))
    if head.many("hh", 1718) == (1, output.number):
        output.conditioning = head.many("ff", 1742)
    if head.one("h", 1966):
        output.user_list = UserList(head.one("h", 1762), head.one("80s", 1764), False)


def _version_2(head: _Record, file: BinaryIO) -> Header:
    places = [head.many("IIq", 76 + 16 * at) for at in range(18)]
    (protocol,) = _records(file, places[_PROTOCOL][0], places[_PROTOCOL][1], 1)
    if protocol.one("B", 6):
        raise InputError("the samples are compressed; save the file without compression in Clampfit")
    # This section's size is that of all its strings together. They are counted from 1.
    block = b"".join(_records(file, places[_STRINGS][0], places[_STRINGS][1], 1))
    strings = dict(enumerate(map(_text, block[44:].split(b"\0")), 1))
    outputs = {each.one("h", 0): _output_2(each, strings) for each in _records(file, *places[_DAC])}
    for row in _records(file, *places[_EPOCHS]):
        if output := outputs.get(row.one("h", 2)):
            output.epochs[row.one("h", 0)] = Epoch(*row.many("hffiiii", 4))
    for row in _records(file, *places[_LISTS]):  # a list is stored only if it is in use
        number, _, parameter, repeats, text = row.many("hhhhi", 0)
        if output := outputs.get(number):
            output.user_list = UserList(parameter, strings.get(text, ""), bool(repeats))
    return Header(
        version=2,
        mode=protocol.one("h", 0),
        floats=bool(head.one("h", 30)),
        data_start=places[_DATA][0] * _BLOCK,
        samples=places[_DATA][2],
        sweep_samples=protocol.one("i", 22),
        sweeps=head.one("I", 12),
        planned_sweeps=protocol.one("i", 30),
        interval=single_precision(protocol.one("f", 2)) / 1000,
        inputs=[_input_2(each, protocol, strings) for each in _records(file, *places[_ADC])],
        outputs=list(outputs.values()),
        stretches=[each.many("II", 0) for each in _records(file, *places[_SYNCH])],
        tick=protocol.one("f", 14),
        alternating=bool(protocol.one("h", 182)),
    )


def _input_2(row: _Record, protocol: _Record, strings: dict[int, str]) -> Input:
    number, telegraphed, instrument, telegraphed_gain = row.many("hhhf", 0)
    gains, offset = [row.one("f", 40)], row.one("f", 44)
    if protocol.one("h", 138):  # as in version 1
        gains.append(row.one("f", 48))
        offset -= row.one("f", 52)
    gains += [row.one("f", 28), telegraphed_gain if telegraphed else 1]
    per_count = _per_count(gains, protocol.one("f", 110), protocol.one("i", 118))
    name, unit = (strings.get(index, "") for index in row.many("ii", 74))
    mode = row.one("h", 18) if telegraphed and instrument == _MULTICLAMP else None
    return Input(number, name, unit, per_count, offset, mode, row.one("f", 10) if telegraphed else 0.0)


def _output_2(row: _Record, strings: dict[int, str]) -> Output:
    name, unit = (strings.get(index, "") for index in row.many("ii", 24))
    enabled, source, keeps_last = row.many("hhh", 40)
    return Output(
        row.one("h", 0),
        name,
        unit,
        holding=row.one("f", 12),
        source=source if enabled else 0,
        keeps_last=bool(keeps_last),
        file=StimulusFile(strings.get(row.one("i", 118), ""), *row.many("ffih", 46)),
        conditioning=row.many("ff", 82) if row.one("h", 60) else None,
    )
