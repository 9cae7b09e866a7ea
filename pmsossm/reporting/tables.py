"""Scores and spike measures as tables, for the report and the terminal."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_MEASURES = {
    "threshold_mV": "Threshold (mV)",
    "peak_mV": "Peak (mV)",
    "trough_mV": "Trough (mV)",
    "height_mV": "Height (mV)",
    "half_width_ms": "Half-width (ms)",
}


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    text_columns: tuple[int, ...] = (0,)  # the others hold numbers


def printable(text: str, longest: int = 200) -> str:
    """One line without control characters. Long text loses its middle, because names differ at their ends."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    return text if len(text) <= longest else f"{text[: longest // 3]}...{text[3 - 2 * longest // 3 :]}"


def number(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None or value != value else format(value, form)


def labels(sources: Sequence[str]) -> list[str]:
    """Names for recordings, without the folder that they all share."""
    folder = os.path.commonprefix(list(sources))  # noqa: RUF071 (cut at a slash below)
    folder = folder[: folder.rfind("/") + 1]
    return [source.removeprefix(folder) or f"recording {index}" for index, source in enumerate(sources)]


def divergences(scores: Mapping[str, Any]) -> list[str]:
    return [
        f"The free run on {each['source'] or f'recording {index}'} diverged at {time:g} ms."
        for index, each in enumerate(scores["recordings"])
        if (time := each["diverged_at_ms"]) is not None
    ]


def score_table(scores: Mapping[str, Any], *, each: bool = True) -> Table:
    recordings = scores["recordings"]
    names = labels([item["source"] for item in recordings])
    labelled = [(name, item["signals"]) for name, item in zip(names, recordings, strict=True)]
    if len(recordings) > 1:
        labelled = [*(labelled if each else []), (f"All {len(recordings)} recordings", scores["mean"])]
    for group in scores["repeats"]:
        labelled.append((f"Repeats {_listed(group['recordings'])}, with each other", group["signals"]))
    rows = [
        [
            printable(label, 70),
            name,
            number(score["correlation"], ".3f"),
            f"{number(score['rmse'], '.3g')} {score['unit'] if score['rmse'] is not None else ''}".rstrip(),
            number(score.get("spikes_recorded"), "d"),
            number(score.get("spikes_predicted"), "d"),
            number(score["coincidence"], ".2f"),
        ]
        for label, signals in labelled
        for name, score in signals.items()
    ]
    window = f"Coincidence ({scores['coincidence_window_ms']:g} ms)"
    header = ["Recording", "Signal", "Correlation", "RMS error", "Spikes", "Predicted", window]
    if all(row[5] == "-" for row in rows):
        header, rows = header[:4], [row[:4] for row in rows]
    return Table(header, rows, (0, 1))


def _listed(positions: list[int]) -> str:
    if len(positions) > 2 and positions[-1] - positions[0] == len(positions) - 1:
        return f"{positions[0]} to {positions[-1]}"
    return ", ".join(map(str, positions))


def spike_table(name: str, found: Mapping[str, Any]) -> Table:
    def cell(measure: Mapping[str, float | None], form: str) -> str:
        spread = "" if measure["sd"] is None else f" \N{PLUS-MINUS SIGN} {measure['sd']:{form}}"
        return number(measure["mean"], form) + spread

    rows = [
        [whose + ", in steps" * spikes.get("in_steps", False), str(spikes["count"])]
        + [cell(spikes[key], ".2f" if "ms" in key else ".1f") for key in _MEASURES]
        for whose, spikes in found["spikes"].items()
        if spikes
    ]
    return Table([f"Spikes of {name}", "Count", *_MEASURES.values()], rows)


def rig_table(rig: Mapping[str, Any]) -> Table:
    rows = [
        [
            f"{printable(term).replace('_', ' ')} ({rig['terms'][term.split()[0]]})" if index == 0 else "",
            quantity.replace("_", " "),
            number(each["estimate"]),
            " to ".join(map(number, each["interval"] or ())),
            printable(each["unit"]),
            "" if each["source"] == "the fit" else f"from {each['source']}",
        ]
        for term, quantities in rig["parameters"].items()
        for index, (quantity, each) in enumerate(quantities.items())
    ]
    return Table(
        ["Term of the rig", "Quantity", "Estimate", "95% interval", "Unit", "Note"], rows, (0, 1, 4, 5)
    )


def excitability(name: str, found: Mapping[str, Any]) -> str:
    """One sentence on the model's own current steps; empty if there are none."""
    if not (curves := found["curves"]) or all(rate is None for rate in curves["rate_Hz"]):
        return ""
    unit, (lowest, *_, highest) = found["input_unit"], curves["current"]
    rest = "does not come to rest" if curves["rest_mV"] is None else f"rests at {curves['rest_mV']:.1f} mV"
    if curves["rheobase"] is not None and curves["rheobase"] <= 0:
        firing = f"it fires above {curves['rheobase']:.3g} {unit}"
    elif curves["rheobase"] is not None:
        firing = f"its rheobase is {curves['rheobase']:.3g} {unit}"
    elif curves["rate_Hz"][0]:
        firing = f"it fires even at {lowest:.3g} {unit}"
    else:
        firing = f"no step of up to {highest:.3g} {unit} makes it fire"
    return f"Without current the model's {name} {rest}; {firing}."
