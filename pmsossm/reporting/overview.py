"""Many fits as one table for spreadsheets, and one page."""

from __future__ import annotations

import collections
import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pmsossm.reporting import page
from pmsossm.reporting.tables import Table, number, printable
from pmsossm.results.files import replacing
from pmsossm.results.records import Json
from pmsossm.results.result import Result
from pmsossm.results.summary import as_text, status

TABLE, PAGE = "cells.csv", "index.html"
_KINDS = {"validation": "validation", "free_run": "fitted"}
_SCORES = ("correlation", "rmse", "coincidence", "spikes_recorded", "spikes_predicted")
_MOST_SHOWN = 60  # parameters on the page; the table has all


@dataclass(frozen=True)
class Cell:
    """Only one that is done has numbers."""

    name: str  # of its run file
    status: Literal["done", "failed", "stopped", "waiting"]
    message: str = ""
    summary: Json = field(default_factory=dict)
    picture: tuple[str, bytes] | None = None  # a caption and a PNG

    @classmethod
    def of(cls, name: str, result: Result) -> Cell:
        kept, summary = ("model", "parameters", "scores", "warnings", "timing"), result.summary()
        return cls(name, "done", "", {key: summary[key] for key in kept}, _picture(result))

    @property
    def warnings(self) -> list[str]:
        return self.summary.get("warnings", [])

    @property
    def parameters(self) -> dict[str, Json]:
        """By name and unit, since two models may give one name different units."""
        return {
            _with_unit(name, each["unit"]): each for name, each in self.summary.get("parameters", {}).items()
        }

    def scores(self, kind: str) -> dict[str, Json]:
        return (self.summary.get("scores", {}).get(kind) or {}).get("mean", {})


def report_name(run: str) -> str:
    return f"{Path(run).stem}.report.html"


def write_overview(cells: Sequence[Cell], source: Path, folder: Path) -> None:
    rows = [_row(cell) for cell in cells]
    header = [*dict.fromkeys(key for row in rows for key in row), "messages"]
    # Without the byte order mark, Excel takes UTF-8 for its own code page.
    with (
        replacing(folder / TABLE) as temporary,
        temporary.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(as_text, header))
        for cell, row in zip(cells, rows, strict=True):
            row["messages"] = " | ".join(filter(None, [cell.message, *cell.warnings]))
            writer.writerow(as_text(row.get(key)) for key in header)
    with replacing(folder / PAGE) as temporary:
        temporary.write_text(_page(cells, source), "utf-8", errors="replace")


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _row(cell: Cell) -> dict[str, Any]:
    row: dict[str, Any] = {"cell": cell.name, "status": cell.status, "model": cell.summary.get("model")}
    row["warnings"] = len(cell.warnings) if cell.summary else None
    row["seconds"] = round(cell.summary["timing"]["total_seconds"], 1) if cell.summary else None
    for kind, label in _KINDS.items():
        for signal, found in cell.scores(kind).items():
            row |= {
                _with_unit(f"{label} {signal} {key}", found["unit"] * (key == "rmse")): found[key]
                for key in _SCORES
            }
    for name, each in cell.parameters.items():
        low, high = each["interval"] or (None, None)
        row |= {f"{name} estimate": each["estimate"], f"{name} low": low, f"{name} high": high}
        row[f"{name} note"] = status(each)
    return row


def _page(cells: Sequence[Cell], source: Path) -> str:
    counts = collections.Counter(cell.status for cell in cells)
    facts = {"Cells": str(len(cells))} | {key.capitalize(): str(count) for key, count in counts.items()}
    facts["With warnings"] = str(sum(bool(cell.warnings) for cell in cells))
    notices = [f"{cell.name} {cell.status}: {cell.message}" for cell in cells if cell.message]
    reports = {printable(cell.name): report_name(cell.name) for cell in cells if cell.status == "done"}
    note = (
        f"Means over each cell's recordings. A name leads to the cell's report; {TABLE} has all the numbers."
    )
    sections = {
        "Cells": [page.text("p", note), page.table(_scores(cells), reports)],
        "Estimates": _estimates([cell for cell in cells if cell.parameters], reports),
        "Free runs": [part for cell in cells if cell.status == "done" for part in _free_run(cell)],
    }
    top = [page.facts(facts), *(page.text("p", each, "notice") for each in notices)]
    return page.document(printable(f"Fits of {source.resolve().name}"), top, sections)


def _scores(cells: Sequence[Cell]) -> Table:
    rows = []
    for cell in cells:
        kind = "validation" if cell.scores("validation") else "free_run"
        signal, found = next(iter(cell.scores(kind).items()), ("", dict.fromkeys(_SCORES)))
        numbers = map(number, (found[key] for key in _SCORES), (".3f", ".3g", ".2f", "d", "d"))
        scored = f"{_with_unit(signal, str(found['unit']))}, {_KINDS[kind]} data" if signal else ""
        rows.append([printable(cell.name), cell.status, scored, *numbers, str(len(cell.warnings) or "")])
    header = ["Cell", "Status", "Scored on", "Correlation", "RMS error", "Coincidence", "Spikes", "Predicted"]
    return Table([*header, "Warnings"], rows, (0, 1, 2))


def _estimates(cells: Sequence[Cell], reports: dict[str, str]) -> list[str]:
    def shown(each: Json | None) -> str:
        if each is None:
            return ""
        interval = " to ".join(number(end) for end in each["interval"] or ())
        return _with_unit(number(each["estimate"]), interval) + " *" * bool(status(each))

    each_cell = [cell.parameters for cell in cells]
    names = list(dict.fromkeys(name for found in each_cell for name in found))[:_MOST_SHOWN]
    rows = [
        [printable(cell.name), *(shown(found.get(name)) for name in names)]
        for cell, found in zip(cells, each_cell, strict=True)
    ]
    medians = [
        np.median(np.array([f[name]["estimate"] for f in each_cell if name in f], float)) for name in names
    ]
    note = "With 95% intervals where a fit gives them. A * marks an estimate on a bound, or not determined."
    table = Table(["Cell", *map(printable, names)], [*rows, ["Median", *map(number, medians)]])
    return [page.text("p", note), page.table(table, reports)] if names else []


def _free_run(cell: Cell) -> list[str]:
    title = printable(cell.name)
    shown = page.figure(title, *cell.picture) if cell.picture else page.text("h3", title)
    warnings = "".join(page.text("p", each, "notice") for each in cell.warnings)
    return [shown, page.folded(f"Warnings ({len(cell.warnings)})", warnings)]


def _picture(result: Result) -> tuple[str, bytes] | None:
    """The recording that varies most, among those held back if there are any, with the model's free run."""
    from pmsossm.reporting.plots import canvas

    held_back = bool(result.validation)
    recordings = result.validation_recordings if held_back else result.recordings
    candidates = [
        (float(np.nanstd(values)), index, name)
        for name in result.model.observations
        for index, recording in enumerate(recordings)
        if np.isfinite(values := recording.observations[name]).any()
    ]
    if not candidates or not (traces := result.validation or result.free_run):
        return None
    _, index, name = max(each for each in candidates if each[2] == candidates[0][2])
    time = recordings[index].time
    scale, label = canvas.time_unit(time[-1] - time[0])
    with canvas.styled():
        figure, ((panel,),) = canvas.panels(1, 1, 1.1, margins=(0.8, 0.25, 0.3, 0.45))
        canvas.line(panel, time / scale, recordings[index].observations[name], canvas.DATA)
        canvas.line(panel, time / scale, traces[index].observed[name], canvas.FREE, alpha=0.85)
        panel.set(xlabel=label, ylabel=canvas.labelled(name, result.model.observations[name].unit, 20))
        canvas.legend(figure, {"recorded": canvas.DATA, "free run": canvas.FREE})
        png = canvas.png(figure)
    return f"{'Not fitted' if held_back else 'Fitted'}: {printable(recordings[index].source)}", png
