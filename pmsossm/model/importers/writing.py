"""A draft as the text of a model file and a run file."""

import json
import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any

from pmsossm.model.importers.draft import Draft, Entry
from pmsossm.model.importers.terms import Term, number_text

_WIDTH = 110
_INTERVALS = (0.05, 0.025, 0.01, 0.005, 0.001)
_MOST_OFFERED = 30  # parameters that the run file offers to free
_MOST_CREDIT = 1200  # characters of one note


def model_text(draft: Draft) -> str:
    lines = _comments(
        [f"Imported from {draft.files[0].name}. The model is its authors' work, under their licence."]
    )
    lines += _comments(
        textwrap.shorten(each[: 2 * _MOST_CREDIT], _MOST_CREDIT) for each in dict.fromkeys(draft.credit)
    )
    lines += _comments(f"Note: {note}." for note in draft.notes)
    lines = lines[:-1]
    if draft.compartments:
        geometry = {key: value for key, value in draft.compartments.items() if key != "regions"}
        lines += ["", "[compartments]", *_keys(geometry)]
        if regions := draft.compartments["regions"]:
            lines += ["", "[compartments.regions]", *_keys(regions)]
    for section in ("parameters", "inputs"):
        if entries := getattr(draft, section):
            lines += ["", f"[{section}]"]
            lines += [f"{_key(entry)} = {{ {', '.join(_keys(entry.keys))} }}" for entry in entries]
    if draft.expressions:
        lines += ["", "[expressions]"]
        for entry in draft.expressions:
            unit = f"  # {_printable(entry.keys['unit'])}" if entry.keys["unit"] else ""
            lines.append(f"{_key(entry)} = {_value(entry.keys['value'])}{unit}")
    for section in ("states", "observations"):
        for entry in getattr(draft, section):
            lines += ["", f"[{section}.{_key(entry)}]", *_keys(entry.keys)]
    return "\n".join(lines) + "\n"


def run_text(draft: Draft, model: str) -> str:
    edges = [edge for pulses in draft.pulses.values() for pulse in pulses for edge in pulse[:2]]
    fits = (each for each in _INTERVALS if all(abs(math.remainder(edge, each)) < 1e-9 for edge in edges))
    interval = min(next(fits, _INTERVALS[-1]), draft.duration)  # an input changes only at a sample
    conductances = [each.name for each in draft.parameters if re.match(r".?S\b", each.keys["unit"])]
    lines = [
        "# `pmsossm simulate` runs this. To fit the model, add [[recordings]] and free some parameters.",
        "",
        f"model = {_value(model)}",
        "",
        "[parameters]",
        *(f'# {name} = "free"' for name in (conductances or [draft.parameters[0].name])[:_MOST_OFFERED]),
        "",
        "[simulate]",
        *_keys({"duration": draft.duration, "interval": interval, "dt": draft.step}),
        "noise = false",
    ]
    for entry in draft.inputs:
        pulses, baseline = draft.pulses.get(entry.name), draft.baselines.get(entry.name, 0.0)
        if pulses:
            table = {"kind": "pulses", "baseline": baseline or None, "pulses": pulses}
            lines.append(f"stimulus.{entry.name} = {{ {', '.join(_keys(table))} }}")
        else:
            lines.append(f"stimulus.{entry.name} = {_value(baseline)}")
    return "\n".join(lines) + "\n"


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def _comments(paragraphs: Iterable[str]) -> list[str]:
    return [
        f"# {line}".rstrip()
        for each in paragraphs
        for line in [*textwrap.wrap(_printable(each), _WIDTH - 2), ""]
    ]


def _key(entry: Entry) -> str:
    return f'"{entry.name}[{entry.where}]"' if entry.where else entry.name


def _keys(table: dict[str, Any]) -> list[str]:
    given = {key: value for key, value in table.items() if value not in (None, "") and value is not False}
    return [f"{key} = {_value(value)}" for key, value in given.items()]


def _value(value: Any) -> str:
    if isinstance(value, Term):
        return _value(value.value if value.op == "number" else str(value))
    if isinstance(value, str | bool):
        return json.dumps(_printable(value) if isinstance(value, str) else value, ensure_ascii=False)
    if isinstance(value, list | tuple):
        text = ", ".join(map(_value, value))
        if len(text) > _WIDTH and not isinstance(value[0], Term):
            text = (
                "\n"
                + textwrap.fill(
                    text, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
                )
                + "\n"
            )
        return f"[{text}]"
    return number_text(value)
