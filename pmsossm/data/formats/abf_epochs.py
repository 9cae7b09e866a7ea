"""One sweep's waveform from an ABF epoch table, by the rules of Axon's own file library."""

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.formats.abf_header import Epoch, Output
from pmsossm.errors import InputError

_STEP, _RAMP, _PULSES, _TRIANGLES, _COSINE, _RESISTANCE, _BIPHASIC = range(1, 8)
_HOLDING_SHARE = 64  # a sweep starts with this fraction of its length at the holding level
# What a user list may vary. From _PER_EPOCH on, each of _FIELDS has one number to an epoch.
_AFTER_TRAIN_TIME, _AFTER_TRAIN_LEVEL, OTHER_HOLDING, _PER_EPOCH = 5, 6, 8, 11
_FIELDS = ("digital", "level", "duration", "period", "width")


def waveform(output: Output, sweep: int, length: int) -> Floats:
    holding = level = first_level(output, sweep)
    at = max(length // _HOLDING_SHARE, 1)
    wave = np.full(length, holding)
    for epoch in _epochs(output, sweep):
        if epoch.duration <= 0:  # it is passed over, and its level is no start for the next
            continue
        if at + epoch.duration > length:
            raise InputError("the epochs outlast the sweep")
        wave[at : at + epoch.duration] = _shape(epoch, level, holding)
        at, level = at + epoch.duration, epoch.level
    wave[at:] = level if output.keeps_last else output.holding
    return wave


def first_level(output: Output, sweep: int) -> float:
    if output.conditioning is not None:
        time, level = output.conditioning
        parameter = output.user_list.parameter if output.user_list else None
        time = _listed(output, sweep) if parameter == _AFTER_TRAIN_TIME else time
        level = _listed(output, sweep) if parameter == _AFTER_TRAIN_LEVEL else level
        return level if time > 0 else output.holding
    before = _epochs(output, sweep - 1) if output.keeps_last and sweep else []
    return before[-1].level if before else output.holding


def _epochs(output: Output, sweep: int) -> list[Epoch]:
    """The epochs in use, with the values that they have in this sweep."""
    varied, name = _varied(output)
    epochs = []
    for number, epoch in sorted(output.epochs.items()):
        values = epoch._asdict()
        values["level"] += sweep * epoch.level_step
        values["duration"] += sweep * epoch.duration_step
        if number == varied and name != "digital":
            values[name] = _listed(output, sweep) if name == "level" else int(_listed(output, sweep))
        if epoch.kind:
            epochs.append(Epoch(**values))
    return epochs


def _varied(output: Output) -> tuple[int | None, str]:
    """The epoch and the field that the user list sets.

    The numbering depends on whether the program had room for 10 epochs or 50, which the file does not say.
    """
    if output.user_list is None or (place := output.user_list.parameter - _PER_EPOCH) < 0:
        return None, ""
    readings = {
        (place % room, _FIELDS[place // room])
        for room in (10, 50)
        if place // room < len(_FIELDS) and place % room in output.epochs and max(output.epochs) < room
    }
    if len(readings) != 1:
        raise InputError(f"a user list varies parameter {output.user_list.parameter}, which fits no epoch")
    return readings.pop()


def _listed(output: Output, sweep: int) -> float:
    assert output.user_list is not None
    try:
        values = [float(item) for item in output.user_list.text.split(",") if item.strip()]
    except ValueError:
        values = []
    if not values or not np.isfinite(values).all():
        raise InputError(f"its user list {output.user_list.text[:40]!r} is no list of numbers")
    return values[sweep % len(values) if output.user_list.repeats else min(sweep, len(values) - 1)]


def _shape(epoch: Epoch, before: float, holding: float) -> Floats | float:
    counts, rise = np.arange(epoch.duration), epoch.level - before
    if epoch.kind == _STEP:
        return epoch.level
    if epoch.kind == _RAMP:
        return np.linspace(before, epoch.level, epoch.duration + 1)[1:]
    if epoch.kind == _RESISTANCE:
        return np.where(counts < epoch.duration // 2, holding, epoch.level)
    if epoch.kind not in (_PULSES, _BIPHASIC, _TRIANGLES, _COSINE):
        raise InputError(f"an epoch is of the unknown type {epoch.kind}")
    period, width = epoch.period, epoch.width
    if period <= 0 or width < 0:
        raise InputError("a train has no period")
    phase = counts % period
    if epoch.kind == _COSINE:
        share = (1 - np.cos(2 * np.pi * phase / period)) / 2
    elif epoch.kind == _TRIANGLES:
        share = np.where(phase < width, phase / max(width, 1), (period - phase) / max(period - width, 1))
    else:
        share = np.where(phase < width, 1.0, 0.0)
        if epoch.kind == _BIPHASIC:
            share[phase >= width // 2] *= -1
    # A pulse or a cycle that would be cut off is not begun.
    needed = width if epoch.kind in (_PULSES, _BIPHASIC) else period
    share[counts - phase + min(needed, period) > epoch.duration] = 0
    return before + rise * share
