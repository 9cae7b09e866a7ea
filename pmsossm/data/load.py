"""From a `[[recordings]]` table, or from arrays, to recordings in the model's names and units."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pmsossm.arrays import Floats
from pmsossm.data.checks import leaks
from pmsossm.data.feeds import at, feeds_of, path_of, read_sweep, sweeps_to_read, time_file, warnings_of
from pmsossm.data.formats.clock import check_increasing, typical_step
from pmsossm.data.recording import Recording
from pmsossm.data.series import Feed, in_model_unit
from pmsossm.data.signals import Signal, clamp_of
from pmsossm.data.spec import RecordingSpec, SignalSpec
from pmsossm.data.units import UnitError, square_metres
from pmsossm.errors import InputError, did_you_mean
from pmsossm.model.definition import Model
from pmsossm.model.groups import GROUP, SHARED, groups_of


def files_of(spec: RecordingSpec, folder: Path) -> list[Path]:
    """The files that `spec` names, each once."""
    names = [spec.file, *(signal.file for signal in spec.signals.values()), time_file(spec, folder)]
    return list(dict.fromkeys(path_of(name, folder) for name in names if name is not None))


def load_recordings(
    spec: RecordingSpec, model: Model, folder: Path, place: str, *, need_observations: bool = True
) -> list[Recording]:
    """One recording to a sweep. `place` starts every message, such as "run.toml: recordings[0]".

    Without `need_observations`, an observation that the files lack is all NaN.
    """
    with at(place), np.errstate(all="ignore"):  # what overflows is refused as infinite
        if groups := groups_of(model):
            number = SignalSpec(value=_number_of(spec.group, groups.names))
            spec = spec.model_copy(update={"signals": {**spec.signals, GROUP: number}})
        signals = _signals(spec, model, need_observations)
        feeds = feeds_of(signals, spec, folder)
        constants = _constants(signals, feeds, spec, model)
        warnings = warnings_of(feeds, spec)
        sweeps = sweeps_to_read(feeds, spec, warnings)
        leaking = leaks(feeds) if spec.check_values else []
        lead = next((feed for feed in feeds if feed.signal.observed), feeds[0])
        count = max(len(feed.channel.sweeps) for feed in feeds)
        rig = {"filter cutoff": lead.channel.cutoff} if lead.channel.cutoff else {}
        recordings = []
        for sweep in sweeps:
            source = lead.file if count == 1 else f"{lead.file}, sweep {sweep}"
            with at(source):
                time, values, doubts = read_sweep(feeds, sweep, spec, leaking)
                warnings += doubts
                if spec.resample is not None and typical_step(time) > 1.5 * spec.resample:
                    warnings.append(
                        f"{lead.file}: `resample = {spec.resample:g}` is finer than the recording, "
                        f"whose samples stay {typical_step(time):.4g} ms apart"
                    )
                values |= {name: np.full(time.size, value) for name, value in constants.items()}
                recording = _recording(model, time, values, source, tuple(dict.fromkeys(warnings)))
                if need_observations and all(
                    np.isnan(each).all() for each in recording.observations.values()
                ):
                    raise InputError(
                        "every observation is empty or NaN; choose other `sweeps` or another `window`"
                    )
                recordings.append(dataclasses.replace(recording, rig=rig))
        return recordings


def recording_from_arrays(
    model: Model, time: ArrayLike, signals: Mapping[str, ArrayLike], place: str
) -> Recording:
    """A recording from arrays in ms and the model's units. An input may be one number.

    An observation that is left out is all NaN.
    """
    with at(place):
        times = _as_array("time", time)
        if times.ndim != 1 or not times.size:
            raise InputError(f"time must be a row of numbers, but has the shape {times.shape}")
        check_increasing(times, lambda index: f"time[{index}]")
        _refuse_unknown(signals, model, "")
        values = {}
        if groups := groups_of(model):
            label = signals.get(GROUP)
            if label is None or isinstance(label, str):
                signals = {**signals, GROUP: _number_of(label, groups.names)}
            elif not np.isin(label, range(len(groups.names))).all():
                raise InputError(f"{GROUP} must be one of {', '.join(groups.names)}, or its position there")
        defaults = {name: each.value for name, each in model.inputs.items() if each.value is not None}
        for name, given in {**defaults, **signals}.items():
            array = _as_array(name, given)
            if name in model.inputs and array.ndim == 0:
                array = np.full(times.size, array)
            if array.shape != times.shape:
                raise InputError(f"{name} has the shape {array.shape}, but time has {times.shape}")
            bad = ~np.isfinite(array) if name in model.inputs else np.isinf(array)
            if bad.any():
                index = int(np.argmax(bad))
                raise InputError(
                    f"{name}[{index}] is {array[index]}; only an observation may have gaps, marked by NaN"
                )
            values[name] = array
        for name in model.inputs:
            if name not in values:
                raise InputError(f"the model's input {name} is missing; give an array, or one number")
        return _recording(model, times, values, place, ())


def _number_of(group: str | None, names: list[str]) -> float:
    if group is None and len(names) == 1:
        return 0.0
    if (group or SHARED) not in names:
        fault = f"no fitted recording is of the group '{group}'" if group else "the groups' parameters differ"
        raise InputError(f"{fault}; set `group` to one of {', '.join(names)}")
    return float(names.index(group or SHARED))


def _refuse_unknown(names: Mapping[str, object], model: Model, prefix: str) -> None:
    known = [*model.inputs, *model.observations]
    for name in names:
        if name not in known:
            raise InputError(
                f"{prefix}{name} is no input or observation of the model{did_you_mean(name, known)}"
            )


def _signals(spec: RecordingSpec, model: Model, need_observations: bool) -> list[Signal]:
    _refuse_unknown(spec.signals, model, "signals.")
    if spec.area is not None:
        try:
            square_metres(spec.area)
        except UnitError as error:
            raise InputError(f'`area`: {error}; write it as "1200 um^2"') from None
    signals = []
    clamp, members = clamp_of(model)
    clamps = dict.fromkeys(members, clamp)
    for name, observation in model.observations.items():
        given = spec.signals.get(name, SignalSpec())
        if given.value is not None:
            raise InputError(f"signals.{name}: {name} is observed, and only an input can have a `value`")
        optional = not need_observations and given.file is None and given.channel is None
        signals.append(Signal(name, observation.unit, True, given, optional, clamp=clamps.get(name)))
    for name, each in model.inputs.items():
        optional = each.value is not None and name not in spec.signals
        largest = max(map(abs, each.range or (0.0,)))
        given = spec.signals.get(name, SignalSpec())
        signals.append(Signal(name, each.unit, False, given, optional, largest, clamps.get(name)))
    return signals


def _constants(
    signals: list[Signal], feeds: list[Feed], spec: RecordingSpec, model: Model
) -> dict[str, float]:
    constants, fed = {}, {feed.signal.name for feed in feeds}
    for signal in signals:
        if signal.spec.value is not None:
            unit = signal.unit if signal.spec.unit is None else signal.spec.unit
            constants[signal.name] = float(
                in_model_unit(np.array([signal.spec.value]), unit, signal, spec)[0]
            )
        elif not signal.observed and signal.name not in fed:
            constants[signal.name] = model.inputs[signal.name].value or 0.0
    return constants


def _as_array(name: str, values: ArrayLike) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        return np.ma.filled(np.ma.array(values, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None


def _recording(
    model: Model, time: Floats, values: dict[str, Floats], source: str, warnings: tuple[str, ...]
) -> Recording:
    inputs = {name: np.ascontiguousarray(values[name]) for name in model.inputs}
    observations = {
        name: np.ascontiguousarray(values[name]) if name in values else np.full(time.size, np.nan)
        for name in model.observations
    }
    return Recording(np.ascontiguousarray(time), inputs, observations, source, warnings)
