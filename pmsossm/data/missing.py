"""Saying why no channel of a file can feed a signal."""

import numpy as np

from pmsossm.data import clamp
from pmsossm.data.contents import Channel, Contents
from pmsossm.data.signals import Signal
from pmsossm.data.units import is_current, is_voltage, kind_of


def why_missing(signal: Signal, free: list[Channel], contents: Contents) -> str:
    have = f"the channels are {contents.listing()}"
    relabel = f"if a label is wrong, set {signal.key('channel')} and {signal.key('unit')}"
    evidence = clamp.of_file(contents)
    if signal.clamp and evidence and evidence.clamp != signal.clamp:
        return f"{evidence.against(signal.clamp)}; {have}; {relabel}"
    unlabelled = [channel for channel in free if not channel.command and not kind_of(channel.unit)]
    fits = f"no channel has a unit that fits {signal.name} ({signal.unit})"
    fix = f"give its file as {signal.key('file')}"
    if not signal.observed:
        what = "command of the voltage clamp" if signal.clamp == "voltage" else "stimulus"
        cause = f"the {what} is missing: {fits}"
        fix += f", or a constant as {signal.key('value')}"
    elif signal.clamp and not unlabelled:
        cause = f"there is no recorded {'voltage' if signal.clamp == 'current' else 'current'}: {fits}"
        if is_lone_response(contents, signal.clamp == "current"):
            other = "voltage" if signal.clamp == "current" else "current"
            cause += f", and the file may be {other} clamp, which this model does not describe"
        fix += f"; {relabel}"
    else:
        cause = fits
    if unlabelled:
        fix = (
            "where a unit is absent or unknown, say which channel it is and in what unit, such as "
            f'`signals.{signal.name} = {{ channel = {unlabelled[0].position}, unit = "{signal.unit}" }}`; '
            f"or {fix}"
        )
    return f"{cause}; {have}; {fix}{contents.if_sweeps if len(unlabelled) > 2 else ''}"


def is_lone_response(contents: Contents, of_current: bool) -> bool:
    """Whether the file has a measured current (or voltage), as against a waveform made to be played."""
    fits = is_current if of_current else is_voltage
    return any(
        fits(each.unit) and not each.command and np.mean(np.diff(trace.stored) == 0) < 0.9
        for each in contents.channels
        for trace in each.traces[:1]
    )
