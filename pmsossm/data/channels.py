"""Deciding which of a file's channels feeds each of a model's signals."""

from pmsossm.data import clamp, pairing
from pmsossm.data.agreement import rests_like_a_cell, varies
from pmsossm.data.contents import Channel, Contents, listed
from pmsossm.data.formats.labels import folded
from pmsossm.data.missing import why_missing
from pmsossm.data.signals import Signal
from pmsossm.data.units import is_voltage, kind_of, same_kind
from pmsossm.errors import InputError, did_you_mean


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
    # The cell comes first: the stimulus must be its own, and the other clamp is to be named as such.
    waiting = [signal for signal in signals if signal.name not in chosen]
    for signal in sorted(waiting, key=lambda each: (each.optional and not _is_cell(each), not each.observed)):
        rivals = [other for other in waiting if other.name not in chosen and other is not signal]
        channel = _by_unit(signal, rivals, _free(contents, chosen), contents, _cell(signals, chosen))
        if channel is not None:
            chosen[signal.name] = channel
        elif not signal.optional:
            raise InputError(why_missing(signal, _free(contents, chosen), contents))
    for signal in signals:
        if (
            signal.clamp
            and not signal.observed
            and signal not in waiting
            and (cell := _cell(signals, chosen))
        ):
            pairing.check_chosen(signal, cell, chosen[signal.name], contents)
    _refuse_sharing(signals, chosen)
    if not any(signal.observed and signal.name in chosen for signal in signals):
        _check_stimulus_alone(signals, chosen, contents)
    return chosen


def _check_stimulus_alone(signals: list[Signal], chosen: dict[str, Channel], contents: Contents) -> None:
    """A file to predict may hold only a stimulus. But the other clamp's response is no stimulus."""
    lacking = next((signal for signal in signals if signal.observed), None)
    if lacking is None:
        return
    guessed = any(
        each.name in chosen and (each.spec.channel, each.spec.unit) == (None, None) for each in signals
    )
    free, evidence = _free(contents, chosen), clamp.of_file(contents)
    if guessed and lacking.clamp and evidence and evidence.clamp != lacking.clamp:
        raise InputError(why_missing(lacking, free, contents))
    if unlabelled := [channel for channel in free if not channel.command and not kind_of(channel.unit)]:
        contents.warnings.append(
            f"nothing is scored, because no channel has a unit that fits {lacking.name} ({lacking.unit}); "
            f"if it is among {listed(unlabelled)}, set {lacking.key('channel')} and {lacking.key('unit')}"
        )


def _is_cell(signal: Signal) -> bool:
    return signal.observed and signal.clamp is not None


def _cell(signals: list[Signal], chosen: dict[str, Channel]) -> Channel | None:
    """The response's channel, if there is just one."""
    found = [chosen[each.name] for each in signals if _is_cell(each) and each.name in chosen]
    return found[0] if len(found) == 1 else None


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


def _by_unit(
    signal: Signal, rivals: list[Signal], free: list[Channel], contents: Contents, cell: Channel | None
) -> Channel | None:
    fitting = [each for each in free if _fits(each, signal) and not (signal.observed and each.command)]
    if signal.observed:
        fitting = pairing.responses_among(signal, fitting, contents)
    elif fitting and signal.clamp and cell is not None:
        fitting = pairing.stimuli_among(signal, cell, fitting, contents)
    else:
        fitting = [each for each in fitting if each.command == (signal.clamp == "voltage")] or fitting
        fitting = [each for each in fitting if not each.command or each.problem or varies(each)] or fitting
    if not fitting:
        return _only_one_left(signal, rivals, free, contents)
    alike = [
        other.name
        for other in rivals
        if same_kind(other.unit, signal.unit) and (signal.optional or not other.optional)
    ]
    if len(fitting) > 1 and signal.observed and is_voltage(signal.unit) and not alike:
        likely = [channel for channel in fitting if rests_like_a_cell(channel)]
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


def _refuse_sharing(signals: list[Signal], chosen: dict[str, Channel]) -> None:
    """Two inputs may share a channel. An observation may not: its data would count twice."""
    for signal in signals:
        for name, channel in chosen.items():
            if signal.observed and name != signal.name and channel is chosen.get(signal.name):
                raise InputError(
                    f"{signal.name} and {name} are both channel {channel}; see {signal.key('channel')}"
                )
