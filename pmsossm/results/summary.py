"""A result's findings as JSON, and its estimates as a table."""

import csv
import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pmsossm.errors import InputError
from pmsossm.results.files import replacing
from pmsossm.results.records import Json, plain

if TYPE_CHECKING:
    from pmsossm.results.result import Result

_COLUMNS = (
    *("parameter", "estimate", "interval_low", "interval_high", "unit", "smoother_estimate"),
    *("lower_bound", "upper_bound", "true", "status"),
)


def summarise(result: "Result") -> Json:
    summary = {
        "complete": result.complete,
        "stage": result.stage,
        "failure": result.failure,
        "model": result.model_name,
        "particles": result.particles,
        "ranks": result.ranks,
        "observations": result.observations,
        "observations_done": result.observations_done,
        "parameters": {name: dataclasses.asdict(each) for name, each in result.parameters.items()},
        "fixed": result.fixed,
        "correlation": result.correlation,
        "log_likelihood": result.log_likelihood,
        "diagnostics": _diagnostics(result),
        "refinement": result.refinement,
        "scores": result.scores,
        "characterisation": result.characterisation,
        "warnings": result.warnings if result.complete else [_incomplete(result), *result.warnings],
        "timing": result.timing,
        "effort": result.effort,
        "versions": result.versions,
    }
    return plain(summary)


def _incomplete(result: "Result") -> str:
    done = f"{result.observations_done:,} of {result.observations:,} observations"
    if result.failure:
        return f"The run is incomplete: it failed after {done}. {result.failure}"
    where = f"has taken {done}" if result.stage == "smoothing" else f"has reached the stage '{result.stage}'"
    return (
        f"The run is incomplete: it {where}, and the estimates are the smoother's so far. "
        "Unless it is still running, continue it with `fit --resume`."
    )


def _diagnostics(result: "Result") -> Json:
    done = slice(result.observations_done)
    ess, resampled = result.diagnostic("ess", done), result.diagnostic("resampled", done)
    if not len(ess):
        return dict.fromkeys(("ess_median", "ess_min", "resampled_fraction"), math.nan)
    return {"ess_median": np.median(ess), "ess_min": ess.min(), "resampled_fraction": resampled.mean()}


def status(estimate: Json) -> str:
    """What to know about one of the summary's parameters before using it."""
    flags = {"undetermined": "not determined", "on_bound": "on a bound"}
    return ", ".join(text for flag, text in flags.items() if estimate[flag])


def write_estimates(result: "Result", path: Path) -> None:
    if path.exists() and result.path.exists() and path.samefile(result.path):
        raise InputError(f"{path}: this is the result itself; name another file for the table")
    summary, model = result.summary(), result.model
    rows = [
        [
            *(name, each["estimate"], *(each["interval"] or (None, None)), each["unit"]),
            *(each["smoother_estimate"], *each["bounds"], each["true"]),
            (status(each) or "estimated") if result.complete else "incomplete",
        ]
        for name, each in summary["parameters"].items()
    ]
    rows += [
        [name, value, None, None, model.parameters[name].unit, None, None, None, None, "fixed"]
        for name, value in result.fixed.items()
    ]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_COLUMNS, *([_as_text(cell) for cell in row] for row in rows)])


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that begins like a formula, and some split a cell at a semicolon."""
    if not isinstance(cell, str):
        return cell
    text = "".join(c if c.isprintable() and c != ";" else " " for c in cell).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
