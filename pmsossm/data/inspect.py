"""What a file holds, and what a fit with no further keys would take from it."""

from pathlib import Path
from typing import Any

import numpy as np

from pmsossm.data import plausibility
from pmsossm.data.channels import Signal, choose_channels
from pmsossm.data.contents import Channel, Contents, Request, finite_range
from pmsossm.data.formats.clock import typical_step
from pmsossm.data.formats.detect import read_file
from pmsossm.data.load import check_feeds, read_sweep
from pmsossm.data.series import Feed
from pmsossm.data.spec import RecordingSpec, SignalSpec
from pmsossm.data.units import convert, is_current, is_voltage, kind_of
from pmsossm.errors import InputError

# The built-in models' names, which messages then use in keys.
_VOLTAGE, _CURRENT = "V", "I_ext"


def inspect_file(path: Path) -> dict[str, Any]:
    """A description that JSON can hold. It has the key "problem" where a fit would refuse the file."""
    path = Path(path)
    report: dict[str, Any] = {"file": str(path), "format": None, "sweeps": 0, "channels": []}
    report |= {"voltage_mV": None, "current_nA": None, "notes": [], "warnings": []}
    spec = RecordingSpec(file=str(path))
    try:
        contents = read_file(Request(path, spec, frozenset((_VOLTAGE, _CURRENT))))
    except InputError as error:
        return report | {"problem": f"{path}: {error}"}
    report |= {"format": contents.format, "sweeps": contents.sweep_count}
    report |= {"channels": list(map(_described, contents.channels)), "notes": contents.notes}
    try:
        with np.errstate(all="ignore"):
            _try_a_fit(report, contents, spec)
    except InputError as error:
        report["problem"] = f"{path}: {str(error).removeprefix(f'{path}: ')}"
    warnings = dict.fromkeys(contents.warnings + report["warnings"])
    report["warnings"] = [each.removeprefix(f"{path}: ") for each in warnings]
    return report


def format_inspection(report: dict[str, Any]) -> str:
    """The report for a terminal, without its "problem"."""
    if report["format"] is None:
        return ""
    lines = [f"{report['file']}: {report['format']}, {report['sweeps']} sweep{'s' * (report['sweeps'] != 1)}"]
    if "duration_ms" in report:
        shortest, longest = (f"{report['duration_ms'][end]:,.10g}" for end in ("min", "max"))
        lasting = shortest if shortest == longest else f"{shortest} to {longest}"
        lines[0] += f" of {lasting} ms, sampled every {report['interval_ms']:.6g} ms"
    rows = [("channel", "name", "unit", "samples", "range", "used as")]
    for each in report["channels"]:
        name = each["name"] + (" (command)" if each["command"] else "")
        span = "" if each["min"] is None else f"{each['min']:.5g} to {each['max']:.5g}"
        unit, samples = each["unit"] or "?", f"{each['samples']:,}"
        if each["min"] is None:
            samples, span = "", "not in the file" if each["command"] else "no numbers"
        rows.append(
            (str(each["position"]), _printable(name), _printable(unit), samples, span, each["used_as"] or "")
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), ""]
    for key, title, unit in (
        ("voltage_mV", "voltage", "mV"),
        ("current_nA", "current", "nA"),
        ("current_uA_per_cm2", "current", "uA/cm^2"),
    ):
        if report.get(key):
            lines.append(f"{title}: {report[key]['min']:.5g} to {report[key]['max']:.5g} {unit}")
    lines += [f"note: {_printable(note)}" for note in report["notes"]]
    lines += [f"warning: {_printable(warning)}" for warning in report["warnings"]]
    return "\n".join(lines).rstrip()


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _described(channel: Channel) -> dict[str, Any]:
    least, most = channel.extremes() or (None, None)
    return {
        "position": channel.position,
        "name": channel.name,
        "unit": channel.unit,
        "command": channel.command,
        "samples": max((trace.stored.size for trace in channel.traces), default=0),
        "min": least,
        "max": most,
        "used_as": None,
    }


def _try_a_fit(report: dict[str, Any], contents: Contents, spec: RecordingSpec) -> None:
    """Take the steps of `load_recordings`, and report each as it succeeds."""
    kinds = {kind_of(channel.unit) for channel in contents.channels}
    per_area = "current density" in kinds and "current" not in kinds
    voltage = Signal(_VOLTAGE, "mV", True, SignalSpec())
    unit, largest = ("uA/cm^2", 20.0) if per_area else ("nA", 0.5)  # as in `hh` and `generic`
    current = Signal(_CURRENT, unit, False, SignalSpec(), largest=largest)
    signals, only = [voltage, current], contents.channels[0]
    # An Igor wave is one signal by design, so the other's absence is no fault.
    if (
        contents.format == "Igor"
        and len(contents.channels) == 1
        and (is_voltage(only.unit) or is_current(only.unit))
    ):
        signals, other, what = (
            ([voltage], current, "stimulus") if is_voltage(only.unit) else ([current], voltage, "voltage")
        )
        report["warnings"].append(f"the {what} is not in this file; give its file as {other.key('file')}")
    feeds: list[Feed] = []
    for count in range(1, len(signals) + 1):  # the voltage is reported even where the current is in doubt
        signal = signals[count - 1]
        channel = choose_channels(signals[:count], contents)[signal.name]
        feeds.append(Feed(signal, report["file"], contents, channel, spec))
        place = next(at for at, each in enumerate(contents.channels) if each is channel)
        if channel.unit:
            report["channels"][place]["used_as"] = "voltage" if signal.observed else "current"
        if (ends := channel.extremes()) and kind_of(channel.unit) == kind_of(signal.unit):
            report[_range_key(signal)] = _range(
                *(convert(end, channel.unit or "", signal.unit) for end in ends)
            )
    for feed in feeds:
        feed.check()
    report["warnings"] += check_feeds(feeds)
    _report_sweeps(report, feeds, spec)


def _report_sweeps(report: dict[str, Any], feeds: list[Feed], spec: RecordingSpec) -> None:
    """The ranges and durations without padding."""
    ranges: dict[str, list[float]] = {feed.signal.name: [] for feed in feeds}
    durations = []
    report["sweeps"] = max(len(feed.channel.sweeps) for feed in feeds)
    for sweep in range(report["sweeps"]):
        try:
            time, values = read_sweep(feeds, sweep, spec, checked=bool(plausibility.currents(feeds)))
        except InputError as error:
            raise InputError(f"sweep {sweep}: {error}" if report["sweeps"] > 1 else str(error)) from None
        step = typical_step(time)
        report.setdefault("interval_ms", float(f"{step:.10g}"))
        durations.append(float(f"{time[-1] - time[0] + step:.10g}"))
        for name, array in values.items():
            ranges[name] += finite_range([array]) or ()
    report["duration_ms"] = _range(min(durations), max(durations))
    for feed in feeds:
        if ends := ranges[feed.signal.name]:
            report[_range_key(feed.signal)] = _range(min(ends), max(ends))


def _range_key(signal: Signal) -> str:
    return "voltage_mV" if signal.observed else "current_nA" if signal.unit == "nA" else "current_uA_per_cm2"


def _range(least: float, most: float) -> dict[str, float]:
    return {"min": least, "max": most}
