"""Neurodata Without Borders, versions 1 and 2: each electrode's responses, and their stimuli."""

import re
from collections import Counter, defaultdict

import h5py
import numpy as np

from pmsossm.data.contents import Channel, Clamp, Contents, Request, Trace
from pmsossm.data.formats.labels import as_text
from pmsossm.data.formats.modes import bias_warning, left_out, mode_to_read
from pmsossm.data.formats.nwb_pairs import Pair, listed_pairs, matched_pairs, origin_of
from pmsossm.data.formats.nwb_series import Series, series_in
from pmsossm.data.units import kind_of
from pmsossm.errors import InputError


def is_nwb(file: h5py.File) -> bool:
    return (
        "nwb_version" in file.attrs
        or "nwb_version" in file
        or (isinstance(file.get("acquisition"), h5py.Group) and bool(_acquired(file)))
    )


def read(file: h5py.File, request: Request) -> Contents:
    acquired, presented = _acquired(file), series_in(file, "stimulus/presentation")
    typed = [each for each in acquired if each.clamp and "Stimulus" not in each.kind]
    if typed:
        clamp = mode_to_read(request, {each.clamp for each in typed if each.clamp})
        responses = [each for each in typed if each.clamp == clamp]
    else:
        clamp, responses = _untyped(acquired, presented, request)
    stimuli = [each for each in presented if (each.clamp or kind_of(each.unit)) == clamp]
    stimuli = stimuli or [each for each in acquired if each not in typed and kind_of(each.unit) == clamp]
    templates = [each for each in series_in(file, "stimulus/templates") if each.clamp == clamp]

    pairs = listed_pairs(file, responses)
    listed = {series.group for pair in pairs for series in pair if series}
    rest = [each for each in responses if each.group not in listed]
    free = [each for each in stimuli or templates if each.group not in listed]
    pairs += matched_pairs(rest, free, {each.electrode for each in typed or responses})
    pairs.sort(key=lambda pair: pair[0].sweep or 0)

    contents = Contents("NWB 1" if "acquisition/timeseries" in file else "NWB 2", [])
    by_electrode = _by_electrode(pairs)
    for electrode, own in by_electrode.items():
        contents.channels += _channels(electrode, own, clamp)
    contents.number_channels()
    contents.warnings += left_out(len(typed) - len(responses) if typed else 0, clamp)
    if rest and free and not stimuli:
        contents.warnings.append("the stimulus is a template, and the file does not say that it was played")
    if len(by_electrode) == 1:
        _describe_sweeps(contents, [response for response, _ in pairs])
    return contents


def _acquired(file: h5py.File) -> list[Series]:
    return series_in(file, "acquisition") + series_in(file, "acquisition/timeseries")


def _untyped(acquired: list[Series], presented: list[Series], request: Request) -> tuple[Clamp, list[Series]]:
    """Plain time series: a response in volts is current clamp, unless volts were presented."""
    volts, amperes = (
        [each for each in acquired if kind_of(each.unit) == kind] for kind in ("voltage", "current")
    )
    given = {kind_of(each.unit) for each in presented}
    if amperes and (not volts or given == {"voltage"} or (request.clamp == "voltage" and not given)):
        return "voltage", amperes
    if not volts:
        raise InputError("the file's `acquisition` holds no patch-clamp series, nor any in volts or amperes")
    return "current", volts


def _by_electrode(pairs: list[Pair]) -> dict[str, list[Pair]]:
    """Some converters make a new electrode for every sweep. Real ones record side by side, or again."""
    counts = Counter(response.electrode for response, _ in pairs)
    simultaneous = len({(each.sweep, each.start) for each, _ in pairs}) < len(pairs)
    if len(counts) == 1 or not (simultaneous or max(counts.values()) > 1):
        return {"": pairs}
    groups: dict[str, list[Pair]] = defaultdict(list)
    for pair in pairs:
        groups[pair[0].electrode].append(pair)
    return groups


def _describe_sweeps(contents: Contents, responses: list[Series]) -> None:
    if numbers := [str(each.sweep) for each in responses if each.sweep is not None]:
        shown = ", ".join(dict.fromkeys(numbers))
        contents.notes.append(f"`sweeps` counts from 0 along the file's sweep numbers {shown}")
    if all(each.cell for each in responses):
        contents.cells = [f"cell '{each.cell}'" for each in responses]
    elif len({each.electrode for each in responses}) > 1:
        contents.channels[0].warnings.append(
            "each sweep has an electrode of its own and none names its cell; they are taken for one cell"
        )


def _cutoff(filtering: object) -> float | None:
    """The field is free text, so it counts only where it names one frequency, and no other kind of filter."""
    text = as_text(filtering[()]).lower()[:1000] if isinstance(filtering, h5py.Dataset) else ""
    found = re.findall(r"(?<![\d.,])(\d+(?:\.\d+)?) ?(k?)hz", text)
    if len(found) != 1 or re.search("high|band|notch|sampl", text):
        return None
    return float(found[0][0]) / (1 if found[0][1] else 1000) or None


def _channels(electrode: str, pairs: list[Pair], clamp: Clamp) -> list[Channel]:
    prefix, first = f"{electrode}/" if electrode else "", pairs[0][0]
    response = Channel(f"{prefix}response", first.unit, [], electrode=electrode, clamp=first.clamp)
    response.cutoff = _cutoff(first.group.get("electrode/filtering"))
    unit = next((given.unit for _, given in pairs if given), "A")
    stimulus = Channel(f"{prefix}stimulus", unit, [], command=True, electrode=electrode)
    uses = Counter(given for _, given in pairs)
    for answer, given in pairs:
        trace = answer.trace(response, answer.start)
        response.sweeps.append(trace)
        if given is None:
            zeros = Trace(np.zeros(trace.stored.size, np.int8), trace.times, trace.interval)
            stimulus.sweeps.append(zeros if answer.kind == "IZeroClampSeries" else None)
            continue
        stimulus.sweeps.append(given.trace(stimulus, origin_of(given, answer, uses[given] > 1)))
        if given.electrode != answer.electrode and given.electrode and answer.electrode:
            stimulus.if_unanswered = f"it went through another electrode, '{given.electrode}'"
    if clamp == "current":
        biases = [each.group["bias_current"] for each, _ in pairs if "bias_current" in each.group]
        response.warnings += bias_warning([float(np.ravel(bias)[0]) * 1e12 for bias in biases])
    return [response, stimulus] if stimulus.traces else [response]
