"""The commands' JSON, as text for a terminal."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from pmsossm.pipeline.progress import counted, duration
from pmsossm.reporting import tables
from pmsossm.reporting.tables import number
from pmsossm.results.records import Json

_WIDTH = 100
_MOST_RECORDINGS, _MOST_PARAMETERS, _MOST_NAMES, _LARGEST_LISTED = 20, 70, 24, 4


def summary(found: Json, *, in_full: bool = False) -> str:
    """`fit` prints the short form, and its warnings on standard error."""
    state = "complete" if found["complete"] else f"incomplete, after {found['observations_done']:,} of"
    sizes = (counted(found[f"{noun}s"], noun) for noun in ("observation", "particle", "rank"))
    heading = f"Fit of {found['model']}: {state}{',' * found['complete']} {', '.join(sizes)}"
    scores = found["scores"]
    return _paragraphs(
        heading,
        _estimates(found, in_full),
        _shared(tables.rig_table(found["rig"])) if found["rig"] else "",
        _diagnostics(found),
        _scores("Free run on the fitted data", scores["free_run"], each=in_full),
        _scores("Prediction of the validation data", scores["validation"], each=in_full),
        *(_characterisation(found["characterisation"] or {}, curves=False) if in_full else ()),
        *(_wrapped(f"Warning: {warning}") for warning in found["warnings"] if in_full),
    )


def prediction(scores: Json, characterisation: Json) -> str:
    scored = _scores("Prediction", scores, each=True)
    return _paragraphs(
        scored or "There is no observed signal to score.", *_characterisation(characterisation)
    )


def check(found: Json) -> str:
    free = _free_rows(found["parameters"])
    recordings = [
        [use, each["source"], f"{each['samples']:,}", f"{each['start_ms']:g} to {each['end_ms']:g}"]
        for use, key in (("fit", "recordings"), ("validate", "validation"))
        for each in found[key]
    ]
    warm = found["bytes_per_rank"] - found["compiler_bytes"]
    once_compiled = f"; {_size(warm)} once the kernels are compiled" if found["compiler_bytes"] else ""
    stages = {
        "smoother_seconds": "smoothing" + f", {found['passes']:,} passes" * (found["passes"] > 1),
        "refine_seconds": "refining",
        "resmooth_seconds": "smoothing again",
        "predict_seconds": "predicting",
    }
    advice = (
        f"On {counted(found['ranks'], 'rank')}, refine.starts = {found['advised_starts']} searches more "
        f"widely than {found['starts']}, and adds at most a quarter to the time of refining."
    ) * ((found["advised_starts"] or 0) > found["starts"])
    cost = [
        ["Particles", f"{found['particles']:,}, with a lag of {found['lag']:,}"],
        ["Ranks", f"{found['ranks']:,}; up to {found['most_useful_ranks']:,} can help the smoother"],
        [
            "Time",
            f"about {duration(found['total_seconds'])}{', and compiling' * bool(found['compiler_bytes'])}",
        ],
        *([f"  {label}", duration(found[key])] for key, label in stages.items() if found[key]),
        ["Memory", f"about {_size(found['bytes_per_rank'])} per rank{once_compiled}"],
        ["Checkpoint", f"up to {_size(found['checkpoint_bytes'])}"],
        ["Result", f"about {_size(found['result_bytes'])}"],
        ["Disk", f"up to {_size(found['disk_bytes'])} while the fit runs"],
    ]
    return _paragraphs(
        f"The run file is valid. Model {found['model']}, with the states {_names(found['states'])}.",
        _table([["Use", "Recording", "Samples", "Time (ms)"], *_first(recordings, _MOST_RECORDINGS)], "<<><"),
        _table([["Free parameter", "Bounds", "Unit", ""], *_first(free, _MOST_PARAMETERS)], "<<<<")
        if free
        else "No parameter is free.",
        _table(cost, "<<"),
        _wrapped(advice),
    )


def _families(names: Iterable[str]) -> dict[str, list[str]]:
    """By label. Many names that differ only in their numbers share one; each other name is its own."""
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    found: dict[str, list[str]] = {}
    for members in alike.values():
        if len(members) > _LARGEST_LISTED:
            found[f"{members[0]} to {members[-1]} ({len(members):,})"] = members
        else:
            found |= {name: [name] for name in members}
    return found


def _names(names: Iterable[str]) -> str:
    families = _families(names)
    rest = sum(map(len, list(families.values())[_MOST_NAMES:]))
    return ", ".join(list(families)[:_MOST_NAMES]) + f" and {rest:,} more" * (rest > 0)


def _free_rows(parameters: Json) -> list[list[str]]:
    rows = []
    for label, members in _families(parameters).items():
        cells = (
            (f"{each['bounds'][0]:g} to {each['bounds'][1]:g}", each["unit"], "log scale" * each["log"])
            for each in (parameters[name] for name in members)
        )
        rows.append([label, *(c[0] if len(set(c)) == 1 else "various" for c in zip(*cells, strict=True))])
    return rows


def _first(rows: list[list[str]], most: int) -> list[list[str]]:
    if len(rows) <= most + 1:
        return rows
    return [*rows[:most], [f"and {len(rows) - most:,} more", *[""] * (len(rows[0]) - 1)]]


def _estimates(found: Json, in_full: bool) -> str:
    from pmsossm.results.summary import status

    if not found["parameters"]:
        return "No parameter is free: only the states were estimated."
    refined = in_full and found["refinement"] and found["refinement"]["accepted"]
    rows = [
        [
            name,
            number(each["estimate"], ".5g"),
            " to ".join(number(end, ".5g") for end in each["interval"]) if each["interval"] else "",
            number(each["smoother_estimate"], ".5g") if refined else "",
            "" if each["true"] is None else number(each["true"], ".5g"),
            f"{each['estimate'] / each['true'] - 1:+.1%}"
            if each["true"] and each["estimate"] is not None
            else "",
            each["unit"],
            status(each),
        ]
        for name, each in found["parameters"].items()
    ]
    header = ["Parameter", "Estimate", "95% interval", "Smoother", "True", "Error", "Unit", "Note"]
    return _table([header, *rows], "<>>>>><<")


def _diagnostics(found: Json) -> str:
    diagnostics, timing, refinement = found["diagnostics"], found["timing"], found["refinement"]
    refined = refinement and refinement["accepted"]
    first = " in the first pass" if refined else ""  # whose parameters are then not the estimates
    rows = [["Log-likelihood", number(found["log_likelihood"], ".1f") + first]]
    if refined:
        rows[0][1] = f"{number(refinement['log_likelihood'], '.1f')} at the estimates; {rows[0][1]}"
    if diagnostics["ess_median"] is not None:
        sizes = f"median {diagnostics['ess_median']:,.0f}, least {diagnostics['ess_min']:,.0f}"
        rows.append(
            [
                "Effective size",
                f"{sizes}; resampled at {diagnostics['resampled_fraction']:.0%} of steps{first}",
            ]
        )
    if refinement:
        rows.append(["Refinement", "accepted" if refinement["accepted"] else "not used"])
        if found["interval_method"]:
            rows.append(["Intervals", found["interval_method"]])
    elif found["complete"] and found["parameters"]:
        rows.append(["Refinement", "off, so there are no intervals"])
    parts = {"smoother": "smoothing", "refine": "refining", "compile": "compiling"}
    spent = [
        f"{label} {duration(s)}"
        for key, label in parts.items()
        if (s := timing.get(f"{key}_seconds", 0)) >= 0.05
    ]
    rows.append(["Time", duration(timing["total_seconds"]) + (f" ({', '.join(spent)})" if spent else "")])
    return _table(rows, "<<")


def _scores(title: str, scores: Json | None, *, each: bool) -> str:
    if not scores:
        return ""
    table = tables.score_table(scores, each=each and len(scores["recordings"]) <= _MOST_RECORDINGS)
    return "\n".join([*([f"{title}:", _shared(table)] if table.rows else []), *tables.divergences(scores)])


def _characterisation(found: Json, *, curves: bool = True) -> Iterable[str]:
    for name, each in found.items():
        yield _shared(tables.spike_table(name, each))
        yield tables.excitability(name, each)
        current = f"{each['input']} ({each['input_unit']})"
        if curves and (steps := each["steps"]):
            columns = [steps[whose][key] for key in ("voltage_mV", "rate_Hz") for whose in ("cell", "model")]
            header = [current, "Cell (mV)", "Model (mV)", "Cell (Hz)", "Model (Hz)"]
            yield f"{name} during the recorded steps:\n{_columns(header, [steps['current'], *columns])}"
        if curves and (own := each["curves"]):
            columns = [own[key] for key in ("current", "voltage_mV", "rate_Hz")]
            table = _columns([current, "Voltage (mV)", "Rate (Hz)"], columns)
            yield f"The model's {name} in steps of {own['step_ms']:g} ms from rest:\n{table}"


def _shared(table: tables.Table) -> str:
    """A table that the report shows too."""
    alignments = "".join("<" if column in table.text_columns else ">" for column in range(len(table.header)))
    return _table([table.header, *table.rows], alignments)


def _columns(header: list[str], columns: Sequence[Sequence[float | None]]) -> str:
    return _table(
        [header, *([number(cell, ".4g") for cell in row] for row in zip(*columns, strict=True))], ">" * 5
    )


def _table(rows: Sequence[Sequence[str]], alignments: str) -> str:
    """Leaves out a column that has nothing below its first row."""
    columns = [
        [format(cell, f"{alignment}{max(map(len, column))}") for cell in column]
        for column, alignment in zip(zip(*rows, strict=True), alignments, strict=False)
        if any(column[1:])
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _paragraphs(*parts: str) -> str:
    """Text from a user's file, such as a unit, must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in "\n\n".join(filter(None, parts)))


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
