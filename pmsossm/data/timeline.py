"""Putting one sweep's signals on one time axis: padding, the window, other rates, and resampling."""

from dataclasses import dataclass, replace

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.artefacts import step_times
from pmsossm.data.formats.clock import typical_step
from pmsossm.data.spec import RecordingSpec
from pmsossm.errors import InputError

_SLACK = 1e-3  # of a step: times closer than this are the same time


@dataclass(frozen=True)
class Series:
    """One signal in one sweep, in the model's unit."""

    name: str
    observed: bool
    times: Floats
    values: Floats
    length: int  # without padding
    own_clock: bool  # the file gave the times, so a signal may outlast another without a mistake
    origin: float | None = None  # ms to add to `times`, on a clock that other signals may share

    @property
    def step(self) -> float:
        return typical_step(self.times)

    @property
    def end(self) -> float:
        """Where the last sample stops holding."""
        return float(self.times[-1]) + (
            float(self.times[-1] - self.times[-2]) if self.times.size > 1 else 0.0
        )

    def part(self, kept: slice) -> "Series":
        return replace(self, times=self.times[kept], values=self.values[kept])


def align(series: list[Series], spec: RecordingSpec) -> tuple[Floats, dict[str, Floats]]:
    """The times to use, and every signal at those times."""
    series = _on_one_clock(series)
    _refuse_unequal_lengths(series, spec)
    if spec.padding == "trim":
        series = _trimmed(series)
    leading = [each for each in series if each.observed] or series
    time = _merged([each.times for each in leading], _SLACK * leading[0].step)
    if not time.size:
        raise InputError(
            'the sweep holds only padding; leave it out with `sweeps`, or set `padding = "keep"`'
        )
    slack = _SLACK * typical_step(time)
    time = _windowed(time, spec.window, slack)
    end = float(time[-1]) + (float(time[-1] - time[-2]) if time.size > 1 else 0.0)
    if spec.resample is not None:
        time = _thinned(time, spec.resample, slack)
    return time, {
        each.name: _picked(each, time, slack) if each.observed else _averaged(each, time, end, slack)
        for each in series
    }


def blanked(series: list[Series], commands: list[str], duration: float) -> list[Series]:
    """With gaps in the observations for `duration` after each step of the named inputs."""
    series = _on_one_clock(series)
    steps = [step_times(each.times, each.values, each.step) for each in series if each.name in commands]
    onsets = np.sort(np.concatenate([[-np.inf], *steps]))

    def with_gaps(each: Series) -> Series:
        times = each.times + _SLACK * each.step
        since = times - onsets[np.searchsorted(onsets, times, side="right") - 1]
        return replace(each, values=np.where(since < duration, np.nan, each.values))

    return [with_gaps(each) if each.observed else each for each in series]


def _on_one_clock(series: list[Series]) -> list[Series]:
    """Signals that start together start at 0. Otherwise each starts when its file says."""
    timed = [each for each in series if each.own_clock]
    if all(each.origin is None for each in timed):
        return series
    starts = [(each.origin or 0.0) + float(each.times[0]) for each in timed]
    # One converter takes the channels in turn, so a lag below one sample is no lag.
    together = np.ptp(starts) < (1 - _SLACK) * min(each.step for each in timed)
    if together and all(each.origin is not None for each in timed):
        return [replace(each, origin=None) for each in series]
    lead = next((each for each in timed if each.observed), timed[0])
    first = (lead.origin or 0.0) + float(lead.times[0])

    def moved(each: Series) -> Series:
        shift = each.origin or 0.0
        # A stimulus that was played again keeps its own clock, which ends before the response begins.
        replayed = not (each.observed or shift or each.times[0]) and each.end <= first
        if not each.own_clock or (replayed and np.isclose(each.end, lead.end - lead.times[0], rtol=0.01)):
            shift = first
        elif together:
            shift = first - float(each.times[0])
        return replace(each, times=np.round(each.times + shift, 9) if shift else each.times, origin=None)

    return list(map(moved, series))


def _refuse_unequal_lengths(series: list[Series], spec: RecordingSpec) -> None:
    """Files without times line up only by their lengths, so a difference means a wrong file or rate."""
    blind = [each for each in series if not each.own_clock]
    if len(blind) < 2:
        return
    short, long = min(blind, key=lambda each: each.end), max(blind, key=lambda each: each.end)
    within_both = spec.window is not None and spec.window[1] <= short.end + _SLACK * short.step
    if long.end - short.end > (1 + _SLACK) * max(short.step, long.step) and not within_both:
        raise InputError(
            f"{short.name} lasts {short.end:.10g} ms ({short.times.size:,} samples), but {long.name} lasts "
            f"{long.end:.10g} ms ({long.times.size:,}); if their rates differ, set "
            f"`signals.{short.name}.interval`; to use the part that both cover, set `window`"
        )


def _trimmed(series: list[Series]) -> list[Series]:
    """End the sweep where the last observation's padding starts, or the first input's."""

    def end(each: Series) -> float:
        return float(each.times[each.length]) if each.length < each.times.size else np.inf

    observed = max((end(each) for each in series if each.observed), default=np.inf)
    inputs = min((end(each) for each in series if not each.observed), default=np.inf)
    # An input that stops while data go on is a hole in the input, to be reported, not padding.
    data_go_on = any(
        np.isfinite(each.values[np.searchsorted(each.times, inputs) : each.length]).any()
        for each in series
        if each.observed
    )
    stop = observed if data_go_on else min(observed, inputs)
    return [
        each.part(slice(min(each.length, int(np.searchsorted(each.times, stop)))))
        if each.observed or not any(other.observed for other in series)
        else each.part(slice(max(each.length, 1)))
        for each in series
    ]


def _merged(axes: list[Floats], slack: float) -> Floats:
    if all(np.array_equal(axis, axes[0]) for axis in axes[1:]):
        return axes[0]
    time = np.unique(np.concatenate(axes))
    return time[np.diff(time, prepend=-np.inf) > slack]


def _windowed(time: Floats, window: tuple[float, float] | None, slack: float) -> Floats:
    first, last = (0, time.size) if window is None else np.searchsorted(time, np.array(window) - slack)
    if last - first < 2 and window is not None:
        raise InputError(
            f"`window = [{window[0]:.10g}, {window[1]:.10g}]` holds fewer than two samples; "
            f"the sweep runs from {time[0]:.10g} to {time[-1]:.10g} ms"
        )
    return time[first:last]


def _thinned(time: Floats, spacing: float, slack: float) -> Floats:
    """The first sample at or after each multiple of `spacing`. Observations are never interpolated."""
    if time.size < 2 or spacing <= np.diff(time).min():
        return time
    slots = np.floor((time - time[0] + slack) / spacing)
    kept = time[np.diff(slots, prepend=-1) > 0]
    if kept.size < 2:
        raise InputError(f"`resample = {spacing:g}` (ms) leaves one sample of {time[-1] - time[0]:.10g} ms")
    return kept


def _picked(series: Series, time: Floats, slack: float) -> Floats:
    if not series.times.size:
        return np.full(time.size, np.nan)
    at = np.minimum(np.searchsorted(series.times, time - slack), series.times.size - 1)
    values = np.where(np.abs(series.times[at] - time) <= slack, series.values[at], np.nan)
    if np.isinf(values).any():
        raise InputError(
            f"{series.name} is infinite at {time[np.argmax(np.isinf(values))]:.10g} ms; "
            "write nan for a gap, or leave that part out with `window`"
        )
    return values


def _averaged(series: Series, time: Floats, end: float, slack: float) -> Floats:
    """The input's mean from each time to the next, so that the same charge goes in."""
    times = series.times
    if times[0] > time[0] + slack or series.end < time[-1] - slack:
        raise InputError(
            f"the input {series.name} covers {times[0]:.10g} to {series.end:.10g} ms, but the data run from "
            f"{time[0]:.10g} to {time[-1]:.10g} ms; use the part that both cover with `window`"
        )
    # Cut the axis wherever either clock ticks; the input is constant on each piece.
    inside = times[np.searchsorted(times, time[0] + slack) : np.searchsorted(times, end - slack)]
    if np.array_equal(inside, time[1:]):
        edges = time
    else:
        following = np.minimum(np.searchsorted(time, inside - slack), time.size - 1)
        edges = np.union1d(time, inside[np.abs(time[following] - inside) > slack])
    pieces = series.values[np.searchsorted(times, edges + slack, side="right") - 1]
    if not np.isfinite(pieces).all():
        when = edges[np.argmin(np.isfinite(pieces))]
        raise InputError(
            f"the input {series.name} is missing or infinite at {when:.10g} ms; "
            "only an observation may have gaps, so fill it in, or leave that part out with `window`"
        )
    if edges.size == time.size:
        return pieces
    starts, widths = np.searchsorted(edges, time), np.diff(edges, append=end)
    # Averaging the departures from each first value keeps a constant stretch exactly constant.
    departures = pieces - np.repeat(pieces[starts], np.diff(starts, append=edges.size))
    return pieces[starts] + np.add.reduceat(departures * widths, starts) / np.add.reduceat(widths, starts)
