"""Catching data that would fit without complaint and mean nothing, because a unit is wrong."""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.formats.clock import SURELY_SECONDS, typical_step
from pmsossm.data.series import Feed
from pmsossm.data.units import convert, is_current, kind_of, to_milliseconds
from pmsossm.errors import InputError

OVERRIDE = "if the data are right as they are, set `check_values = false`"
_LARGEST_CURRENT = 15.0  # nA, or 20 times the model's own range if that is more
_SMALLEST_CURRENT = 0.003  # nA, if it is to move the voltage by _RESPONSE
_RESPONSE = 30.0  # mV


def check_voltage(feed: Feed) -> None:
    values, signal = _millivolts(feed), feed.signal
    if not values.size:
        return
    middle, size = float(np.median(values)), float(np.quantile(np.abs(values), 0.99))
    if abs(middle) <= 250 and 0.5 <= size <= 2000:
        return
    fix = f"correct {signal.key('unit')}, or an amplifier's gain with {signal.key('scale')}"
    for unit in ("V", "mV", "uV"):
        if -120 < convert(convert(middle, "mV", feed.unit), unit, "mV") < -20:
            fix = f'the numbers look like {unit}: set `signals.{signal.name}.unit = "{unit}"`'
    raise InputError(
        f"read in {feed.unit}, {signal.name} lies around {middle:.4g} mV, which is implausible for a "
        f"membrane potential; {fix}; {OVERRIDE}"
    )


def check_current(feed: Feed, responses: list[Feed]) -> None:
    """Judged on all sweeps, because one sweep may rightly have almost no current."""
    signal = feed.signal
    peak = max(map(abs, feed.channel.extremes() or (0.0,))) * abs(signal.spec.scale)
    if peak == 0 or not is_current(feed.unit):
        return
    verdict = ""
    if signal.observed:  # from a single channel to an oocyte
        if kind_of(feed.unit) == "current" and not 1e-6 < convert(peak, feed.unit, "nA") < 1e6:
            verdict = "implausible for a membrane"
    elif kind_of(feed.unit) == "current":
        nanoamperes = convert(peak, feed.unit, "nA")
        whole_cell = kind_of(signal.unit) == "current"
        expected = convert(signal.largest or 2.5, signal.unit, "nA") if whole_cell else 0.0
        moved = any(np.ptp(values) > _RESPONSE for values in map(_millivolts, responses) if values.size)
        if nanoamperes > (max(_LARGEST_CURRENT, 20 * expected) if whole_cell else 1e6):
            verdict = "implausibly large for a neuron"
        elif nanoamperes < 1e-6 or (nanoamperes < _SMALLEST_CURRENT and moved):
            verdict = "implausibly small to drive a neuron"
    in_model = abs(convert(peak, feed.unit, signal.unit, feed.spec.area))
    if not verdict and signal.largest and in_model > 200 * signal.largest:
        verdict = (
            f"{in_model:.4g} {signal.unit}, implausibly far beyond the model's range of {signal.largest:g}"
        )
    if verdict:
        area = " and `area`" if kind_of(feed.unit) != kind_of(signal.unit) else ""
        raise InputError(
            f"{signal.name} peaks at {peak:.4g} {feed.unit}, which is {verdict}; "
            f"check {signal.key('unit')}{area}; {OVERRIDE}"
        )


def check_clock(feed: Feed) -> None:
    trace = next(iter(feed.channel.traces), None)
    if feed.stated_interval is not None:
        if feed.stated_interval <= SURELY_SECONDS:
            raise InputError(
                f"`interval = {feed.stated_interval:g}` is implausibly short: it is in ms, not seconds; "
                f"{OVERRIDE}"
            )
    elif trace is not None and (unit := feed.contents.time_unit):
        step = trace.interval or (typical_step(trace.times) if trace.times is not None else 0.0)
        if 0 < step <= SURELY_SECONDS or (step > 9.9 and to_milliseconds(np.ones(1), unit)[0] > 1):
            raise InputError(
                f"with times in {unit}, samples are {step:.4g} ms apart, which is implausible for a "
                f"membrane potential; correct `time_unit`; {OVERRIDE}"
            )


def _millivolts(feed: Feed) -> Floats:
    """The voltage before any offset."""
    return convert(feed.channel.samples() * feed.signal.spec.scale, feed.unit, "mV")
