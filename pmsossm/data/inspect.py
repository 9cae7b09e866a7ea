"""What a file holds, and what a fit with no further keys would take from it."""

from pathlib import Path
from typing import Any

import numpy as np

from pmsossm.data import clamp
from pmsossm.data.agreement import usual_factor
from pmsossm.data.channels import choose_channels
from pmsossm.data.contents import Channel, Clamp, Contents, Request, finite_range
from pmsossm.data.feeds import at, read_sweep, sweeps_to_read, warnings_of
from pmsossm.data.formats.clock import typical_step
from pmsossm.data.formats.detect import read_file
from pmsossm.data.missing import is_lone_response
from pmsossm.data.series import Feed
from pmsossm.data.signals import Signal
from pmsossm.data.spec import RecordingSpec, SignalSpec
from pmsossm.data.units import convert, is_current, is_voltage, kind_of
from pmsossm.errors import InputError

# The built-in models' names, which messages then use in keys.
_VOLTAGE, _CURRENT, _CLAMP_CURRENT = "V", "I_ext", "I"


def inspect_file(path: Path) -> dict[str, Any]:
    """A description that JSON can hold. It has the key "problem" where a fit would refuse the file."""
    path = Path(path)
    report: dict[str, Any] = {"file": str(path), "format": None, "sweeps": 0, "channels": []}
    report |= {"clamp": None, "voltage_mV": None, "current_nA": None, "notes": [], "warnings": []}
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
    warnings = (each.removeprefix(f"{path}: ") for each in contents.warnings + report["warnings"])
    report["warnings"] = list(dict.fromkeys(warnings))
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
    clamped = report["clamp"] == "voltage"
    lines += ["voltage clamp: for a model that takes the voltage and observes the current"] * clamped
    for key, title, unit in (
        ("voltage_mV", "command" if clamped else "voltage", "mV"),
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
    """In the clamp that the file shows. Where it shows none, current clamp is tried first."""
    evidence = clamp.of_file(contents)
    voltages, currents = (
        [each for each in contents.channels if fits(each.unit)] for fits in (is_voltage, is_current)
    )
    lone_wave = contents.format == "Igor" and len(contents.channels) == 1
    # Clampex records the amplifier's main output first, which in current clamp is a voltage.
    axon = contents.format.startswith(("ABF", "ATF")) and not any(each.command for each in currents)
    if evidence is None and axon and not voltages and is_lone_response(contents, of_current=True):
        evidence = clamp.Evidence("voltage", "it records only currents")
    mode: Clamp = evidence.clamp if evidence else "current"
    report["clamp"] = evidence.clamp if evidence else None
    signals = _signals(mode, contents)
    if lone_wave and (voltages or currents):  # one signal by design, so the other's absence is no fault
        signals, (other,) = (signals[:1], signals[1:]) if voltages else (signals[1:], signals[:1])
        what = "voltage" if other.observed else "stimulus"
        report["warnings"].append(f"the {what} is not in this file; give its file as {other.key('file')}")
    try:
        _take_steps(report, contents, spec, signals)
    except InputError as error:
        # A clamp's current can be too large for a stimulus, which is refused before any shape is judged.
        stepped = len(voltages) == len(currents) == 1 and _is_command(voltages[0])
        if evidence or not (stepped or isinstance(error, clamp.OtherClamp)):
            raise
        report |= {"clamp": "voltage", "warnings": []}
        for each in report["channels"]:
            each["used_as"] = None
        contents.warnings.clear()
        _take_steps(report, contents, spec, _signals("voltage", contents))
    if len(signals) > 1:
        report["clamp"] = report["clamp"] or mode


def _is_command(voltage: Channel) -> bool:
    return any(clamp.has_exact_step(trace.values() * usual_factor(voltage.unit)) for trace in voltage.traces)


def _signals(mode: Clamp, contents: Contents) -> list[Signal]:
    """The response, and then the stimulus."""
    kinds = {kind_of(channel.unit) for channel in contents.channels}
    per_area = "current density" in kinds and "current" not in kinds
    unit, largest = ("uA/cm^2", 20.0) if per_area else ("nA", 0.5)  # as in `hh` and `generic`
    voltage = Signal(_VOLTAGE, "mV", mode == "current", SignalSpec(), clamp=mode)
    if mode == "voltage":
        return [Signal(_CLAMP_CURRENT, unit, True, SignalSpec(), clamp=mode), voltage]
    return [voltage, Signal(_CURRENT, unit, False, SignalSpec(), largest=largest, clamp=mode)]


def _take_steps(
    report: dict[str, Any], contents: Contents, spec: RecordingSpec, signals: list[Signal]
) -> None:
    """Take the steps of `load_recordings`, and report each as it succeeds."""
    feeds: list[Feed] = []
    for count in range(1, len(signals) + 1):  # the response is reported even where the stimulus is in doubt
        signal = signals[count - 1]
        channel = choose_channels(signals[:count], contents)[signal.name]
        feeds.append(Feed(signal, report["file"], contents, channel, spec))
        if channel.unit:
            used_as = "voltage" if is_voltage(signal.unit) else "current"
            report["channels"][contents.channels.index(channel)]["used_as"] = used_as
        if (ends := channel.extremes()) and kind_of(channel.unit) == kind_of(signal.unit):
            report[_range_key(signal)] = _range(
                *(convert(end, channel.unit or "", signal.unit) for end in ends)
            )
    for feed in feeds:
        feed.check()
    report["warnings"] += warnings_of(feeds, spec)
    _report_sweeps(report, feeds, spec)


def _report_sweeps(report: dict[str, Any], feeds: list[Feed], spec: RecordingSpec) -> None:
    """The ranges and durations without padding."""
    ranges: dict[str, list[float]] = {feed.signal.name: [] for feed in feeds}
    durations = []
    report["sweeps"] = max(len(feed.channel.sweeps) for feed in feeds)
    for sweep in sweeps_to_read(feeds, spec, report["warnings"]):
        with at(f"sweep {sweep}" if report["sweeps"] > 1 else ""):
            time, values, doubts = read_sweep(feeds, sweep, spec)
        report["warnings"] += doubts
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
    return {"mV": "voltage_mV", "nA": "current_nA"}.get(signal.unit, "current_uA_per_cm2")


def _range(least: float, most: float) -> dict[str, float]:
    return {"min": least, "max": most}
