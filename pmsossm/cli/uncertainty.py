"""The commands that go on from a finished fit, on all ranks: `profile`, `sample` and `compare`."""

import argparse
from typing import Any

from pmsossm.cli import text
from pmsossm.parallel.ranks import Ranks
from pmsossm.reporting.tables import number
from pmsossm.results.records import Json, plain


def run(arguments: argparse.Namespace, ranks: Ranks) -> tuple[Json, str]:
    """Collective. The JSON, and the same as text."""
    from pmsossm.pipeline import comparing, uncertainty

    if arguments.command == "profile":
        found = plain(uncertainty.profile(arguments.result, arguments.parameter, arguments.points, ranks))
        return found, _profiles(found)
    if arguments.command == "compare":
        found = plain(comparing.compare((arguments.first, arguments.second), ranks))
        return found, _comparison(found)
    found = uncertainty.sample(arguments.result, arguments.output, arguments.chains, arguments.draws, ranks)
    sizes = f"{text.counted(found['chains'], 'chain')} of {found['draws']:,} draws"
    return found, f"wrote {arguments.output}: {sizes}, by {found['method']}"


def _span(interval: Any) -> str:
    return " to ".join(number(end, ".5g") for end in interval or ())


def _profiles(found: Json) -> str:
    rows = [["Parameter", "Estimate", "95% by profile", "95% by the fit", "Unit", "Note"]]
    for name, each in found["parameters"].items():
        ends = " and ".join(
            end for end, is_open in zip(("lower", "upper"), each["open"], strict=True) if is_open
        )
        spans = _span(each["interval"]), _span(each["fit_interval"])
        notes = [f"reaches the {ends} bound"] * bool(ends)
        notes += [f"widened {each['inflation'] ** 0.5:.2g} times for misfit"] * (each["inflation"] > 1.1)
        rows.append([name, number(each["estimate"], ".5g"), *spans, each["unit"], "; ".join(notes)])
    return text._paragraphs(text._table(rows, "<>>><<"))


def _comparison(found: Json) -> str:
    fits, difference = found["fits"], found["difference"]
    rows = [
        ["", *(each["path"] for each in fits)],
        ["Model", *(each["model"] for each in fits)],
        ["Free parameters", *(str(each["free"]) for each in fits)],
        ["Log-likelihood", *(number(each["log_likelihood"], ".1f") for each in fits)],
        ["AIC (lower is better)", *(number(each["aic"], ".1f") for each in fits)],
    ]
    for kind, signals in fits[0]["scores"].items():
        for name, scores in signals.items():
            for key in scores:
                cells = [each["scores"][kind].get(name, {}).get(key) for each in fits]
                if any(isinstance(cell, int | float) for cell in cells):
                    label = f"{kind} of {name}: {key}".replace("free_run", "free run")
                    rows.append([label[0].upper() + label[1:], *(number(cell, ".4g") for cell in cells)])

    def shown(fit: Json, name: str) -> str:
        if (each := fit["parameters"].get(name)) is None:
            return f"{fit['fixed'][name]:.5g}, fixed" if name in fit["fixed"] else ""
        return number(each["estimate"], ".5g") + f" ({_span(each['interval'])})" * bool(each["interval"])

    names = [*fits[0]["parameters"], *fits[1]["parameters"]]
    names += [name for name, value in fits[0]["fixed"].items() if fits[1]["fixed"].get(name, value) != value]
    rows += [[name, *(shown(each, name) for each in fits)] for name in dict.fromkeys(names)]
    lead, error, own = (
        number(difference[k], ".1f") for k in ("log_likelihood", "standard_error", "monte_carlo_error")
    )
    verdict = f"Log-likelihood, second less first: {lead}; standard error {error}, Monte Carlo error {own}."
    return text._paragraphs(text._table(rows, "<>>"), verdict)
