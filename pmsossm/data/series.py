"""From a chosen channel to a signal in the model's unit, on its own clock."""

from dataclasses import dataclass, replace

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.contents import Channel, Contents, Trace
from pmsossm.data.signals import Signal
from pmsossm.data.spec import RecordingSpec
from pmsossm.data.timeline import Series
from pmsossm.data.units import AreaNeeded, UnitError, amount, convert, is_pure_number, is_voltage
from pmsossm.errors import InputError

_PADDING_JUMP = 5.0  # mV; a trace that reaches exactly 0 from this far away, and stays, is padded
_PADDING_RUN = 50  # samples; a measured current is never exactly 0 for so long


@dataclass(frozen=True, eq=False)
class Feed:
    """A signal, and the channel that feeds it."""

    signal: Signal
    file: str  # as the run file spells it
    contents: Contents
    channel: Channel
    spec: RecordingSpec

    @property
    def unit(self) -> str:
        """Of the numbers in the file."""
        unit = self.channel.unit if self.signal.spec.unit is None else self.signal.spec.unit
        if unit is None and not is_pure_number(self.signal.unit):
            raise InputError(
                f"channel {self.channel} states no unit; give the unit of its numbers as "
                f'{self.signal.key("unit")}, such as "{self.signal.unit}"'
            )
        return unit or ""

    @property
    def stated_interval(self) -> float | None:
        return self.signal.spec.interval or self.spec.interval

    @property
    def is_timed(self) -> bool:
        traces = self.channel.traces
        return bool(self.stated_interval) or all(
            t.times is not None or t.interval is not None for t in traces
        )

    def check(self) -> None:
        """Refuse a channel that cannot be read, converted or timed."""
        if self.channel.problem:
            fix = f"; or give the waveform as {self.signal.key('file')}" if self.channel.command else ""
            raise InputError(f"channel {self.channel}: {self.channel.problem}{fix}")
        if self.channel.extremes() is None and not self.signal.optional:
            what = "voltage" if is_voltage(self.signal.unit) else self.signal.name
            raise InputError(
                f"there is no {what}: every sample of channel {self.channel} is empty or NaN; "
                f"choose another with {self.signal.key('channel')} or {self.signal.key('file')}"
            )
        self.converted(np.zeros(1))
        if not self.is_timed:
            raise InputError(self.contents.untimed)

    def converted(self, values: Floats) -> Floats:
        return in_model_unit(values, self.unit, self.signal, self.spec)

    def series(self, sweep: int) -> Series | None:
        """None if the sweep lacks this channel. A single sweep of an input serves every sweep."""
        sweeps = self.channel.sweeps
        if len(sweeps) == 1 and not self.signal.observed:
            sweep = 0
        trace = sweeps[sweep] if sweep < len(sweeps) else None
        if trace is None or not trace.stored.size:
            return None
        if trace.times is not None and not self.stated_interval:  # of rows with one time, the last holds
            kept = np.diff(trace.times, append=np.inf) > 0
            trace = (
                trace if kept.all() else replace(trace, stored=trace.stored[kept], times=trace.times[kept])
            )
        raw = trace.values()
        length = self._unpadded_length(raw, trace) if self.spec.padding == "trim" else raw.size
        own_clock = trace.times is not None or trace.interval is not None
        signal = self.signal
        times, values = self._times(trace), self.converted(raw)
        return Series(signal.name, signal.observed, times, values, length, own_clock, trace.origin)

    def _times(self, trace: Trace) -> Floats:
        interval = self.stated_interval or trace.interval
        if interval is None:
            assert trace.times is not None
            return trace.times
        if not 1e-9 < interval < 1e12:
            raise InputError(f"the time between samples is {interval:g} ms, which cannot be; set `interval`")
        counts, rate = np.arange(trace.stored.size), 1 / interval
        # 3 / 10 is the double nearest to 0.3, and 3 * 0.1 is not.
        whole_rate = abs(rate - round(rate)) < 1e-12 * rate
        return trace.start + (counts / round(rate) if whole_rate else counts * interval)

    def _unpadded_length(self, raw: Floats, trace: Trace) -> int:
        length = _up_to_last(~np.isnan(raw))
        if self.signal.observed and is_voltage(self.signal.unit):
            before_zeros = _up_to_last(~np.isnan(raw) & (trace.stored != 0))
            if before_zeros == 0 and length > 1 and len(self.channel.sweeps) > 1:
                return 0
            if 0 < before_zeros < length - 1:
                last, zero = self.converted(np.array([raw[before_zeros - 1], trace.offset]))
                if abs(convert(last - zero, self.signal.unit, "mV")) > _PADDING_JUMP:
                    return before_zeros
        elif self.signal.observed and self.signal.clamp and not self.contents.is_table:
            before_zeros = _up_to_last(~np.isnan(raw) & (trace.stored != 0))
            measured = before_zeros > _PADDING_RUN and np.mean(trace.stored[:before_zeros] == 0) < 0.2
            if measured and before_zeros < length - _PADDING_RUN:
                return before_zeros
        # A row that has its own time and an empty observation is a gap, even at the end.
        gap = self.signal.observed and self.contents.is_table and trace.times is not None
        return raw.size if gap else length


def in_model_unit(values: Floats, unit: str, signal: Signal, spec: RecordingSpec) -> Floats:
    """Scale, convert, take off the junction potential, and add the offset."""
    try:
        if signal.spec.scale != 1:
            values = values * signal.spec.scale
        values = convert(values, unit, signal.unit, spec.area)
    except AreaNeeded:
        raise InputError(
            f"{signal.name} is in {unit} here, but in {signal.unit} in the model; give the membrane's area, "
            'such as `area = "1200 um^2"`, or use a model in the same kind of unit (`generic` takes nA)'
        ) from None
    except UnitError as error:
        raise InputError(
            f"{signal.name}: {error}; give the unit of its numbers as {signal.key('unit')}"
        ) from None
    offset = signal.spec.offset
    try:
        shift = amount(offset, signal.unit, spec.area) if isinstance(offset, str) else offset
    except UnitError as error:
        raise InputError(f"{signal.key('offset')}: {error}") from None
    if signal.is_potential:
        shift -= convert(spec.junction_potential, "mV", signal.unit)
    return values + shift if shift else values


def _up_to_last(marked: np.ndarray) -> int:
    return marked.size - int(np.argmax(marked[::-1])) if marked.any() else 0
