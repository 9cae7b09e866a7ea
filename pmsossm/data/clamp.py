"""Telling current clamp from voltage clamp, by what a file states, by its commands and by its shapes."""

from typing import NamedTuple

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.agreement import is_held_by, regression, rests_like_a_cell, varies
from pmsossm.data.artefacts import spike_windows
from pmsossm.data.contents import Channel, Clamp, Contents
from pmsossm.data.timeline import Series
from pmsossm.data.units import convert, is_current, is_voltage, kind_of
from pmsossm.errors import InputError

_JUMP = 4.0  # mV within a millisecond
_NEEDS = {
    "current": "takes a current and observes a voltage; for voltage clamp, use one that takes the voltage",
    "voltage": "takes a voltage and observes a current; for current clamp, use one that takes the current",
}


class OtherClamp(InputError):
    """The recording's clamp is not the model's."""


class Evidence(NamedTuple):
    clamp: Clamp
    reason: str

    def against(self, wanted: Clamp) -> str:
        return f"this looks like {self.clamp} clamp: {self.reason}; but the model {_NEEDS[wanted]}"


def of_file(contents: Contents) -> Evidence | None:
    """The clamp of a file that has only one kind."""
    recorded = [each for each in contents.channels if not each.command]
    if len(stated := {each.clamp for each in recorded if each.clamp}) == 1:
        return Evidence(stated.pop(), "the file says so")
    voltages = [each for each in recorded if is_voltage(each.unit)]
    currents = [each for each in recorded if is_current(each.unit)]
    commands = [each for each in contents.channels if each.command]
    holding = [each for each in commands if is_voltage(each.unit)]
    injecting = [each for each in commands if is_current(each.unit)]
    free = [each for each in voltages if not any(is_held_by(each, command) for command in holding)]
    if holding and currents and not any(map(rests_like_a_cell, free)) and (not free or free != voltages):
        return Evidence("voltage", f"it records a current, under the voltage command {holding[0]}")
    if injecting and voltages and not holding:
        return Evidence("current", f"it records a voltage, under the current command {injecting[0]}")
    return None


def of_channels(
    wanted: Clamp, cell: Channel, stimulus: Channel | None, contents: Contents
) -> Evidence | None:
    """What the channel taken for the cell's response, and the other channels of its file, say."""
    other: Clamp = "voltage" if wanted == "current" else "current"
    if cell.clamp:
        return Evidence(cell.clamp, f"the file says so of channel {cell}")
    commands = [each for each in contents.channels if each.command]
    for command in commands:
        if wanted == "current" and is_held_by(cell, command):
            return Evidence(other, f"channel {cell} follows the voltage command {command}")
        if wanted == "voltage" and is_current(command.unit):
            line = regression(cell, command)
            if cell is command or (line and line.agrees):
                return Evidence(other, f"channel {cell} follows the current command {command}")
    if wanted == "current" or stimulus is None:
        return None
    voltages = [each for each in contents.channels if not each.command and is_voltage(each.unit)]
    injecting = [each for each in commands if is_current(each.unit) and (each.problem or varies(each))]
    if not stimulus.command:
        if injecting and stimulus in voltages:
            return Evidence(other, f"channel {stimulus} is a recorded voltage, and {injecting[0]} a current")
        return None
    # An output keeps its label of mV when the amplifier is switched to current clamp.
    free = [each for each in voltages if rests_like_a_cell(each) and not is_held_by(each, stimulus)]
    if free and free == voltages and not injecting and not stimulus.problem:
        return Evidence(other, f"the voltage {free[0]} does not follow the command {stimulus}")
    return Evidence(wanted, "the voltage is a command")


def of_shapes(voltage: Series, voltage_unit: str, current: Series, current_unit: str) -> Evidence | None:
    """What one sweep says. Both clamps obey one equation, so the imposed signal shows by being regular."""
    step, length = voltage.step, min(voltage.length, current.length)
    if voltage.times.size != current.times.size or length < 8:
        return None
    if not (is_voltage(voltage_unit) and is_current(current_unit)):
        return None
    v, i = convert(voltage.values[:length], voltage_unit, "mV"), current.values[:length]
    still_v, still_i = (_share_unchanged(values) for values in (v, i))
    dense = 0 < step <= 1 and length >= 20
    if dense and (at := _charging_step(v, i, step)) is not None:
        where = f"at {voltage.times[at]:.6g} ms {voltage.name} steps and stays flat"
        return Evidence("voltage", f"{where}, while {current.name} has a transient")
    if dense and has_exact_step(v) and still_i < 0.9:
        reason = f"{voltage.name} has exact steps, like a command, and {current.name} has not"
        return Evidence("voltage", reason)
    if still_i > 0.7 and 1 - still_v > 3 * (1 - still_i) and not has_exact_step(v):
        reason = f"{current.name} is made of exact steps, like a command, and {voltage.name} is not"
        return Evidence("current", reason)
    if not dense:
        return None
    if stays_still(voltage, voltage_unit, current, current_unit):
        reason = f"{voltage.name} stays still while {current.name} changes (unless that is another cell's)"
        return Evidence("voltage", reason)
    if (at := _charging_curve(v, i, step)) is not None:
        where = f"at {voltage.times[at]:.6g} ms {current.name} steps and stays flat"
        return Evidence("current", f"{where}, while {voltage.name} follows slowly")
    if not is_designed(v) and _fires_unopposed(v, i, step):
        return Evidence("current", f"{voltage.name} has action potentials that {current.name} does not drive")
    return None


def is_designed(values: Floats) -> bool:
    """Whether a signal has a stretch without any noise, as a command has and a measurement has not."""
    changes = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    return bool(np.diff(changes).max(initial=0) >= np.clip(values.size // 10, 10, 200))


def has_exact_step(v: Floats) -> bool:
    changes = np.flatnonzero(np.diff(v) != 0)
    lasted = np.diff(changes, prepend=-1, append=v.size - 1) >= 10
    return bool((lasted[:-1] & lasted[1:] & (np.abs(np.diff(v)[changes]) > _JUMP)).any())


def _share_unchanged(values: Floats) -> float:
    changes = np.diff(values[np.isfinite(values)])
    return float(np.mean(changes == 0)) if changes.size else np.nan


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


def stays_still(voltage: Series, voltage_unit: str, current: Series, current_unit: str) -> bool:
    """Whether slow changes of the current meet less than 2 megohms, which no patched cell shows."""
    length = min(voltage.length, current.length)
    if kind_of(current_unit) != "current" or voltage.times.size != current.times.size or not voltage.step:
        return False
    block = round(20 / voltage.step)
    if block < 20 or length < 10 * block:
        return False
    millivolts = convert(voltage.values[:length], voltage_unit, "mV")
    nanoamperes = convert(current.values[:length], current_unit, "nA")
    v, i = (
        np.ptp(values[: values.size // block * block].reshape(-1, block).mean(axis=1))
        for values in (millivolts, nanoamperes)
    )
    return bool(i > 0.03 and v < min(0.5, 2 * i))


def _charging_curve(v: Floats, i: Floats, step: float) -> int | None:
    """Where the current steps between flat levels, and the voltage goes on moving the same way after it.

    The corner of a voltage ramp looks the same, but a ramp does not slow down.
    """
    edge, hold = max(round(1 / step), 2), max(round(12 / step), 12)
    changes = np.abs(i[edge:] - i[:-edge])
    if not np.isfinite(changes).any():
        return None
    jumps = np.flatnonzero(changes > 8 * np.nanmedian(changes))
    for at in jumps[np.diff(jumps, prepend=-hold) > edge][:200]:
        before, after = slice(at - hold, at), slice(at + 2 * edge, at + 2 * edge + hold)
        if at < hold or after.stop > v.size:
            continue
        rise = i[after].mean() - i[before].mean()
        first, middle, last = (np.sign(rise) * part.mean() for part in np.array_split(v[after], 3))
        flat = max(i[before].std(), i[after].std()) < 0.15 * abs(rise)
        if flat and last - first > max(0.3, 5 * v[before].std()) and last - middle < 0.97 * (middle - first):
            return int(at + edge)
    return None


def _fires_unopposed(v: Floats, i: Floats, step: float) -> bool:
    """Imposing an action potential takes a current far larger than any between them."""
    during = np.zeros(v.size, bool)
    for window in spike_windows(v, step):
        during[window] = True
    if not during.any() or during.all() or not np.isfinite(i).all():
        return False
    return bool(np.ptp(i[during]) < 1.5 * np.ptp(i[~during]))
