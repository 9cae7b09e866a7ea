"""Warnings for a stimulus that may not be what reached the cell."""

from dataclasses import replace

import numpy as np

from pmsossm.data.agreement import (
    is_held_by,
    regression,
    response,
    side_by_side,
    step_of,
    stray_sweeps,
    varies,
)
from pmsossm.data.artefacts import holds_spikes
from pmsossm.data.contents import Channel, Trace, spans
from pmsossm.data.series import Feed
from pmsossm.data.units import convert, is_current, is_voltage, kind_of


def about_stimulus(feed: Feed, cells: list[Feed]) -> list[str]:
    signal, channel = feed.signal, feed.channel
    if not channel.traces:
        return []
    found = _about_voltage(feed) if signal.clamp == "voltage" else _about_current(feed, cells)
    if channel.if_unanswered and signal.spec.channel is None and len(cells) == 1:
        answer = response(_as_read(cells[0]), channel)
        if answer is not None and not answer.is_clear:
            found.append(
                f"{cells[0].signal.name} shows no clear response to {signal.name}, from channel {channel}, "
                f"and {channel.if_unanswered}; "
                f"settle it with {signal.key('channel')} or {signal.key('value')}"
            )
    return found


def _as_read(feed: Feed) -> Channel:
    """The channel with the unit, scale and interval that the run file gives it."""
    scale, interval = feed.signal.spec.scale, feed.stated_interval
    sweeps = [
        each
        and replace(
            each, gain=each.gain * scale, offset=each.offset * scale, interval=interval or each.interval
        )
        for each in feed.channel.sweeps
    ]
    return replace(feed.channel, unit=feed.unit, sweeps=sweeps)


def _about_voltage(feed: Feed) -> list[str]:
    signal, channel = feed.signal, feed.channel
    recorded = [each for each in feed.contents.channels if not each.command and is_voltage(each.unit)]
    if not channel.command or signal.spec.offset or any(is_held_by(each, channel) for each in recorded):
        return []
    if any(trace.values()[0] for trace in channel.traces):
        return []
    return [
        f"{signal.name}, from channel {channel}, holds 0 mV; if the amplifier added a holding potential "
        f"of its own, give it as {signal.key('offset')}"
    ]


def _about_current(feed: Feed, cells: list[Feed]) -> list[str]:
    if kind_of(feed.unit) != "current":
        return []
    signal, channel, found = feed.signal, _as_read(feed), []
    if leaking_into(feed, cells):
        found.append(
            f"{signal.name}, from channel {feed.channel}, holds the cell's own spikes, which would flatter a "
            f"fit's scores, so a straight line replaces it during each; {_way_out(feed, channel)}"
        )
    if feed.contents.is_table:
        return found
    if channel.extremes() == (0, 0):
        return [f"{signal.name} is 0 throughout; if there was a stimulus, give it as {signal.key('file')}"]
    if channel.command:
        return found + _against_monitor(feed, channel)
    return found + (_against_command(feed, channel) or _if_noise(feed))


def leaking_into(stimulus: Feed, cells: list[Feed]) -> list[Feed]:
    """The voltages whose action potentials show in a recorded current, and are to be taken out of it."""
    if stimulus.signal.clamp != "current" or stimulus.signal.spec.keep_spikes:
        return []
    if kind_of(stimulus.unit) != "current":
        return []
    return [cell for cell in cells if _has_spikes(_as_read(stimulus), _as_read(cell))]


def _has_spikes(current: Channel, voltage: Channel) -> bool:
    sweeps = [(v.ravel(), i.ravel()) for _, v, i in side_by_side(voltage, current, 0.0)]
    return bool(sweeps) and is_voltage(voltage.unit) and holds_spikes(sweeps, step_of(voltage.traces[0]))


def _way_out(feed: Feed, recorded: Channel) -> str:
    name = feed.signal.name
    for command in (each for each in feed.contents.channels if each.command and each is not feed.channel):
        if (line := regression(recorded, command)) and line.follows:
            keys = f"`signals.{name}.channel = {command.position}`"
            if not is_current(command.unit):
                scale = line.slope * (
                    convert(1.0, command.unit or "", "mV") if is_voltage(command.unit) else 1
                )
                keys = (
                    f'`signals.{name} = {{ channel = {command.position}, unit = "pA", scale = {scale:.3g} }}`'
                )
            strays = stray_sweeps(recorded, command, line)
            return f"to use the command, set {keys}" + (
                f", and leave out sweep {spans(strays)}, where the current departs from it" if strays else ""
            )
    return f"if they were injected, as in dynamic clamp, set `signals.{name}.keep_spikes = true`"


def _against_command(feed: Feed, recorded: Channel) -> list[str]:
    commands = [each for each in feed.contents.channels if each.command and is_current(each.unit)]
    lines = {each: line for each in commands if (line := regression(recorded, each))}
    if not lines or any(line.agrees for line in lines.values()):
        return []
    command = max(lines, key=lambda each: abs(lines[each].correlation))
    name, line = feed.signal.name, lines[command]
    fault = "does not follow the command"
    if line.follows:
        fault = f"is {line.slope:.3g} times the size of the command, so one of their gains or labels is wrong"
    return [
        f"{name}, from channel {feed.channel}, {fault}; "
        f"to use the command instead, set `signals.{name}.channel = {command.position}`"
    ]


def _against_monitor(feed: Feed, command: Channel) -> list[str]:
    """A command says what was meant, and a recorded current may show that something else happened."""
    for recorded in feed.contents.channels:
        line = regression(recorded, command) if not recorded.command and is_current(recorded.unit) else None
        if line and line.agrees and (strays := stray_sweeps(recorded, command, line)):
            return [
                f"in sweep {spans(strays)} the recorded current {recorded} departs from the command that "
                f"{feed.signal.name} is taken from; leave that out with `sweeps`"
            ]
    return []


def _if_noise(feed: Feed) -> list[str]:
    """Averaging over a few ms leaves little of an amplifier's noise, and most of any stimulus."""
    signal, traces = feed.signal, feed.channel.traces
    block = max(round(20 / (feed.stated_interval or traces[0].interval or 0.1)), 20)
    blocks = [
        values[: values.size // block * block].reshape(-1, block) for values in map(Trace.values, traces)
    ]
    means = np.concatenate([each.mean(axis=1) for each in blocks])
    if means.size < 20 or not varies(feed.channel):
        return []
    noise = float(np.median(np.concatenate([each.std(axis=1) for each in blocks])))
    if not (np.ptp(means) < 1.5 * noise and convert(noise * abs(signal.spec.scale), feed.unit, "pA") < 20):
        return []
    return [
        f"{signal.name}, from channel {feed.channel}, looks like noise with no stimulus in it; set "
        f"{signal.key('value')} for a constant current, or {signal.key('channel')} for another source"
    ]
