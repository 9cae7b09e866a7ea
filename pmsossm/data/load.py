"""From a `[[recordings]]` table, or from arrays, to recordings in the model's names and units."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pmsossm.arrays import Floats
from pmsossm.data import clamp, plausibility
from pmsossm.data.channels import Signal, choose_channels
from pmsossm.data.contents import Request
from pmsossm.data.formats.clock import check_increasing, typical_step
from pmsossm.data.formats.detect import read_file
from pmsossm.data.recording import Recording
from pmsossm.data.series import Feed, in_model_unit
from pmsossm.data.spec import RecordingSpec, SignalSpec
from pmsossm.data.timeline import align
from pmsossm.data.units import UnitError, is_current, square_metres
from pmsossm.errors import InputError, did_you_mean
from pmsossm.model.definition import Model


def files_of(spec: RecordingSpec, folder: Path) -> list[Path]:
    """The files that `spec` names, each once."""
    names = [spec.file, *(signal.file for signal in spec.signals.values())]
    return list(dict.fromkeys(_path(name, folder) for name in names if name is not None))


def load_recordings(
    spec: RecordingSpec, model: Model, folder: Path, place: str, *, need_observations: bool = True
) -> list[Recording]:
    """One recording to a sweep. `place` starts every message, such as "run.toml: recordings[0]".

    Without `need_observations`, an observation that the files lack is all NaN.
    """
    with _at(place), np.errstate(all="ignore"):  # what overflows is refused as infinite
        signals = _signals(spec, model, need_observations)
        feeds = _feeds(signals, spec, folder)
        constants = _constants(signals, feeds, spec, model)
        # The limits are those of a membrane, so they bind only a model that takes a current.
        checked = spec.check_values and any(is_current(each.unit) for each in model.inputs.values())
        warnings = check_feeds(feeds) if checked else []
        warnings += [f"{feed.file}: {warning}" for feed in feeds for warning in feed.contents.warnings]
        lead = next((feed for feed in feeds if feed.signal.observed), feeds[0])
        count = _sweep_count(feeds, spec)
        recordings = []
        for sweep in spec.sweeps or range(count):
            source = lead.file if count == 1 else f"{lead.file}, sweep {sweep}"
            with _at(source):
                time, values = read_sweep(feeds, sweep, spec, checked)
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
                recordings.append(recording)
        return recordings


def recording_from_arrays(
    model: Model, time: ArrayLike, signals: Mapping[str, ArrayLike], place: str
) -> Recording:
    """A recording from arrays in ms and the model's units. An input may be one number.

    An observation that is left out is all NaN.
    """
    with _at(place):
        times = _as_array("time", time)
        if times.ndim != 1 or not times.size:
            raise InputError(f"time must be a row of numbers, but has the shape {times.shape}")
        check_increasing(times, lambda index: f"time[{index}]")
        _refuse_unknown(signals, model, "")
        values = {}
        defaults = {name: each.value for name, each in model.inputs.items() if each.value is not None}
        for name, given in {**defaults, **signals}.items():
            array = _as_array(name, given)
            if name in model.inputs and array.ndim == 0:
                array = np.full(times.size, array)
            if array.shape != times.shape:
                raise InputError(f"{name} has the shape {array.shape}, but time has {times.shape}")
            bad = ~np.isfinite(array) if name in model.inputs else np.isinf(array)
            if bad.any():
                at = int(np.argmax(bad))
                raise InputError(
                    f"{name}[{at}] is {array[at]}; only an observation may have gaps, marked by NaN"
                )
            values[name] = array
        for name in model.inputs:
            if name not in values:
                raise InputError(f"the model's input {name} is missing; give an array, or one number")
        return _recording(model, times, values, place, ())


def check_feeds(feeds: list[Feed]) -> list[str]:
    """Refuse values that no neuron gives, and return the lesser doubts."""
    voltages, warnings = plausibility.voltages(feeds), []
    for feed in voltages:
        with _at(feed.file):
            plausibility.check_voltage(feed)
            plausibility.check_clock(feed)
            clamp.check_command(feed)
    for feed in plausibility.currents(feeds):
        with _at(feed.file):
            plausibility.check_current(feed, voltages)
        warnings += [f"{feed.file}: {doubt}" for doubt in plausibility.doubts_about_current(feed)]
    return warnings


def read_sweep(
    feeds: list[Feed], sweep: int, spec: RecordingSpec, checked: bool
) -> tuple[Floats, dict[str, Floats]]:
    """One sweep's times, and each fed signal at those times."""
    found = {}
    for feed in feeds:
        if (series := feed.series(sweep)) is not None:
            found[feed.signal.name] = series
        elif not (feed.signal.observed and feed.signal.optional):
            raise InputError(
                f"this sweep lacks {'' if feed.signal.observed else 'the stimulus '}{feed.signal.name} "
                f"(channel {feed.channel}); choose others with `sweeps`"
                + ("" if feed.signal.observed else f", or set {feed.signal.key('value')}")
            )
    if not found:
        raise InputError("this sweep is empty; choose others with `sweeps`")
    for voltage in plausibility.voltages(feeds) if checked else []:
        for current in plausibility.currents(feeds):
            if voltage.signal.name in found:
                v, i = voltage.signal, current.signal
                clamp.check_shape(found[v.name], v.unit, found[i.name], i.unit)
    return align(list(found.values()), spec)


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from error.__cause__


def _path(name: str, folder: Path) -> Path:
    with contextlib.suppress(RuntimeError, ValueError):  # ~name may be no user's home
        return folder / Path(name).expanduser()
    return folder / name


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
    for name, observation in model.observations.items():
        given = spec.signals.get(name, SignalSpec())
        if given.value is not None:
            raise InputError(f"signals.{name}: {name} is observed, and only an input can have a `value`")
        optional = not need_observations and given.file is None and given.channel is None
        signals.append(Signal(name, observation.unit, True, given, optional))
    for name, each in model.inputs.items():
        optional = each.value is not None and name not in spec.signals
        largest = max(map(abs, each.range or (0.0,)))
        signals.append(
            Signal(name, each.unit, False, spec.signals.get(name, SignalSpec()), optional, largest)
        )
    return signals


def _feeds(signals: list[Signal], spec: RecordingSpec, folder: Path) -> list[Feed]:
    by_file: dict[str, list[Signal]] = {}
    for signal in signals:
        file = signal.spec.file or spec.file
        if signal.spec.value is None and file is not None:
            by_file.setdefault(file, []).append(signal)
        elif signal.spec.value is None and not signal.optional:
            what = "the observation" if signal.observed else "the stimulus"
            constant = "" if signal.observed else f", or a constant as {signal.key('value')}"
            raise InputError(
                f"{what} {signal.name} is missing; give its file as {signal.key('file')}{constant}"
            )
    feeds = []
    names = frozenset(signal.name for signal in signals)
    for file, readers in by_file.items():
        with _at(file):
            contents = read_file(Request(_path(file, folder), spec, names))
            chosen = choose_channels(readers, contents)
            for signal in readers:
                if signal.name in chosen:
                    feeds.append(Feed(signal, file, contents, chosen[signal.name], spec))
                    feeds[-1].check()
    if not feeds:
        raise InputError(
            f"{spec.file}: no channel fits a signal of the model; choose one with `signals.NAME.channel`"
        )
    return feeds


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


def _sweep_count(feeds: list[Feed], spec: RecordingSpec) -> int:
    most = max(feeds, key=lambda feed: len(feed.channel.sweeps))
    count = len(most.channel.sweeps)
    for feed in feeds:
        own = len(feed.channel.sweeps)
        if own != count and (own > 1 or feed.signal.observed):
            raise InputError(
                f"{most.signal.name} has {count} sweeps in {most.file}, but {feed.signal.name} has {own} in "
                f"{feed.file}; an input needs one sweep, or as many as the observations"
            )
    if spec.sweeps is not None and max(spec.sweeps) >= count:
        have = "only sweep 0" if count == 1 else f"sweeps 0 to {count - 1}"
        raise InputError(f"{most.file}: `sweeps` asks for {max(spec.sweeps)}, but the file has {have}")
    return count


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
