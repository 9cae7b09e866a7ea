"""Rerun the paper's experiments over seeds, then write the table of measures and draw the figures.

Finished runs are kept, so the same command carries on after an interruption.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

from benchmarks.paper.experiments import Trial, experiments


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("names", nargs="*", help="run only the experiments that begin so: fig02, or fig02/D")
    parser.add_argument("--seeds", type=int, help="seeds for each experiment, in place of its own number")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="default: %(default)s")
    parser.add_argument("--launcher", default="", help='put before each command, such as "mpirun -n 8"')
    options = parser.parse_args()
    known = experiments()
    for start in options.names:
        if not any(name.startswith(start) for name in known):
            parser.error(f"no experiment begins with '{start}'; choose from {', '.join(known)}")
    if options.seeds is not None and options.seeds < 1:
        parser.error("--seeds must be at least 1")
    trials = [
        Trial(experiment, seed, options.out)
        for name, experiment in known.items()
        if name.startswith(tuple(options.names) or "")
        for seed in range(1, 1 + (options.seeds or experiment.seeds))
    ]
    for count, trial in enumerate(trials, 1):
        print(f"{count}/{len(trials)} {trial.experiment.name}, seed {trial.seed}", file=sys.stderr)
        try:
            trial.run(shlex.split(options.launcher))
        except subprocess.CalledProcessError as error:
            print(trial.output.with_suffix(".log").read_text(), file=sys.stderr)
            return error.returncode
    report(trials, options.out)
    return 0


def report(trials: list[Trial], folder: Path) -> None:
    from benchmarks.paper.figures import draw_figures
    from benchmarks.paper.table import table

    text = table(trials)
    (folder / "measures.md").write_text(text, encoding="utf-8")
    print(text)
    draw_figures(trials, folder)


if __name__ == "__main__":
    sys.exit(main())
