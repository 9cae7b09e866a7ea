"""What a file holds, in its own names and units. Every format's reader returns this."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmsossm.arrays import Floats
from pmsossm.data.spec import RecordingSpec

Clamp = Literal["current", "voltage"]  # what the amplifier imposes


@dataclass(frozen=True)
class Trace:
    """One channel in one sweep. It has `times`, or an `interval`, or neither if the file does not say."""

    stored: NDArray[np.number]  # as in the file, which for a long recording is much the smaller
    times: Floats | None = None  # ms
    interval: float | None = None  # ms
    start: float = 0.0  # ms; goes with `interval`
    gain: float = 1.0
    offset: float = 0.0
    origin: float | None = None  # ms; the first sample on a clock that other arrays or files may share

    def values(self, stride: int = 1) -> Floats:
        with np.errstate(all="ignore"):  # a signalling NaN is a gap like any other
            values = as_floats(self.stored[::stride])
            return values if (self.gain, self.offset) == (1, 0) else values * self.gain + self.offset


@dataclass(eq=False)
class Channel:
    name: str
    unit: str | None  # None where the file states none
    sweeps: list[Trace | None]  # None in a sweep that lacks this channel
    command: bool = False  # what the amplifier was told to do, not what was measured
    problem: str = ""  # why the values cannot be used; it matters only if the channel is chosen
    position: int = -1  # what `channel = N` picks; a table's column, else the place in the list
    electrode: str = ""  # where the file says which one this channel belongs to
    clamp: Clamp | None = None  # where the file states the amplifier's mode
    lacking: dict[int, str] = field(default_factory=dict)  # why a sweep is None
    warnings: list[str] = field(default_factory=list)  # they too matter only if it is chosen
    if_unanswered: str = ""  # why a stimulus may be another cell's, should this cell not respond to it
    cutoff: float | None = None  # kHz, where the file states the amplifier's low-pass filter

    def __str__(self) -> str:
        name = f" '{self.name[:60]}'" if self.name else ""
        unit = "no unit" if self.unit is None else self.unit[:30]
        return f"{self.position}{name} ({unit}{', command' if self.command else ''})"

    @property
    def traces(self) -> list[Trace]:
        return [trace for trace in self.sweeps if trace is not None and trace.stored.size]

    def samples(self) -> Floats:
        """Finite values from all sweeps, at most a few million, without the zeros that may be padding."""
        stride = 1 + sum(trace.stored.size for trace in self.traces) // 2_000_000
        parts = [trace.values(stride)[trace.stored[::stride] != 0] for trace in self.traces]
        values = np.concatenate([np.empty(0), *parts])
        return values[np.isfinite(values)]

    def extremes(self) -> tuple[float, float] | None:
        """The least and greatest finite value of all sweeps."""
        return finite_range(trace.values() for trace in self.traces)


@dataclass
class Contents:
    format: str
    channels: list[Channel]
    is_table: bool = False  # a model's names outrank units, and an empty last cell is a gap
    untimed: str = "the file does not give the time between samples; set `interval` (ms)"
    if_sweeps: str = ""  # a clause for messages, where several channels may be sweeps of one signal
    has_times: bool = False  # even unusable ones, which another file's must not silently replace
    time_unit: str = ""  # of a column or variable of times
    cells: list[str] = field(default_factory=list)  # each sweep's cell, where the file names several
    title: str = ""  # in a lone column, a line taken for its title that may be a spoilt first sample
    notes: list[str] = field(default_factory=list)  # how the file was understood, for `inspect`
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.number_channels()

    def number_channels(self) -> None:
        for position, channel in enumerate(self.channels):
            if channel.position < 0:
                channel.position = position

    @property
    def sweep_count(self) -> int:
        return max((len(channel.sweeps) for channel in self.channels), default=0)

    def listing(self) -> str:
        return listed(self.channels)


@dataclass(frozen=True)
class Request:
    """A file to read, and what the run file and the model say about it."""

    path: Path
    spec: RecordingSpec
    signal_names: frozenset[str] = frozenset()  # never taken for the time or the sweep number
    clamp: Clamp | None = None  # which sweeps to take from a file that has both kinds
    one_of_several: bool = False  # the times may then be in another file
    times_only: bool = False  # the file is read for its times, so they are a channel like any other


def listed(channels: list[Channel]) -> str:
    more = f" and {len(channels) - 12} more" if len(channels) > 12 else ""
    return ", ".join(map(str, channels[:12])) + more


def spans(numbers: Iterable[int]) -> str:
    """Rising numbers in short, such as "0 to 4, 7"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    shown = ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in runs[:8])
    return shown + (" and more" if len(runs) > 8 else "")


def finite_range(arrays: Iterable[Floats]) -> tuple[float, float] | None:
    finite = (values[np.isfinite(values)] for values in arrays)
    ends = [float(end) for values in finite if values.size for end in (values.min(), values.max())]
    return (min(ends), max(ends)) if ends else None


def as_floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)
