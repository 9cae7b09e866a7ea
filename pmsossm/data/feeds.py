"""From a recording's files to the channels that feed a model's signals, and from those to one sweep."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from pmsossm.arrays import Floats
from pmsossm.data.artefacts import bridged
from pmsossm.data.channels import choose_channels
from pmsossm.data.checks import check_feeds, check_sweep
from pmsossm.data.clocks import lend_times, read_times
from pmsossm.data.contents import Request, spans
from pmsossm.data.formats.detect import read_file
from pmsossm.data.series import Feed
from pmsossm.data.signals import Signal
from pmsossm.data.spec import RecordingSpec
from pmsossm.data.timeline import align, blanked
from pmsossm.data.units import convert
from pmsossm.errors import InputError


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}" if place else str(error)) from error.__cause__


def path_of(name: str, folder: Path) -> Path:
    with contextlib.suppress(RuntimeError, ValueError):  # ~name may be no user's home
        return folder / Path(name).expanduser()
    return folder / name


def feeds_of(signals: list[Signal], spec: RecordingSpec, folder: Path) -> list[Feed]:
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
    clamp = next((signal.clamp for signal in signals if signal.clamp), None)
    own = spec.model_copy(update={"time": None}) if time_file(spec, folder) else spec
    for file, readers in by_file.items():
        with at(file):
            contents = read_file(Request(path_of(file, folder), own, names, clamp, len(by_file) > 1))
            chosen = choose_channels(readers, contents)
            for signal in readers:
                if signal.name in chosen:
                    feeds.append(Feed(signal, file, contents, chosen[signal.name], spec))
    if not feeds:
        raise InputError(
            f"{spec.file}: no channel fits a signal of the model; choose one with `signals.NAME.channel`"
        )
    _share_times(feeds, spec, folder)
    for feed in feeds:
        with at(feed.file):
            feed.check()
    return feeds


def time_file(spec: RecordingSpec, folder: Path) -> str | None:
    """`time` names a file if there is one of that name, and otherwise a column or an array."""
    with contextlib.suppress(OSError, ValueError):
        if isinstance(spec.time, str) and path_of(spec.time, folder).is_file():
            return spec.time
    return None


def _share_times(feeds: list[Feed], spec: RecordingSpec, folder: Path) -> None:
    """A file without times takes those of the file of times, or else those of another signal."""
    untimed = [feed for feed in feeds if not feed.is_timed and not feed.contents.has_times]
    timed = [feed for feed in feeds if feed.is_timed and not feed.stated_interval]
    lender = time_file(spec, folder)
    if lender is None and not timed and all(feed.file != spec.file for feed in feeds):
        lender = spec.file
    if untimed and lender is not None:
        with at(lender):
            sweeps, contents = read_times(path_of(lender, folder), spec)
    elif untimed and timed:
        lender, sweeps, contents = timed[0].file, timed[0].channel.sweeps, timed[0].contents
    else:
        return
    for feed in untimed:
        if feed.contents is not contents:
            with at(feed.file):
                lend_times(feed, sweeps, lender, contents.time_unit)


def warnings_of(feeds: list[Feed], spec: RecordingSpec) -> list[str]:
    """After the checks that may refuse the recording."""
    warnings = check_feeds(feeds) if spec.check_values else []
    for feed in feeds:
        warnings += [f"{feed.file}: {each}" for each in feed.contents.warnings + feed.channel.warnings]
        sizes = [other.channel.traces[0].stored.size for other in feeds if other.channel.traces]
        if feed.contents.title and feed.channel.traces[0].stored.size + 1 in sizes:
            warnings.append(
                f"{feed.file}: {feed.contents.title} is taken for a title, which leaves {feed.signal.name} "
                "one sample shorter than another signal; if it stands for the first sample, write nan there"
            )
    return warnings


def sweeps_to_read(feeds: list[Feed], spec: RecordingSpec, warnings: list[str]) -> Sequence[int]:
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
    sweeps = spec.sweeps or range(count)
    cells = most.contents.cells if len(most.contents.cells) == count else []
    if len(chosen := dict.fromkeys(cells[sweep] for sweep in sweeps) if cells else {}) > 1:
        whose = "; ".join(
            f"{cell} has sweep {spans(sweep for sweep in range(count) if cells[sweep] == cell)}"
            for cell in list(chosen)[:8]
        )
        pooled = (
            f"{most.file}: the sweeps are of {len(chosen)} cells, which a fit would take for one ({whose})"
        )
        if spec.sweeps is None:
            raise InputError(f"{pooled}; choose with `sweeps`")
        warnings.append(pooled)
    return sweeps


def read_sweep(
    feeds: list[Feed], sweep: int, spec: RecordingSpec, leaks: Sequence[tuple[Signal, Signal]] = ()
) -> tuple[Floats, dict[str, Floats], list[str]]:
    """One sweep's times, each fed signal at those times, and any warnings."""
    found = {}
    for feed in feeds:
        if (series := feed.series(sweep)) is not None:
            found[feed.signal.name] = series
        elif not (feed.signal.observed and feed.signal.optional):
            why = f": {feed.channel.lacking[sweep]}" if sweep in feed.channel.lacking else ""
            raise InputError(
                f"this sweep lacks {'' if feed.signal.observed else 'the stimulus '}{feed.signal.name} "
                f"(channel {feed.channel}){why}; choose others with `sweeps`"
                + ("" if feed.signal.observed else f", or set {feed.signal.key('value')}")
            )
    if not found:
        raise InputError("this sweep is empty; choose others with `sweeps`")
    warnings = check_sweep(feeds, found) if spec.check_values else []
    for current, voltage in leaks:
        i, v = found[current.name], found.get(voltage.name)
        if v is not None and v.values.size == i.values.size:
            millivolts = convert(v.values, voltage.unit, "mV")
            found[current.name] = replace(i, values=bridged(i.values, millivolts, v.step))
    every = list(found.values())
    if spec.blank_after_steps is not None:
        inputs = [feed.signal for feed in feeds if not feed.signal.observed]
        commands = [each for each in inputs if each.clamp] or inputs
        every = blanked(every, [each.name for each in commands], spec.blank_after_steps)
    return *align(every, spec), warnings
