"""What a file holds, in its own names and units. Every format's reader returns this."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmsossm.arrays import Floats
from pmsossm.data.spec import RecordingSpec


@dataclass(frozen=True)
class Trace:
    """One channel in one sweep. It has `times`, or an `interval`, or neither if the file does not say."""

    stored: NDArray[np.number]  # as in the file, which for a long recording is much the smaller
    times: Floats | None = None  # ms
    interval: float | None = None  # ms
    start: float = 0.0  # ms; goes with `interval`
    gain: float = 1.0
    offset: float = 0.0

    def values(self, stride: int = 1) -> Floats:
        with np.errstate(all="ignore"):  # a signalling NaN is a gap like any other
            values = as_floats(self.stored[::stride])
            return values if (self.gain, self.offset) == (1, 0) else values * self.gain + self.offset


@dataclass
class Channel:
    name: str
    unit: str | None  # None where the file states none
    sweeps: list[Trace | None]  # None in a sweep that lacks this channel
    command: bool = False  # what the amplifier was told to do, not what was measured
    problem: str = ""  # why the values cannot be used; it matters only if the channel is chosen
    position: int = -1  # what `channel = N` picks; a table's column, else the place in the list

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
    time_unit: str = ""  # of a column or variable of times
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


def listed(channels: list[Channel]) -> str:
    more = f" and {len(channels) - 12} more" if len(channels) > 12 else ""
    return ", ".join(map(str, channels[:12])) + more


def finite_range(arrays: Iterable[Floats]) -> tuple[float, float] | None:
    finite = (values[np.isfinite(values)] for values in arrays)
    ends = [float(end) for values in finite if values.size for end in (values.min(), values.max())]
    return (min(ends), max(ends)) if ends else None


def as_floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)
