"""Which stimulus of an NWB file goes with which response."""

import re
from collections import defaultdict

import h5py
import numpy as np

from pmsossm.data.formats.labels import natural_order
from pmsossm.data.formats.nwb_series import ELECTRODES, Series

_TABLE = f"{ELECTRODES}/intracellular_recordings"

Pair = tuple[Series, Series | None]  # a response and its stimulus


def listed_pairs(file: h5py.File, responses: list[Series]) -> list[Pair]:
    """The pairs in the table of recordings, which has replaced sweep numbers in newer files."""

    def column(name: str) -> dict[int, Series]:
        found = {}
        for at, row in enumerate(file[f"{_TABLE}/{name}"][()] if f"{_TABLE}/{name}" in file else ()):
            first, count = int(row["idx_start"]), int(row["count"])
            if first >= 0:  # -1 marks an entry that is absent
                group = file[row["timeseries"]]
                template = name.endswith("template") or group.name.startswith("/stimulus/templates/")
                found[at] = Series(group, group.name.rpartition("/")[2], (first, first + count), template)
        return found

    wanted = {response.group for response in responses}
    stimuli = column("stimuli/stimulus_template") | column("stimuli/stimulus")
    return [
        (each, stimuli.get(at)) for at, each in column("responses/response").items() if each.group in wanted
    ]


def matched_pairs(responses: list[Series], stimuli: list[Series], recording: set[str]) -> list[Pair]:
    """Pair by electrode and sweep number; failing that by starting time, by order, or by name.

    `recording` names the electrodes that recorded anything.
    """
    numbered = all(series.sweep is not None for series in responses + stimuli)
    wired = all(series.electrode for series in responses + stimuli)
    partners = _partners(responses, stimuli, recording, numbered) if wired else {}
    groups: dict[object, tuple[list[Series], list[Series]]] = defaultdict(lambda: ([], []))
    for side, members in enumerate((responses, stimuli)):
        for series in members:
            electrode = partners.get(series, series.electrode) if wired else ""
            groups[series.sweep if numbered else None, electrode][side].append(series)
    return [pair for answers, given in groups.values() for pair in _within_group(answers, given)]


def _partners(
    responses: list[Series], stimuli: list[Series], recording: set[str], numbered: bool
) -> dict[Series, str]:
    """With two electrodes in one cell, one only injects and the other only records."""
    injecting = {stimulus.electrode for stimulus in stimuli}
    partners = {}
    for stimulus in (each for each in stimuli if each.electrode not in recording):
        others = {
            each.electrode
            for each in responses
            if each.electrode not in injecting
            and (not numbered or each.sweep == stimulus.sweep)
            and (each.cell == stimulus.cell or not (each.cell and stimulus.cell))
        }
        if len(others) == 1:
            partners[stimulus] = others.pop()
    return partners


def _within_group(answers: list[Series], given: list[Series]) -> list[Pair]:
    if any(each.sweep is None for each in answers + given):
        answers, given = (
            sorted(side, key=lambda each: natural_order(each.name)) for side in (answers, given)
        )
    starts = {round(each.start, 6): each for each in given if not each.template}
    own = [round(each.start, 6) for each in answers]
    distinct = len(starts) == len(given) and len(set(own)) == len(own)
    reused = list(starts) == [0] and len(answers) > 1  # one stimulus for all has no time of its own
    if distinct and not reused and (starts.keys() <= set(own) or starts.keys() >= set(own)):
        return [(each, starts.get(start)) for each, start in zip(answers, own, strict=True)]
    by_number = {_numbers(each.name): each for each in given}
    if len(given) == len(answers):
        return list(zip(answers, given, strict=True))
    if len(by_number) < len(given):  # the names do not tell them apart
        by_number = {}
    return [(each, by_number.get(_numbers(each.name))) for each in answers]


def _numbers(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall("[0-9]{1,18}", name)))


def origin_of(stimulus: Series, response: Series, shared: bool) -> float:
    """The time on the stimulus's clock at which the response starts."""
    if stimulus.template:
        return stimulus.start
    # One that is reused, or was given no time, keeps one start for all the sweeps that it serves.
    untimed = stimulus.start == 0 and stimulus.end < response.start
    alike = bool(np.isclose(stimulus.end - stimulus.start, response.end - response.start, rtol=0.01))
    return stimulus.start if alike and (shared or untimed) else response.start
