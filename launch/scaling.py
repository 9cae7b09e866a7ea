#!/usr/bin/env python3
"""Run a strong or a weak scaling study, here or as SLURM jobs, and gather a table and plots.

python launch/scaling.py configs/scaling/strong.toml --ranks 1 2 4 8 -o study
python launch/scaling.py configs/scaling/weak.toml --weak --ranks 64 128 256 --slurm -o study
python launch/scaling.py --gather -o study
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from scaling_report import PLAN, Point, gather

from pmsossm.errors import InputError, PmsossmError, RunError
from pmsossm.settings.load import load_settings

_PMSOSSM = [sys.executable, "-m", "pmsossm"]
_TIMED_ALONE = ["refine.enabled=false", "checkpoint.every=1e9"]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("run", nargs="?", type=Path, metavar="RUN.toml")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for results, table and plots")
    add("--ranks", type=_count, nargs="+", metavar="N", help="the rank counts to time")
    add("--weak", action="store_true", help="give each rank the particles, not all ranks together")
    add("--particles", type=_count, metavar="N", help="by default the run file's")
    add("--repeats", type=_count, default=3, metavar="N", help="runs of each count; the median counts (3)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the run file")
    add("--launcher", metavar="COMMAND", help="followed by -n N; by default mpiexec, or srun with --slurm")
    add("--slurm", action="store_true", help="submit a job for each rank count, and one that gathers")
    add(
        "--sbatch", default="", metavar="FLAGS", help="for every job: --sbatch='--account=lab --time=1:00:00'"
    )
    add("--no-submit", action="store_true", help="with --slurm, only write the jobs and submit.sh")
    add(
        "--gather", action="store_true", help="only make the table and plots, from the runs that are complete"
    )
    add("--force", action="store_true", help="replace the study in FOLDER")
    arguments = parser.parse_args()
    if not arguments.gather and not (arguments.run and arguments.ranks):
        parser.error("a study needs RUN.toml and --ranks")
    if (arguments.sbatch or arguments.no_submit) and not arguments.slurm:
        parser.error("--sbatch and --no-submit need --slurm")
    for word in shlex.split(arguments.sbatch):
        if re.match(r"-[na]|--(ntasks|array)(=|$)", word):
            parser.error(f"--sbatch: {word} cannot be given, since each job is one run of --ranks")
    return arguments


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def plan(arguments: argparse.Namespace) -> list[Point]:
    """Check the study, and record it in its folder."""
    particles = arguments.particles or load_settings(arguments.run, arguments.set).smoother.particles
    if particles is None:
        raise InputError(f"{arguments.run}: it sets no smoother.particles, so give --particles")
    points = [
        Point(ranks, particles * ranks if arguments.weak else particles, arguments.repeats)
        for ranks in sorted(set(arguments.ranks))
    ]
    folder = arguments.output
    if (folder / PLAN).exists() and not arguments.force:
        raise InputError(f"{folder}: it holds a study; use --gather to report it or --force to replace it")
    check = [*_PMSOSSM, "check", *_run_words(arguments, points[0]), "--ranks", str(points[0].ranks)]
    if (checked := subprocess.run(check, capture_output=True, text=True)).returncode:
        raise InputError(checked.stderr.strip().removeprefix("error: "))
    folder.mkdir(parents=True, exist_ok=True)
    for point in points:
        for path in point.results(folder):
            path.unlink(missing_ok=True)  # or an older study's run could pass for this one's
    (folder / PLAN).write_text(json.dumps({"weak": arguments.weak, "points": list(map(asdict, points))}))
    return points


def _run_words(arguments: argparse.Namespace, point: Point) -> list[str]:
    overrides = [*arguments.set, *_TIMED_ALONE, f"smoother.particles={point.particles}"]
    return [str(arguments.run.absolute()), *(f"--set={override}" for override in overrides)]


def fit_commands(arguments: argparse.Namespace, point: Point) -> list[list[str]]:
    if arguments.launcher:
        launcher = shlex.split(arguments.launcher)
    elif arguments.slurm:
        launcher = ["srun", "--kill-on-bad-exit=1"]
    else:  # the one beside Python belongs to the library that mpi4py loads
        launcher = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"]
    fit = [*launcher, "-n", str(point.ranks), *_PMSOSSM, "fit", *_run_words(arguments, point)]
    return [
        [*fit, "--force", "--quiet", "-o", str(path)] for path in point.results(arguments.output.absolute())
    ]


def run_here(arguments: argparse.Namespace, points: list[Point]) -> None:
    """Rank counts take turns, so that a slow spell of the machine falls on all of them."""
    for repeat in range(arguments.repeats):
        for point in points:
            print(f"run {repeat + 1} of {arguments.repeats} with -n {point.ranks}", file=sys.stderr)
            command = fit_commands(arguments, point)[repeat]
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            if done.returncode:
                raise RunError(f"{shlex.join(command)} failed:\n{done.stdout}{done.stderr}".rstrip())


def write_jobs(arguments: argparse.Namespace, points: list[Point]) -> Path:
    """Users' text goes only into quoted words, never into an #SBATCH line, which has no safe quoting."""
    folder = arguments.output.absolute()
    sbatch = shlex.join(["sbatch", "--parsable", *shlex.split(arguments.sbatch)])
    submit = [f"cd {shlex.quote(str(folder))}", "jobs="]
    for point in points:
        name = f"ranks-{point.ranks}"
        header = [*_directives(name, point.ranks), "#SBATCH --exclusive"]
        _write_script(folder / f"{name}.sbatch", header, map(shlex.join, fit_commands(arguments, point)))
        submit += [f"job=$({sbatch} {name}.sbatch)", "jobs=$jobs:${job%%;*}", f'echo "{name}: job $job"']
    report = [sys.executable, str(Path(__file__).absolute()), "--gather", "-o", str(folder)]
    _write_script(folder / "gather.sbatch", _directives("gather", 1), [shlex.join(report)])
    last = '--nodes=1 --dependency="afterany$jobs" gather.sbatch'  # whatever nodes the runs were given
    submit += [f"job=$({sbatch} {last})", 'echo "gather: job $job"']
    _write_script(folder / "submit.sh", [], submit)
    return folder / "submit.sh"


def _directives(name: str, ranks: int) -> list[str]:
    options = (f"job-name=scaling-{name}", f"ntasks={ranks}", "time=1:00:00", f"output={name}.log")
    return [f"#SBATCH --{option}" for option in options]


def _write_script(path: Path, header: list[str], commands: Iterable[str]) -> None:
    path.write_text("\n".join(["#!/bin/bash", *header, "set -e", *commands, ""]))
    path.chmod(0o755)


def main() -> int:
    try:
        arguments = parse_arguments()
        if not arguments.gather:
            points = plan(arguments)
            if arguments.slurm:
                submit = write_jobs(arguments, points)
                print(f"{submit} submits the jobs; the table will be in gather.log beside it", flush=True)
                return 0 if arguments.no_submit else subprocess.run(["bash", submit]).returncode
            run_here(arguments, points)
        gather(arguments.output)
    except (PmsossmError, OSError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return getattr(error, "exit_status", InputError.exit_status)
    return 0


if __name__ == "__main__":
    sys.exit(main())
