"""Recognising voltage clamp in a file that holds both a voltage and a current."""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.plausibility import OVERRIDE
from pmsossm.data.series import Feed
from pmsossm.data.timeline import Series
from pmsossm.data.units import convert, is_voltage, kind_of
from pmsossm.errors import InputError

_JUMP = 4.0  # mV within a millisecond


def check_command(voltage: Feed) -> None:
    """A voltage that follows a voltage command is clamped, whatever the command's shape."""
    for command in voltage.contents.channels:
        if not (command.command and is_voltage(command.unit)):
            continue
        errors = [
            convert(told.values(), command.unit or "", "mV") - convert(got.values(), voltage.unit, "mV")
            for told, got in zip(command.traces, voltage.channel.traces, strict=False)
            if told.stored.size == got.stored.size
        ]
        if errors and all(np.quantile(np.abs(error), 0.98) < 2 for error in errors):
            raise _refusal(f"channel {voltage.channel} follows the voltage command {command}")


def check_shape(voltage: Series, voltage_unit: str, current: Series, current_unit: str) -> None:
    step, length = voltage.step, min(voltage.length, current.length)
    if not 0 < step <= 1 or voltage.times.size != current.times.size or length < 20:
        return
    v, i = convert(voltage.values[:length], voltage_unit, "mV"), current.values[:length]
    if (at := _charging_step(v, i, step)) is not None:
        raise _refusal(
            f"at {voltage.times[at]:.6g} ms {voltage.name} steps and stays flat, "
            f"while {current.name} has a transient"
        )
    if (
        np.mean(np.diff(v) == 0) > 0.98
        and np.abs(np.diff(v)).max() > _JUMP
        and np.mean(np.diff(i) != 0) > 0.5
    ):
        raise _refusal(f"{voltage.name} is made of exact steps, like a command, and {current.name} is not")
    if kind_of(current_unit) == "current" and _is_held(v, convert(i, current_unit, "nA"), step):
        raise _refusal(f"{voltage.name} stays still while {current.name} changes")


def _refusal(evidence: str) -> InputError:
    return InputError(f"this looks like voltage clamp, and a fit needs current clamp: {evidence}; {OVERRIDE}")


def _charging_step(v: Floats, i: Floats, step: float) -> int | None:
    """Where the voltage steps between flat levels, and the current overshoots to charge the membrane.

    An unbalanced electrode makes voltage steps too, but its current stays square.
    """
    edge, hold = max(round(1 / step), 2), max(round(8 / step), 8)
    jumps = np.flatnonzero(np.abs(v[edge:] - v[:-edge]) > _JUMP)
    for at in jumps[np.diff(jumps, prepend=-hold) > edge][:200]:
        before, after = slice(at - hold, at), slice(at + 2 * edge, at + 2 * edge + hold)
        if at < hold or after.stop > v.size:
            continue
        rise = v[after].mean() - v[before].mean()
        flat = max(v[before].std(), v[after].std()) < 0.05 * abs(rise)
        if not (abs(rise) > _JUMP and flat and np.ptp(v[at : after.stop]) < 1.5 * abs(rise)):
            continue
        charging = np.sign(rise) * i[at : after.stop]
        levels = np.sign(rise) * i[before].mean(), charging[-hold // 4 :].mean()
        overshoot = charging.max() - max(levels)
        decays = np.unique(charging).size > min(hold, 20)  # a brief square pulse has few levels
        if decays and overshoot > max(10 * i[before].std(), 0.5 * abs(levels[1] - levels[0])):
            return int(at + edge)
    return None


def _is_held(millivolts: Floats, nanoamperes: Floats, step: float) -> bool:
    """Whether slow changes of the current meet less than 2 megohms, which no patched cell shows."""
    block = round(20 / step)
    if millivolts.size < 10 * block:
        return False
    v, i = (
        np.ptp(values[: values.size // block * block].reshape(-1, block).mean(axis=1))
        for values in (millivolts, nanoamperes)
    )
    return bool(i > 0.03 and v < min(0.5, 2 * i))
