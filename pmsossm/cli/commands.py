"""What each command does. Each imports only what it uses; `fit`, `batch` and `doctor` use all ranks."""

import json
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pmsossm.cli import text
from pmsossm.errors import InputError, PmsossmError, did_you_mean
from pmsossm.parallel.ranks import Ranks


@dataclass(frozen=True)
class Answer:
    text: str = ""  # for standard output
    warnings: Sequence[str] = ()
    error: PmsossmError | None = None  # to end with, after the text


def run(arguments: Namespace, ranks: Ranks) -> Answer:
    if arguments.command == "doctor":
        from pmsossm.cli.doctor import doctor

        return Answer(doctor(ranks))
    if arguments.command == "batch":
        from pmsossm.cli.batch import run_batch

        return Answer(*run_batch(arguments, ranks))
    if arguments.command in ("profile", "sample", "compare"):
        from pmsossm.cli import uncertainty

        found, shown = uncertainty.run(arguments, ranks)
        return Answer(_as_json(found) if arguments.json else shown, found["warnings"])
    if arguments.command == "fit":
        from pmsossm.pipeline.fitting import FitOptions, fit

        flags = (arguments.resume, arguments.force, arguments.time_limit, not arguments.quiet)
        fit(
            arguments.run,
            arguments.output,
            ranks,
            FitOptions(arguments.overrides, *flags, began=arguments.began),
        )
    arguments.job_ranks = ranks.size
    return ranks.on_root(lambda: _ON_ROOT[arguments.command](arguments))


def _fitted(arguments: Namespace) -> Answer:
    from pmsossm.results.result import load_result

    summary = load_result(arguments.output).summary()
    return Answer(_as_json(summary) if arguments.json else text.summary(summary), summary["warnings"])


def _simulate(arguments: Namespace) -> Answer:
    from pmsossm.pipeline.run import read_run
    from pmsossm.pipeline.simulation import simulate

    made = simulate(read_run(arguments.run, arguments.overrides), arguments.output, force=arguments.force)
    samples = text.counted(sum(len(each.time) for each in made.recordings), "sample")
    return Answer(f"wrote {arguments.output}: {text.counted(len(made.recordings), 'recording')}, {samples}")


def _summary(arguments: Namespace) -> Answer:
    from pmsossm.pipeline.reporting import export_estimates
    from pmsossm.results.result import load_result

    result = load_result(arguments.result)
    if arguments.csv:
        export_estimates(result, arguments.csv)
    summary = result.summary()
    return Answer(_as_json(summary) if arguments.json else text.summary(summary, in_full=True))


def _report(arguments: Namespace) -> Answer:
    from pmsossm.pipeline.reporting import report
    from pmsossm.results.result import load_result

    result = load_result(arguments.result)
    output = arguments.output or result.path.with_suffix(".html")
    report(result, output, arguments.figures)
    return Answer(f"wrote {output}")


def _predict(arguments: Namespace) -> Answer:
    from pmsossm.pipeline.prediction import predict
    from pmsossm.results.result import load_result

    result = load_result(arguments.result)
    made = predict(
        result,
        arguments.new,
        arguments.output,
        stimulus=_pulses(arguments, {name: each.value for name, each in result.model.inputs.items()}),
        parameters=dict(arguments.parameter),
        overrides=arguments.overrides,
        force=arguments.force,
    )
    if arguments.json:
        return Answer(_as_json({"scores": made.scores, "characterisation": made.characterisation}))
    return Answer(text.prediction(made.scores, made.characterisation))


def _pulses(arguments: Namespace, resting: dict[str, float | None]) -> dict[str, Any] | None:
    """The [simulate] table that --pulse stands for. The run lasts 100 ms beyond the last pulse."""
    if not arguments.pulse:
        if arguments.input:
            raise InputError("--input names the input that gets the pulses, but there is no --pulse")
        return None
    if not resting:
        raise InputError(f"--pulse: the model of {arguments.result} has no input")
    name = arguments.input or next(iter(resting))
    if name not in resting:
        raise InputError(f"--input: the model has no input '{name}'{did_you_mean(name, resting)}")
    stimulus: dict[str, Any] = {each: value or 0.0 for each, value in resting.items()}
    stimulus[name] = {"kind": "pulses", "pulses": arguments.pulse, "baseline": stimulus[name]}
    return {"duration": max(0, *(end for _, end, _ in arguments.pulse)) + 100, "stimulus": stimulus}


def _inspect(arguments: Namespace) -> Answer:
    from pmsossm.data.inspect import format_inspection, inspect_file

    found = inspect_file(arguments.file)
    error = InputError(found["problem"]) if found.get("problem") else None
    return Answer(_as_json(found) if arguments.json else format_inspection(found), error=error)


def _check(arguments: Namespace) -> Answer:
    from pmsossm.pipeline.checking import check
    from pmsossm.pipeline.run import read_run

    found = check(read_run(arguments.run, arguments.overrides), arguments.ranks or arguments.job_ranks)
    return Answer(_as_json(found) if arguments.json else text.check(found), found["warnings"])


def _init(arguments: Namespace) -> Answer:
    from pmsossm.cli.starting import doubts, write_starting_files

    name, output, recording = arguments.name, arguments.output, arguments.recording
    done = write_starting_files(
        name, output, recording, copy_model=arguments.copy_model, force=arguments.force
    )
    return Answer(done, doubts(name, recording))


def _import(arguments: Namespace) -> Answer:
    from pmsossm.pipeline.importing import import_model

    return Answer(*import_model(arguments.file, arguments.output, pick=arguments.pick, force=arguments.force))


def _export(arguments: Namespace) -> Answer:
    from pmsossm.pipeline.exporting import export
    from pmsossm.results.result import load_result

    result = load_result(arguments.result)
    return Answer(export(result, arguments.tool, arguments.output, force=arguments.force))


def _as_json(value: Any) -> str:
    from pmsossm.results.records import plain

    return json.dumps(plain(value), indent=2)


_ON_ROOT = {
    "fit": _fitted,
    "simulate": _simulate,
    "summary": _summary,
    "report": _report,
    "predict": _predict,
    "inspect": _inspect,
    "check": _check,
    "init": _init,
    "import": _import,
    "export": _export,
}
