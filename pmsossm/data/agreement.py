"""How two channels relate: whether one is a copy of the other, or a cell's response to it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.contents import Channel, Trace
from pmsossm.data.formats.clock import typical_step
from pmsossm.data.units import convert, is_voltage, kind_of

_SIZE_TOLERANCE = 1.18  # gains go wrong by a factor of 2 at least, and a filter takes a little off pulses
_SIGNIFICANT = 4.0  # standard errors
_USUAL_UNITS = {"voltage": "mV", "current": "pA", "current density": "uA/cm^2"}


class Line(NamedTuple):
    """A recorded channel regressed on a command, in mV and pA."""

    slope: float
    offset: float
    correlation: float

    @property
    def follows(self) -> bool:
        return abs(self.correlation) > 0.5

    @property
    def agrees(self) -> bool:
        return self.follows and 1 / _SIZE_TOLERANCE < self.slope < _SIZE_TOLERANCE


class Response(NamedTuple):
    size: float  # comparable between channels, for one stimulus
    is_clear: bool


def step_of(trace: Trace) -> float:
    """In ms; a usual value where the file does not say."""
    return trace.interval or (0.0 if trace.times is None else typical_step(trace.times)) or 0.1


def varies(channel: Channel) -> bool:
    least, most = channel.extremes() or (0, 0)
    return least < most


def rests_like_a_cell(channel: Channel) -> bool:
    values = channel.samples()
    return values.size > 0 and -130 < convert(float(np.median(values)), channel.unit or "", "mV") < -10


def usual_factor(unit: str | None) -> float:
    """From `unit` to mV or pA."""
    usual = _USUAL_UNITS.get(kind_of(unit) or "")
    return float(convert(1.0, unit or "", usual)) if usual else 1.0


def side_by_side(one: Channel, other: Channel, span: float) -> Iterator[tuple[int, Floats, Floats]]:
    """Each sweep that both have on one clock, in blocks of `span` ms: sweep, blocks x samples twice."""
    others = other.sweeps * len(one.sweeps) if len(other.sweeps) == 1 else other.sweeps
    for sweep, (a, b) in enumerate(zip(one.sweeps, others, strict=False)):
        if (
            a is None
            or b is None
            or a.stored.size != b.stored.size
            or (a.start, a.origin) != (b.start, b.origin)
        ):
            continue
        block = max(round(span / step_of(a)), 1)
        if count := a.stored.size // block:
            first, second = (
                trace.values()[: count * block].reshape(count, block) * usual_factor(channel.unit)
                for trace, channel in ((a, one), (b, other))
            )
            yield sweep, first, second


def regression(recorded: Channel, command: Channel) -> Line | None:
    """None if the two cannot be compared, or the command never changes."""
    pairs = [(got.mean(axis=1), told.mean(axis=1)) for _, got, told in side_by_side(recorded, command, 1.0)]
    got, told = _finite(pairs)
    if told.size < 3 or np.ptp(told) <= 1e-9 * np.abs(told).max():
        return None
    slope = float(np.cov(got, told)[0, 1] / told.var(ddof=1))
    correlation = slope * told.std() / got.std() if np.ptp(got) else 0.0
    return Line(slope, float(np.median(got - slope * told)), float(correlation))


def stray_sweeps(recorded: Channel, command: Channel, line: Line) -> list[int]:
    """The sweeps in which a channel that otherwise follows the command leaves it for 15 ms or more."""
    least, most = command.extremes() or (0, 0)
    limit = 0.2 * abs(line.slope) * (most - least) * usual_factor(command.unit)
    strays = []
    for sweep, got, told in side_by_side(recorded, command, 5.0):
        errors = np.median(got - line.slope * told, axis=1)
        away = np.abs(errors - line.offset) > limit
        if (away[2:] & away[1:-1] & away[:-2]).any():
            strays.append(sweep)
    return strays


def is_held_by(voltage: Channel, command: Channel) -> bool:
    """Whether a voltage is the command's copy, but for any holding level that the amplifier adds."""
    if not is_voltage(command.unit) or not is_voltage(voltage.unit):
        return False
    errors = [(got - told).ravel() for _, got, told in side_by_side(voltage, command, 0.0)]
    errors = [each[np.isfinite(each)] for each in errors if np.isfinite(each).any()]
    if not errors:
        return False
    least, most = command.extremes() or (0, 0)
    if all(np.quantile(np.abs(each), 0.98) < 2 for each in errors):
        return True
    added = np.median(errors[0])
    line = regression(voltage, command) if (most - least) * usual_factor(command.unit) > 4 else None
    close = all(np.quantile(np.abs(each - added), 0.98) < 2 for each in errors)
    return close and line is not None and line.agrees and line.correlation > 0.95


def response(answer: Channel, stimulus: Channel) -> Response | None:
    """How far `answer` moves when `stimulus` does. Changes are compared, because levels drift."""
    slopes, bends = [], []
    span = min([2.0, *(trace.stored.size * step_of(trace) / 100 for trace in answer.traces)])
    for _, got, told in side_by_side(answer, stimulus, span):
        got, told = got.mean(axis=1), told.mean(axis=1)
        moved, pushed = got[2:] - got[:-2], told[1:-1] - told[:-2]
        slopes.append((moved, pushed))
        bends.append((moved[2:] - moved[:-2], pushed[2:]))  # for a sweep too short to come to rest
    by_slope, by_bend = _projection(*_finite(slopes)), _projection(*_finite(bends))
    return by_slope and Response(by_slope.size, by_slope.is_clear or bool(by_bend and by_bend.is_clear))


def _projection(moved: Floats, pushed: Floats) -> Response | None:
    if not pushed.any():
        return None
    size = abs(float(moved @ pushed / np.linalg.norm(pushed)))
    spread = 1.4826 * float(np.median(np.abs(moved)))  # a standard deviation that spikes do not inflate
    return Response(size, size > _SIGNIFICANT * spread)


def _finite(pairs: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    one, other = (np.concatenate([np.empty(0), *(pair[side] for pair in pairs)]) for side in (0, 1))
    kept = np.isfinite(one) & np.isfinite(other)
    return one[kept], other[kept]
