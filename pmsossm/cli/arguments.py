"""The commands and their flags. This module loads nothing heavy."""

import argparse
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pmsossm.errors import InputError, did_you_mean
from pmsossm.version import __version__

_EPILOG = """\
first steps:
  pmsossm init hh                           write hh.toml, a run file to start from
  mpirun -n 2 pmsossm fit hh.toml -o hh.h5  any command also runs alone
  pmsossm report hh.h5 -o hh.html

exit status: 0 done, 2 bad input, 1 the run failed, 75 stopped early with a checkpoint"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in a user's script would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser, commands = build_parser()
    words = sys.argv[1:] if argv is None else list(argv)
    if not words:
        parser.print_help(sys.stderr)
        raise SystemExit(InputError.exit_status)
    if words[0] not in commands:
        if not words[0].startswith("-"):
            parser.error(f"there is no command '{words[0]}'{did_you_mean(words[0], commands)}")
        parser.parse_args(words)
    command = commands[words[0]]
    arguments, unknown = command.parse_known_intermixed_args(words[1:])
    if unknown:
        hint = did_you_mean(unknown[0].partition("=")[0], flags_of(command)) if unknown[0][:1] == "-" else ""
        command.error(f"unexpected '{unknown[0]}'{hint}")
    arguments.command = words[0]
    return arguments


def flags_of(command: argparse.ArgumentParser) -> list[str]:
    return [flag for action in command._actions for flag in action.option_strings]


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    description = "Hidden states and Hodgkin-Huxley parameters from noisy voltage recordings. Time is in ms."
    parser = _Parser(prog="pmsossm", description=description, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"pmsossm {__version__}")
    group = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    commands: dict[str, argparse.ArgumentParser] = {}
    for declare in (
        _fit,
        _batch,
        _simulate,
        _summary,
        _report,
        _predict,
        _inspect,
        _check,
        _init,
        _import,
        _export,
        _profile,
        _sample,
        _compare,
        _doctor,
    ):
        name, job = declare.__name__[1:], _JOBS[declare.__name__[1:]]
        commands[name] = group.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")
        declare(commands[name])
    return parser, commands


_JOBS = {
    "fit": "estimate states and parameters",
    "batch": "fit every run file of a folder, and write one table and one page",
    "simulate": "make recordings that `fit` reads",
    "summary": "show a fit's estimates, diagnostics, warnings and scores",
    "report": "write one self-contained page of plots",
    "predict": "run the fitted model freely on new input, and score it",
    "inspect": "show what a recording holds, and which channels would be used",
    "check": "validate a run file, and estimate time and memory, without running",
    "init": "write a commented run file to start from",
    "import": "turn another tool's model into a model file and a run file",
    "export": "write the fitted model for another simulator, with a script that runs it",
    "profile": "work out profile likelihoods, and their intervals",
    "sample": "write samples of the parameters, which ArviZ opens",
    "compare": "compare two fits of the same data",
    "doctor": "show the MPI library, ranks, hosts, vector width and cache folder",
}


def _fit(command: argparse.ArgumentParser) -> None:
    _run_file(command)
    _output(command, "OUT.h5", "the result file", required=True)
    _flag(
        command, "--resume", "continue from the checkpoint, on any number of ranks; with none, start afresh"
    )
    _flag(command, "--force", "replace an existing result")
    _time_limit(command)
    _json(command)
    _flag(command, "--quiet", "show no progress")


def _batch(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="FOLDER", help="with one run file to a cell")
    _overrides(command, "override a key of every run file")
    _output(command, "OUT", "the folder for the results", required=True)
    command.add_argument(
        "--ranks-per-cell", type=_count, default=1, metavar="N", help="the fewest that share one fit"
    )
    _flag(command, "--resume", "continue, which a batch does anyway")
    _flag(command, "--force", "fit every cell afresh")
    _time_limit(command)
    _flag(command, "--quiet", "show no progress")


def _time_limit(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--time-limit",
        type=seconds,
        metavar="TIME",
        help="checkpoint and exit with 75 after this long: seconds, or 90m, 12h, 11:30:00, 2-00:00:00",
    )


def _simulate(command: argparse.ArgumentParser) -> None:
    _run_file(command)
    _output(command, "DATA.csv", "a .csv table, or a .h5 file that also holds the truth", required=True)
    _flag(command, "--force", "write even over the result of a fit")


def _summary(command: argparse.ArgumentParser) -> None:
    _result(command)
    _json(command)
    command.add_argument("--csv", type=Path, metavar="TABLE.csv", help="also write the estimates as a table")


def _report(command: argparse.ArgumentParser) -> None:
    _result(command)
    _output(command, "REPORT.html", "the page; by default the result's name with .html")
    command.add_argument("--figures", type=Path, metavar="FOLDER", help="also write each plot as a file")


def _predict(command: argparse.ArgumentParser) -> None:
    _result(command)
    command.add_argument(
        "new",
        nargs="?",
        metavar="FILE",
        help="a recording; or a run file, for its [[validation]], else [[recordings]], else [simulate] "
        "table; by default the fit's own validation recordings, else the fitted ones",
    )
    _output(command, "PREDICTED.csv", "write the prediction, as .csv or .h5")
    _overrides(command, "set a key of the recording's table, as in 'window=[0,3200]', or of the run file")
    command.add_argument(
        "--pulse",
        nargs=3,
        type=_number,
        action="append",
        default=[],
        metavar=("START", "END", "AMPLITUDE"),
        help="in the place of FILE, a current step, in ms and the model's unit; may be repeated",
    )
    command.add_argument(
        "--input", metavar="NAME", help="the input that gets the pulses; by default the first"
    )
    command.add_argument(
        "--parameter",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="use this in the place of the fitted value, as in G_Na=0; may be repeated",
    )
    _json(command)
    _flag(command, "--force", "write even over the result of another fit")
    command.epilog = """examples:
  pmsossm predict fit.h5 other.abf --set 'sweeps=[0,1]' -o predicted.csv
  pmsossm predict fit.h5 --pulse 100 600 0.2 --set duration=1000 -o step.csv"""


def _inspect(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", type=Path, metavar="FILE", help="a recording, in any format that `fit` reads"
    )
    _json(command)


def _check(command: argparse.ArgumentParser) -> None:
    _run_file(command)
    command.add_argument(
        "--ranks", type=_count, metavar="N", help="estimate for N ranks; by default this job's"
    )
    _json(command)


def _init(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "name",
        metavar="NAME",
        help="writes NAME.toml. A built-in model's name starts from that model, and `model` from a "
        "model file to edit. Any other name starts from `generic` with --recording, else from `hh`",
    )
    _output(command, "RUN.toml", "write this in the place of NAME.toml")
    command.add_argument("--recording", type=Path, metavar="FILE", help="the recording to fit")
    _flag(command, "--copy-model", "also write the model's file, to edit, and name it in the run file")
    _flag(command, "--force", "replace existing files")
    command.epilog = """built-in models: hh, motoneuron, b4, hh_channel_noise, generic

examples:
  pmsossm init hh                         a simulated neuron, ready to fit
  pmsossm init cell --recording cell.abf  your own recording
  pmsossm init model                      your own model"""


def _import(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", type=Path, metavar="FILE", help="NeuroML 2 or LEMS, CellML, Myokit's .mmt, or NMODL's .mod"
    )
    _output(command, "RUN.toml", "the run file; the model file is RUN.model.toml beside it", required=True)
    command.add_argument(
        "--pick", metavar="ID", help="the population, cell, channel or variable, where there are several"
    )
    _flag(command, "--force", "replace existing files")


def _export(command: argparse.ArgumentParser) -> None:
    _result(command)
    command.add_argument(
        "--to",
        dest="tool",
        required=True,
        choices=("neuron", "brian2", "neuroml", "myokit"),
        help="the simulator or format",
    )
    _output(command, "PATH", "where to write the model and its script", required=True)
    _flag(command, "--force", "replace existing files")


def _profile(command: argparse.ArgumentParser) -> None:
    _result(command)
    command.add_argument(
        "--parameter", action="append", default=[], metavar="NAME", help="only this one; may be repeated"
    )
    command.add_argument("--points", type=_count, default=4, metavar="N", help="on each side; by default 4")
    _json(command)


def _sample(command: argparse.ArgumentParser) -> None:
    _result(command)
    _output(command, "SAMPLES.nc", "the netCDF file", required=True)
    command.add_argument("--chains", type=_count, default=16, metavar="N", help="by default 16")
    command.add_argument("--draws", type=_count, default=500, metavar="N", help="of each; by default 500")
    _json(command)


def _compare(command: argparse.ArgumentParser) -> None:
    command.add_argument("first", type=Path, metavar="A.h5", help="the result of a fit")
    command.add_argument("second", type=Path, metavar="B.h5", help="another, of the same data")
    _json(command)


def _doctor(command: argparse.ArgumentParser) -> None:
    command.epilog = "Run it as you would run a fit: mpirun -n 2 pmsossm doctor"


def _run_file(command: argparse.ArgumentParser) -> None:
    command.add_argument("run", type=Path, metavar="RUN.toml", help="the run file")
    _overrides(command, "override any key of the run file, as in smoother.particles=5000")


def _overrides(command: argparse.ArgumentParser, job: str) -> None:
    command.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"{job}; may be repeated",
    )


def _result(command: argparse.ArgumentParser) -> None:
    command.add_argument("result", type=Path, metavar="OUT.h5", help="the result of `fit`, complete or not")


def _output(command: argparse.ArgumentParser, shown: str, job: str, *, required: bool = False) -> None:
    command.add_argument("-o", "--output", type=Path, metavar=shown, required=required, help=job)


def _json(command: argparse.ArgumentParser) -> None:
    _flag(command, "--json", "print JSON in the place of text")


def _flag(command: argparse.ArgumentParser, name: str, job: str) -> None:
    command.add_argument(name, action="store_true", help=job)


def seconds(text: str) -> float:
    """Two fields are refused: SLURM reads 10:00 as ten minutes, and most people as ten hours."""
    value = 0.0
    if clock := re.fullmatch(r"(?:([0-9]{1,6})-)?([0-9]{1,6}):([0-5]?[0-9]):([0-5]?[0-9])", text):
        days, hours, minutes, rest = (int(part or 0) for part in clock.groups())
        value = 60.0 * (60 * (24 * days + hours) + minutes) + rest
    elif amount := re.fullmatch(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) ?(s|m|min|h|d|)", text):
        value = float(amount[1]) * {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}[amount[2]]
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"'{text}' is not a time above 0; write 3600, 90m, 12h or 11:30:00")
    return value


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a finite number")


def _count(text: str) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,6}", text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 to 9999999")
    return int(text)


def _assignment(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not '{text}'")
    return name.strip(), _number(value)
