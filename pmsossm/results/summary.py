"""The parts of a result's summary that are worked out, and its estimates as a table."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.model.definition import Model
from pmsossm.results.files import replacing
from pmsossm.results.records import Json

_COLUMNS = (
    *("parameter", "estimate", "interval_low", "interval_high", "unit", "smoother_estimate"),
    *("lower_bound", "upper_bound", "true", "status"),
)


def incompleteness(summary: Json) -> str:
    """The warning that heads the summary of an incomplete run."""
    done = f"{summary['observations_done']:,} of {summary['observations']:,} observations"
    if summary["failure"]:
        return f"The run is incomplete: it failed after {done}. {summary['failure']}"
    stage = summary["stage"]
    where = f"has taken {done}" if stage == "smoothing" else f"has reached the stage '{stage}'"
    return (
        f"The run is incomplete: it {where}, and the estimates are the smoother's so far. "
        "Unless it is still running, continue it with `fit --resume`."
    )


def diagnostics(ess: Floats, resampled: NDArray[np.bool_]) -> Json:
    if not len(ess):
        return dict.fromkeys(("ess_median", "ess_min", "resampled_fraction"), math.nan)
    return {"ess_median": np.median(ess), "ess_min": ess.min(), "resampled_fraction": resampled.mean()}


def status(estimate: Json) -> str:
    """What to know about one of the summary's parameters before using it."""
    flags = {"undetermined": "not determined", "on_bound": "on a bound"}
    return ", ".join(text for flag, text in flags.items() if estimate[flag])


def write_estimates(summary: Json, fixed: Mapping[str, float], model: Model, path: Path) -> None:
    rows = [
        [
            *(name, each["estimate"], *(each["interval"] or (None, None)), each["unit"]),
            *(each["smoother_estimate"], *each["bounds"], each["true"]),
            (status(each) or "estimated") if summary["complete"] else "incomplete",
        ]
        for name, each in summary["parameters"].items()
    ]
    rows += [
        [name, value, None, None, model.parameters[name].unit, None, None, None, None, "fixed"]
        for name, value in fixed.items()
    ]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_COLUMNS, *([as_text(cell) for cell in row] for row in rows)])


def as_text(cell: object) -> object:
    """A spreadsheet would run text that begins like a formula, and some split a cell at a semicolon."""
    if not isinstance(cell, str):
        return cell
    text = "".join(c if c.isprintable() and c != ";" else " " for c in cell).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
