"""Turning a file's column or variable of times into milliseconds."""

from collections.abc import Callable, Sequence

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.contents import Contents, as_floats
from pmsossm.data.spec import RecordingSpec
from pmsossm.data.units import UnitError, to_milliseconds
from pmsossm.errors import InputError

# Read as ms, a step this short would mean sampling at 2 MHz or more.
SURELY_SECONDS = 5.01e-4


def settle_time_unit(
    stated: str | None, step: float, spec: RecordingSpec, contents: Contents, longest: float = SURELY_SECONDS
) -> str | None:
    """The unit of times `step` apart. If it is not certain, None, and `contents.untimed` says why."""
    unit = spec.time_unit or stated
    if not unit and 0 < step <= longest:
        contents.notes.append(f"the times have no unit; a step of {step:.6g} can only be in seconds")
        unit = "s"
    if not unit:
        contents.untimed = (
            f'the times have no unit, and are {step:.6g} apart; set `time_unit = "ms"` or `"s"`, '
            "or give the time between samples as `interval` (ms)"
        )
        return None
    try:
        to_milliseconds(np.ones(1), unit)
    except UnitError:
        contents.untimed = f'\'{unit}\' is not a unit of time; set `time_unit`, such as "ms" or "s"'
        return None
    contents.time_unit = unit
    return unit


def typical_step(times: Floats) -> float:
    steps = np.diff(times[:10_000])
    steps = steps[steps > 0]
    return float(np.median(steps)) if steps.size else 0.0


def unpadded_length(times: Floats) -> int:
    """How many times stand before any NaN or zeros that fill the end."""
    real = np.flatnonzero(np.isfinite(times) & (times != 0))
    length = int(real[-1]) + 1 if real.size else 0
    runs_up_to_zero = length < times.size and times[length] == 0 and (length == 0 or times[length - 1] < 0)
    return length + int(runs_up_to_zero)


def check_increasing(times: Floats, locate: Callable[[int], str], signals: Sequence[np.ndarray] = ()) -> None:
    """Refuse times that are missing or out of order. `locate` words a sample's place.

    A time may be repeated only where `signals` show that it marks a jump.
    """
    if not np.isfinite(times).all():
        raise InputError(f"{locate(int(np.argmin(np.isfinite(times))))}: the time is missing or infinite")
    steps = np.diff(times)
    repeats = np.flatnonzero(steps == 0)
    wrong = np.flatnonzero(steps < 0 if repeats.size and _are_jumps(repeats, signals) else steps <= 0)
    if wrong.size:
        index = int(wrong[0]) + 1
        raise InputError(
            f"{locate(index)}: times must increase, but {times[index]:.12g} follows {times[index - 1]:.12g}"
        )


def _are_jumps(repeats: np.ndarray, signals: Sequence[np.ndarray]) -> bool:
    """Simulators write a row on each side of a jump. Rounding repeats times too, but all the time."""
    changes = [np.abs(np.diff(as_floats(values))) > 0 for values in signals]
    if not changes:
        return False
    if repeats.size <= min(max(2, 0.001 * changes[0].size), 0.2 * changes[0].size):
        return True
    busiest = max(changes, key=np.count_nonzero)
    if busiest.any() and not busiest[repeats].any():
        return True
    # With noise, each row is a measurement of its own. Then another signal must jump at every repeat.
    return any(each[repeats].all() and each.mean() < 0.5 for each in changes)


def single_precision(value: float) -> float:
    """The decimal that a 32-bit float stands for: 0.1, not 0.10000000149."""
    return float(str(np.float32(value))) if np.float32(value) == np.float64(value) else float(value)
