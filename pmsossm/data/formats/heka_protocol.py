"""A sweep's command, rebuilt from the segments of PatchMaster's pulse generator.

The places are those of HEKA's description of the .pgf file. Levels are in V or nA, and times in s.
"""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.formats.heka_tree import Node
from pmsossm.errors import InputError

_SCALED, _RELATIVE, _TEMPLATE = 1, 2, 4  # flags of an output
_CONSTANT, _RAMP, _CONTINUOUS = 0, 1, 2
_OTHER_SHAPES = {3: "a sine wave", 4: "a square wave", 5: "a chirp"}
_INCREASE, _DECREASE, _ALTERNATE = 0, 1, 4
_STORED, _FROM_HOLDING = 1, 1


def unit_of(output: Node) -> str | None:
    """None for an output that drives no amplifier, such as a trigger."""
    return {"V": "V", "A": "nA"}.get(output.text(40, 8)) if output.one("H", 76) & _SCALED else None


def bias_of(output: Node) -> float:
    """The holding current that `waveform` leaves out, because the protocol is stated relative to it."""
    return float(output.one("d", 48)) if unit_of(output) == "nA" and output.one("H", 76) & _RELATIVE else 0.0


def waveform(stimulation: Node, output: Node, sweep: int, duration: float) -> tuple[Floats, float]:
    """The command over a sweep that lasted `duration`, and the time between its samples."""
    flags, interval, count = output.one("H", 76), stimulation.one("d", 112), stimulation.one("i", 144)
    if flags & _TEMPLATE:
        raise InputError("it was played from a template file")
    if not 0 < interval <= duration < 1e9 * interval:
        raise InputError("its protocol has no valid sampling interval")
    before = holding = output.one("d", 48) - bias_of(output)
    size = round(duration / interval)
    wave, at, last_shape = np.empty(size), 0, _CONSTANT
    for segment in output.children:
        length = round(_value(segment, 7, 36, sweep, count) / interval)
        if length <= 0:
            continue
        level = holding
        if segment.one("i", 16) != _FROM_HOLDING:
            level = _value(segment, 6, 8, sweep, count) + (holding if flags & _RELATIVE else 0.0)
        if segment.one("B", 5) == _STORED:
            last_shape = segment.one("B", 4)
            if last_shape not in (_CONSTANT, _RAMP, _CONTINUOUS):
                raise InputError(f"its protocol has {_OTHER_SHAPES.get(last_shape, 'an unknown segment')}")
            part = wave[at : at + length]
            share = np.arange(1, part.size + 1) / length
            part[:] = before + (level - before) * share if last_shape == _RAMP else level
            at += length
        before = level
    # A sweep may be stopped early. But if storing began late, what is missing is its start.
    slack = len(output.children)  # each segment is rounded to whole samples
    starts_late = stimulation.one("i", 100) > 1 or stimulation.one("d", 104) > 0
    if (at < size - slack and last_shape != _CONTINUOUS) or (at > size + slack and starts_late):
        raise InputError(f"its protocol lasts {at * interval:.6g} s, and the sweep {duration:.6g} s")
    wave[at:] = before
    return wave, interval


def _value(segment: Node, mode_at: int, at: int, sweep: int, count: int) -> float:
    """A level or a duration. Each is stored as a value, its source, a factor and an increment."""
    first, factor, increment = segment.one("d", at), segment.one("d", at + 12), segment.one("d", at + 20)
    if segment.one("i", at + 8):
        raise InputError("its protocol takes a value from a parameter")
    if increment == 0 and factor == 1:
        return float(first)
    steps = {
        _INCREASE: sweep,
        _DECREASE: count - 1 - sweep,
        _ALTERNATE: count - 1 - sweep // 2 if sweep % 2 else sweep // 2,
    }.get(segment.one("B", mode_at))
    if steps is None or factor != 1:
        raise InputError("its protocol has interleaved or logarithmic increments")
    return float(first + steps * increment)
