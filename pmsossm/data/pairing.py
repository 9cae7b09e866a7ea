"""Which of a file's stimuli reached the chosen cell.

Few formats say how the rig was wired. Where this one does not, the channels' own data must show it.
"""

from dataclasses import replace

from pmsossm.data.agreement import is_held_by, regression, response, rests_like_a_cell, varies
from pmsossm.data.contents import Channel, Contents, listed
from pmsossm.data.signals import Signal
from pmsossm.data.units import convert, is_voltage, kind_of
from pmsossm.errors import InputError

_OWN = 3.0  # a cell answers its own stimulus this many times more than a coupled neighbour does
_NO_CURRENT = 1e6  # nA; beyond any amplifier, so the channel's label is wrong


def responses_among(signal: Signal, fitting: list[Channel], contents: Contents) -> list[Channel]:
    """Without the channels of a cell that is in the other clamp, if any others are left."""
    if len(fitting) < 2 or signal.clamp is None:
        return fitting
    commands = [each for each in contents.channels if each.command]
    own = [each for each in fitting if each.clamp in (None, signal.clamp)] or fitting
    own = [each for each in own if not _is_mislabelled(each)] or own
    return [each for each in own if not any(_is_monitor(each, command) for command in commands)] or own


def stimuli_among(signal: Signal, cell: Channel, fitting: list[Channel], contents: Contents) -> list[Channel]:
    """The channels that may be the stimulus of `cell`. Doubts go to the file's warnings."""
    own = [each for each in fitting if not _elsewhere(each, cell)]
    if not own:
        raise InputError(
            f"the stimulus is missing: channel {cell} has none, and {listed(fitting)} went to another "
            f"electrode; set {signal.key('value')} for a constant, or choose with {signal.key('channel')}"
        )
    own = [each for each in own if each.clamp in (None, signal.clamp)] or own
    neighbours = _neighbours(signal, cell, contents)
    owners = {each: _owner(each, cell, neighbours) for each in own} if neighbours else {}
    own = [each for each in own if owners.get(each) in (None, cell)] or own
    recorded = [each for each in own if not each.command]
    commands = [each for each in own if each.command]
    commands = [each for each in commands if each.problem or varies(each)] or commands
    commands = [each for each in commands if owners.get(each) is cell] or commands
    recorded = [each for each in recorded if owners.get(each) is cell] or recorded
    if signal.clamp == "voltage":
        found = [_with_holding(each, recorded, signal) for each in commands] or recorded
    else:
        found = _currents(signal, cell, recorded, commands, contents)
    if len(found) == 1 and neighbours and not found[0].problem:
        _doubt_owner(signal, cell, found[0], neighbours, contents)
    return found


def check_chosen(signal: Signal, cell: Channel, stimulus: Channel, contents: Contents) -> None:
    """A stimulus that the run file or its name chose is used, whoever it seems to belong to."""
    if _elsewhere(stimulus, cell):
        contents.warnings.append(
            f"{signal.name}, from channel {stimulus}, went to another electrode than that of channel {cell}"
        )


def _elsewhere(stimulus: Channel, cell: Channel) -> bool:
    return bool(stimulus.electrode and cell.electrode and stimulus.electrode != cell.electrode)


def _peak(channel: Channel) -> float:
    return max(map(abs, channel.extremes() or (0.0,)))


def _is_mislabelled(channel: Channel) -> bool:
    return (
        kind_of(channel.unit) == "current" and convert(_peak(channel), channel.unit or "", "nA") > _NO_CURRENT
    )


def _is_monitor(recorded: Channel, command: Channel) -> bool:
    if is_voltage(recorded.unit):
        return is_held_by(recorded, command)
    line = regression(recorded, command) if kind_of(recorded.unit) == kind_of(command.unit) else None
    return line is not None and line.agrees


def _neighbours(signal: Signal, cell: Channel, contents: Contents) -> list[Channel]:
    """Other cells in the same clamp, unless the file has said whose each stimulus is."""
    commands = [each for each in contents.channels if each.command]
    if cell.electrode and commands and all(each.electrode for each in commands):
        return []
    alike = [
        each for each in contents.channels if not each.command and kind_of(each.unit) == kind_of(cell.unit)
    ]
    return [
        each
        for each in responses_among(signal, alike, contents)
        if each is not cell
        and kind_of(each.unit)
        and (not is_voltage(each.unit) or rests_like_a_cell(each))
        and not ((line := regression(each, cell)) and line.agrees and line.correlation > 0.99)  # a copy
    ]


def _owner(stimulus: Channel, cell: Channel, neighbours: list[Channel]) -> Channel | None:
    answers = {each: answer for each in (cell, *neighbours) if (answer := response(each, stimulus))}
    if not answers:
        return None
    first, *others = sorted(answers, key=lambda each: -answers[each].size)
    alone = all(answers[first].size > _OWN * answers[each].size for each in others)
    return first if answers[first].is_clear and alone else None


def _doubt_owner(
    signal: Signal, cell: Channel, stimulus: Channel, neighbours: list[Channel], contents: Contents
) -> None:
    owner = _owner(stimulus, cell, neighbours)
    if owner is not cell:
        seems = f"seems to have gone to {owner}" if owner else f"may belong to {listed(neighbours)}"
        contents.warnings.append(
            f"the file holds several cells, and {signal.name} of {cell} is taken from {stimulus}, "
            f"which {seems}; settle it with {signal.key('channel')}, or {signal.key('value')} for a constant"
        )


def _currents(
    signal: Signal, cell: Channel, recorded: list[Channel], commands: list[Channel], contents: Contents
) -> list[Channel]:
    """A recorded current outranks the command, unless it is shown to be something else."""
    if not recorded or len(commands) != 1 or commands[0].problem:
        return recorded or commands
    (command,) = commands
    if monitors := [each for each in recorded if _is_monitor(each, command)]:
        return monitors
    if signal.spec.unit is not None or signal.spec.scale != 1:  # those keys describe the recorded channel
        return recorded
    reasons = [_why_not(each, command, cell, contents) for each in recorded]
    if not all(reasons):
        return [each for each, reason in zip(recorded, reasons, strict=True) if not reason]
    contents.warnings.append(
        f"{signal.name} is the command {command}, because the recorded current {recorded[0]} {reasons[0]}; "
        f"to use that instead, set `signals.{signal.name}.channel = {recorded[0].position}`"
    )
    return commands


def _why_not(recorded: Channel, command: Channel, cell: Channel, contents: Contents) -> str:
    if _is_mislabelled(recorded):
        return f"peaks at {_peak(recorded):.4g} {recorded.unit}, which cannot be"
    to_command, to_recorded = response(cell, command), response(cell, recorded)
    answered = to_command is not None and to_command.is_clear
    line = regression(recorded, command)
    better = to_command is not None and to_command.size > _OWN * (to_recorded.size if to_recorded else 0)
    if answered and better and line and not line.follows:
        return "does not follow it, while the cell does"
    clamps = [each for each in contents.channels if each.command and is_voltage(each.unit)]
    if clamps and (answered or not varies(command)) and not any(is_held_by(cell, each) for each in clamps):
        return f"differs from it, and seems to be that of another cell, which {clamps[0]} clamps"
    return ""


def _with_holding(command: Channel, recorded: list[Channel], signal: Signal) -> Channel:
    """An amplifier may add a holding potential of its own, which only a recorded voltage shows."""
    monitor = next((each for each in recorded if is_held_by(each, command)), None)
    line = regression(monitor, command) if monitor else None
    if line is None or signal.spec.offset or signal.spec.unit or signal.spec.scale != 1:
        return command
    first = convert(float(command.traces[0].values()[0]), command.unit or "", "mV")
    added = round(line.offset + (line.slope - 1) * first, 1)
    if abs(added) > 2:
        shift = convert(added, "mV", command.unit or "")
        command.sweeps = [trace and replace(trace, offset=trace.offset + shift) for trace in command.sweeps]
        command.warnings.append(
            f"the recorded voltage {monitor} lies {added:g} mV from the command, so that much is added as "
            f"the amplifier's holding potential; {signal.key('offset')} sets another"
        )
    return command
