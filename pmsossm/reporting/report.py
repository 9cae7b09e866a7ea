"""One self-contained page about a fit, and its figures as files."""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from pmsossm.arrays import Floats
from pmsossm.reporting import page
from pmsossm.reporting.plots import canvas
from pmsossm.reporting.plots.bands import band_plots
from pmsossm.reporting.plots.cell import cell_plots, gating_plots
from pmsossm.reporting.plots.diagnostics import residual_plots, run_plots
from pmsossm.reporting.plots.parameters import correlation_plots, estimate_plots, path_plots
from pmsossm.reporting.plots.traces import prediction_plots, smoothed_signals, state_plots
from pmsossm.reporting.tables import (
    Table,
    divergences,
    excitability,
    number,
    printable,
    rig_table,
    score_table,
    spike_table,
)
from pmsossm.results.files import replacing
from pmsossm.results.records import Estimate
from pmsossm.results.result import Result
from pmsossm.settings.load import settings_to_toml

Show = Callable[[Iterable[canvas.Plot]], list[str]]
Bands = Mapping[str, Mapping[str, Floats]]  # of the first recording of each kind of free run
_MOST_UNFOLDED = 12  # recordings in a table of scores
_RIG = (
    "These terms stand between the cell and its recordings. The free runs pass through them, "
    "and the smoothed states are the cell's own."
)
_FREE_RUNS = {
    "validation": "These recordings were not fitted, so they are the real test of the model.",
    "free_run": "The fitted recordings again, with no data to follow after the initial states.",
}


def write_report(
    result: Result, path: Path, figures_folder: Path | None = None, bands: Bands | None = None
) -> None:
    """Write the page to `path`, and each figure as PNG and PDF into `figures_folder`, which must exist."""

    def show(plots: Iterable[canvas.Plot]) -> list[str]:
        parts = []
        for plot in plots:
            png = canvas.png(plot.figure)
            parts.append(page.figure(plot.title, plot.caption, png))
            if figures_folder is not None:
                with replacing(figures_folder / f"{plot.name}.png") as temporary:
                    temporary.write_bytes(png)
                with replacing(figures_folder / f"{plot.name}.pdf") as temporary:
                    plot.figure.savefig(temporary, metadata={"CreationDate": None})
        return parts

    with canvas.styled():
        smoothed = smoothed_signals(result)
        sections = {
            "Validation": _free_runs(result, "validation", show, bands or {}),
            "Free run": _free_runs(result, "free_run", show, bands or {}),
            "Estimates": _estimates(result, show),
            "The rig": [page.text("p", _RIG), page.table(rig_table(result.rig))] if result.rig else [],
            "The cell": _cell(result, show),
            "States": show(state_plots(result, smoothed)),
            "Diagnostics": show(path_plots(result)) + show(run_plots(result)),
            "Run": _provenance(result),
        }
        sections["Diagnostics"] += show(residual_plots(result, smoothed))
    title = printable(f"{result.path.name}: a fit of {result.model_name}")
    with replacing(path) as temporary:
        temporary.write_text(page.document(title, _top(result), sections), "utf-8", errors="replace")


def _top(result: Result) -> list[str]:
    """What a reader must see first: whether the fit ended, its warnings, and how well it predicts."""
    seconds = sum(recording.time[-1] - recording.time[0] for recording in result.recordings) / 1000
    likelihood = result.log_likelihood if result.observations_done else None
    if result.refinement and result.refinement["accepted"]:  # the first pass's is then not of the estimates
        likelihood = result.refinement["log_likelihood"]
    facts = {
        "Recordings": str(len(result.recordings)),
        "Duration": f"{seconds:.3g} s",
        "Free parameters": str(len(result.parameters)),
        "Particles": f"{result.particles:,}",
        "Log-likelihood": number(likelihood, ",.1f"),
    }
    kind = "validation" if result.validation else "free_run"
    for name, score in list((result.scores[kind] or {}).get("mean", {}).items())[:2]:
        found = [
            f"{key} {score[key]:.2f}" for key in ("correlation", "coincidence") if score[key] is not None
        ]
        if found:
            facts[f"{'Validation' if result.validation else 'Free run'} of {printable(name)}"] = ", ".join(
                found
            )
    notices = list(result.warnings)
    if not result.complete:
        state = f"The fit failed: {result.failure}" if result.failure else "The fit is not complete"
        reached = f"{result.observations_done:,} of {result.observations:,} observations"
        advice = "" if result.failure else " Unless it is still running, continue it with fit --resume."
        notices.insert(
            0, f"{state.rstrip('.')}. It reached {reached}, and its stage was {result.stage}.{advice}"
        )
    shown = [page.text("p", notice, "notice") for notice in notices]
    return [page.facts(facts), *(shown or [page.text("p", "The fit gave no warnings.")])]


def _free_runs(result: Result, kind: str, show: Show, bands: Bands) -> list[str]:
    traces, scores = getattr(result, kind), result.scores[kind]
    if not traces or not scores:
        return []
    recordings = result.validation_recordings if kind == "validation" else result.recordings
    few = len(recordings) <= _MOST_UNFOLDED
    return [
        page.text("p", _FREE_RUNS[kind]),
        *(page.text("p", note, "notice") for note in divergences(scores)[:3]),
        page.table(score_table(scores, each=few)),
        "" if few else page.folded("The scores of each recording", page.table(score_table(scores))),
        *show(prediction_plots(kind, result.model, recordings, traces, scores)),
        *show(band_plots(kind, result.model, recordings[0], bands.get(kind, {}))),
    ]


def _estimates(result: Result, show: Show) -> list[str]:
    units = {name: parameter.unit for name, parameter in result.model.parameters.items()}
    fixed = [[name, number(value, ".6g"), units[name]] for name, value in result.fixed.items()]
    if not result.parameters:
        note = "No parameter was free: the run estimated the states alone."
    elif not any(each.interval for each in result.parameters.values()):
        why = "The warnings above say why." if result.refinement else "Only refinement gives them."
        note = f"These estimates have no intervals. {why}"
    else:
        note = f"Intervals: {result.interval_method}. They do not include a bias from the model's own error."
    return [
        page.text("p", note),
        page.table(_estimate_table(result.parameters)),
        page.folded("Fixed parameters", page.table(Table(["Parameter", "Value", "Unit"], fixed, (0, 2)))),
        *show(estimate_plots(result)),
        *show(correlation_plots(result)),
    ]


def _estimate_table(estimates: dict[str, Estimate]) -> Table:
    def cells(name: str, each: Estimate) -> dict[str, str]:
        form = f".{_digits(each)}g"
        notes = ["not determined"] * each.undetermined + ["on a bound"] * each.on_bound
        return {
            "Parameter": name,
            "Unit": each.unit,
            "Estimate": number(each.estimate, form),
            "95% interval": " to ".join(number(end, form) for end in each.interval or ()),
            "True": "" if each.true is None else number(each.true, ".6g"),
            "Bounds": " to ".join(number(end, ".6g") for end in each.bounds),
            "Note": ", ".join(notes),
        }

    rows = [cells(name, each) for name, each in estimates.items()]
    header = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
    texts = tuple(index for index, key in enumerate(header) if key in ("Parameter", "Unit", "Note"))
    return Table(header, [[row[key] for key in header] for row in rows], texts)


def _digits(each: Estimate) -> int:
    """Enough to tell an interval's ends apart."""
    width = each.interval[1] - each.interval[0] if each.interval else 0.0
    if not 0 < width < abs(each.estimate) < math.inf:
        return 4
    return min(max(4, math.ceil(math.log10(abs(each.estimate) / width)) + 2), 12)


def _cell(result: Result, show: Show) -> list[str]:
    described, parts = result.characterisation or {}, []
    for name, found in described.items():
        parts.append(page.table(spike_table(name, found)))
        parts += [page.text("p", line) for line in [excitability(name, found)] if line]
    return parts + show(cell_plots(described)) + show(gating_plots(result))


def _provenance(result: Result) -> list[str]:
    facts = {"Ranks": str(result.ranks)}
    for key, seconds in result.timing.items():
        facts[f"{key.removesuffix('_seconds').replace('_', ' ').capitalize()} time"] = f"{seconds:,.1f} s"
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return [
        page.facts(facts),
        page.folded("The run file, with its defaults", page.text("pre", settings_to_toml(result.settings))),
        page.folded("The model file", page.text("pre", result.model.text)),
        page.text("p", f"Made with {versions}."),
        page.text("p", "The method is that of Vavoulis, Straub, Aston and Feng (2012), PLoS Comput Biol."),
    ]
