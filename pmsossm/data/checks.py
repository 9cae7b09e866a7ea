"""Every check of a recording's chosen channels, in the order that gives the most telling message."""

from pmsossm.data import clamp, doubts, plausibility
from pmsossm.data.contents import Clamp
from pmsossm.data.series import Feed
from pmsossm.data.signals import Signal
from pmsossm.data.timeline import Series
from pmsossm.data.units import is_current, is_voltage
from pmsossm.errors import InputError


def check_feeds(feeds: list[Feed]) -> list[str]:
    """Refuse values that no cell gives and files in the other clamp, and return the lesser doubts."""
    cells, stimuli = _sides(feeds)
    voltages = [feed for feed in cells + stimuli if is_voltage(feed.signal.unit)]
    warnings = []
    for feed in cells + stimuli:
        try:
            if feed in voltages:
                plausibility.check_voltage(feed)
            if feed.signal.observed:
                plausibility.check_clock(feed)
                _refuse_other(feed, _stated(feed, stimuli))
            if is_current(feed.signal.unit):
                plausibility.check_current(feed, voltages)
        except InputError as error:
            raise type(error)(f"{feed.file}: {error}") from None
    for feed in stimuli:
        warnings += [f"{feed.file}: {doubt}" for doubt in doubts.about_stimulus(feed, cells)]
    return warnings


def leaks(feeds: list[Feed]) -> list[tuple[Signal, Signal]]:
    """Each recorded current that holds the cell's spikes, with the voltage that has them."""
    cells, stimuli = _sides(feeds)
    return [(each.signal, cell.signal) for each in stimuli for cell in doubts.leaking_into(each, cells)]


def check_sweep(feeds: list[Feed], series: dict[str, Series]) -> list[str]:
    """Where the file does not settle the clamp, the sweep's shape may."""
    cells, stimuli = _sides(feeds)
    warnings = []
    for cell in (each for each in cells if each.signal.name in series):
        stated = _stated(cell, stimuli)
        for stimulus in stimuli:
            voltage, current = (cell, stimulus) if cell.signal.clamp == "current" else (stimulus, cell)
            v, i = series[voltage.signal.name], series[current.signal.name]
            evidence = stated or clamp.of_shapes(v, voltage.signal.unit, i, current.signal.unit)
            _refuse_other(cell, evidence)
            if voltage is cell and clamp.stays_still(v, voltage.signal.unit, i, current.signal.unit):
                warnings.append(
                    f"{cell.file}: {v.name} stays still while {i.name} changes, so that seems not to "
                    f"have reached this cell; check "
                    f"{stimulus.signal.key('channel')} and {stimulus.signal.key('unit')}"
                )
            if evidence is None and voltage is stimulus and not clamp.is_designed(v.values):
                warnings.append(
                    f"{stimulus.file}: {v.name} is a measured voltage, and nothing shows that it was "
                    "clamped; if it was, `check_values = false` says so"
                )
    return warnings


def _sides(feeds: list[Feed]) -> tuple[list[Feed], list[Feed]]:
    clamped = [feed for feed in feeds if feed.signal.clamp]
    return [f for f in clamped if f.signal.observed], [f for f in clamped if not f.signal.observed]


def _stated(cell: Feed, stimuli: list[Feed]) -> clamp.Evidence | None:
    assert cell.signal.clamp is not None
    stimulus = next((each.channel for each in stimuli if each.contents is cell.contents), None)
    return clamp.of_channels(cell.signal.clamp, cell.channel, stimulus, cell.contents)


def _refuse_other(cell: Feed, evidence: clamp.Evidence | None) -> None:
    wanted: Clamp | None = cell.signal.clamp
    if wanted and evidence and evidence.clamp != wanted:
        raise clamp.OtherClamp(f"{evidence.against(wanted)}; {plausibility.OVERRIDE}")
