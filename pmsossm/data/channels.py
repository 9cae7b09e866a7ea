"""Deciding which of a file's channels feeds each of a model's signals."""

from dataclasses import dataclass

import numpy as np

from pmsossm.data.contents import Channel, Contents, listed
from pmsossm.data.formats.labels import folded
from pmsossm.data.spec import SignalSpec
from pmsossm.data.units import convert, is_current, is_voltage, kind_of, same_kind
from pmsossm.errors import InputError, did_you_mean


@dataclass(frozen=True)
class Signal:
    """An input or observation of the model, and what the run file says of it."""

    name: str
    unit: str
    observed: bool
    spec: SignalSpec
    optional: bool = False
    largest: float = 0.0  # the size of the model's own range for an input

    def key(self, name: str) -> str:
        return f"`signals.{self.name}.{name}`"


def choose_channels(signals: list[Signal], contents: Contents) -> dict[str, Channel]:
    """A channel for each signal that reads this file. An optional signal may get none."""
    chosen = {}
    for signal in signals:
        if signal.spec.channel is not None:
            chosen[signal.name] = _asked_for(signal, contents)
    for spelling in (str, folded):
        for signal in signals:
            free = _free(contents, chosen)
            named = [channel for channel in free if spelling(channel.name) == spelling(signal.name)]
            named = [each for each in named if contents.is_table or not each.unit or _fits(each, signal)]
            if signal.name not in chosen and len(named) == 1 and not (signal.observed and named[0].command):
                chosen[signal.name] = named[0]
    # Observations first, so that a voltage clamp is named as such and not as a missing stimulus.
    waiting = [signal for signal in signals if signal.name not in chosen]
    for signal in sorted(waiting, key=lambda signal: (signal.optional, not signal.observed)):
        rivals = [other for other in waiting if other.name not in chosen and other is not signal]
        channel = _by_unit(signal, rivals, _free(contents, chosen), contents)
        if channel is not None:
            chosen[signal.name] = channel
        elif not signal.optional:
            raise InputError(_why_missing(signal, _free(contents, chosen), contents))
    _refuse_sharing(signals, chosen)
    if not any(signal.observed and signal.name in chosen for signal in signals):
        _check_stimulus_alone(signals, chosen, contents)
    return chosen


def _check_stimulus_alone(signals: list[Signal], chosen: dict[str, Channel], contents: Contents) -> None:
    """A file to predict may hold only a stimulus. But a clamp's current is a response, and no stimulus."""
    lacking = next((signal for signal in signals if signal.observed), None)
    if lacking is None:
        return
    guessed = [chosen[each.name] for each in signals if each.name in chosen and each.spec.channel is None]
    commanded = any(channel.command and is_voltage(channel.unit) for channel in contents.channels)
    free = _free(contents, chosen)
    if commanded and is_voltage(lacking.unit) and any(is_current(each.unit) for each in guessed):
        raise InputError(_why_missing(lacking, free, contents))
    if unlabelled := [channel for channel in free if not channel.command and not kind_of(channel.unit)]:
        contents.warnings.append(
            f"nothing is scored, because no channel has a unit that fits {lacking.name} ({lacking.unit}); "
            f"if it is among {listed(unlabelled)}, set {lacking.key('channel')} and {lacking.key('unit')}"
        )


def _free(contents: Contents, chosen: dict[str, Channel]) -> list[Channel]:
    return [channel for channel in contents.channels if all(channel is not each for each in chosen.values())]


def _fits(channel: Channel, signal: Signal) -> bool:
    return bool(channel.unit) and same_kind(channel.unit or "", signal.unit)


def _asked_for(signal: Signal, contents: Contents) -> Channel:
    wanted, channels = signal.spec.channel, contents.channels
    if isinstance(wanted, str):
        found = [channel for channel in channels if channel.name == wanted] or [
            channel for channel in channels if folded(wanted) in map(folded, _other_names(channel))
        ]
        hint = did_you_mean(wanted, (channel.name for channel in channels if channel.name))
    else:
        found, hint = [channel for channel in channels if channel.position == wanted], ""
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{signal.key('channel')} matches {listed(found)}; give a position instead")
    raise InputError(
        f"{signal.key('channel')} is {wanted!r}, but the channels are {contents.listing()}"
        + (hint if "did you mean" in hint else "")
    )


def _other_names(channel: Channel) -> list[str]:
    name, unit = channel.name, channel.unit
    return [name, f"{name} ({unit})", f"{name} [{unit}]", f"{name}_{unit}", name.rpartition("/")[2]]


def _by_unit(signal: Signal, rivals: list[Signal], free: list[Channel], contents: Contents) -> Channel | None:
    fitting = [each for each in free if _fits(each, signal) and not (signal.observed and each.command)]
    fitting = [channel for channel in fitting if not channel.command] or fitting
    if not fitting:
        return _only_one_left(signal, rivals, free, contents)
    alike = [
        other.name
        for other in rivals
        if same_kind(other.unit, signal.unit) and (signal.optional or not other.optional)
    ]
    if len(fitting) > 1 and signal.observed and is_voltage(signal.unit) and not alike:
        likely = [channel for channel in fitting if _rests_like_a_cell(channel)]
        if len(likely) == 1:
            contents.warnings.append(
                f"of the voltages {listed(fitting)}, only {likely[0]} looks like a membrane potential, "
                f"so it is used; {signal.key('channel')} chooses"
            )
            return likely[0]
    if len(fitting) > 1 or alike:
        others = f", or {' or '.join(alike)}" if alike else ""
        raise InputError(
            f"cannot tell which channel is {signal.name}{others}: the unit fits {listed(fitting)}; "
            f"choose by name or position with {signal.key('channel')}" + contents.if_sweeps
        )
    return fitting[0]


def _only_one_left(
    signal: Signal, rivals: list[Signal], free: list[Channel], contents: Contents
) -> Channel | None:
    """The one channel that can be meant, although its label does not say so."""
    free = [channel for channel in free if not channel.command]
    if len(free) != 1:
        return None
    needy = [other for other in rivals if not other.optional]
    unlabelled = not kind_of(free[0].unit)
    if signal.spec.unit is not None:
        mine = not needy or (unlabelled and all(other.spec.unit is None for other in needy))
    else:
        only = len(contents.channels) == 1 and (signal.spec.file is not None or not signal.optional)
        mine = only and unlabelled and not needy
    return free[0] if mine else None


def _rests_like_a_cell(channel: Channel) -> bool:
    values = channel.samples()
    return values.size > 0 and -130 < convert(float(np.median(values)), channel.unit or "", "mV") < -10


def _refuse_sharing(signals: list[Signal], chosen: dict[str, Channel]) -> None:
    """Two inputs may share a channel. An observation may not: its data would count twice."""
    for signal in signals:
        for name, channel in chosen.items():
            if signal.observed and name != signal.name and channel is chosen.get(signal.name):
                raise InputError(
                    f"{signal.name} and {name} are both channel {channel}; see {signal.key('channel')}"
                )


def _why_missing(signal: Signal, free: list[Channel], contents: Contents) -> str:
    have = f"the channels are {contents.listing()}"
    unlabelled = [channel for channel in free if not channel.command and not kind_of(channel.unit)]
    measured = [channel for channel in contents.channels if not channel.command]
    example = f'`signals.{signal.name} = {{ channel = %d, unit = "{signal.unit}" }}`'
    clamped = any(is_current(channel.unit) for channel in measured) and (
        not unlabelled or any(channel.command and is_voltage(channel.unit) for channel in contents.channels)
    )
    if (
        signal.observed
        and is_voltage(signal.unit)
        and clamped
        and not any(is_voltage(c.unit) for c in measured)
    ):
        return (
            f"this looks like voltage clamp: it records a current and no voltage ({have}), and a fit needs "
            f"current clamp; if the voltage is in another file, set {signal.key('file')}; "
            f"if a label is wrong, set {signal.key('channel')} and {signal.key('unit')}"
        )
    if not signal.observed:
        cause = f"the stimulus is missing: no channel has a unit that fits {signal.name} ({signal.unit})"
        fix = f"give its file as {signal.key('file')}, or a constant as {signal.key('value')}"
    else:
        cause = f"no channel has a unit that fits {signal.name} ({signal.unit})"
        fix = f"give its file as {signal.key('file')}"
    if unlabelled:
        fix = (
            f"where a unit is absent or unknown, say which channel it is and in what unit, "
            f"such as {example % unlabelled[0].position}; or {fix}"
        )
    return f"{cause}; {have}; {fix}{contents.if_sweeps if len(unlabelled) > 2 else ''}"
