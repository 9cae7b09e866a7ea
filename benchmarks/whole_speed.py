"""Whole fits by the command, by turns: on one rank, on two, and with another checkout such as a release.

python -m benchmarks.whole_speed RUN.toml [--rounds 3] [--ranks 1 2] [--beside FOLDER] [--set KEY=VALUE]

Kernels should be in the cache. Simulated data are written out beforehand.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed.work import ROOT, by_turns, on_ranks, ratios, spread, table
from pmsossm.pipeline.run import read_run

STAGES = ("compile", "smoother", "refine", "resmooth", "predict")


def command(checkout: Path, ranks: int, *words: str | Path) -> str:
    """Python takes the package from the folder that it runs in."""
    line = [*on_ranks(ranks), sys.executable, "-m", "pmsossm", *words]
    return subprocess.run(line, cwd=checkout, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=lambda text: Path(text).resolve())
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    simulated = not read_run(given.run, given.set).settings.recordings
    with tempfile.TemporaryDirectory() as folder:

        def seconds(checkout: Path, ranks: int, seed: int) -> float:
            words = [given.run, *(f"--set={each}" for each in (*given.set, f"seed={seed}"))]
            if simulated:
                if not (data := Path(folder, f"{seed}.csv")).exists():
                    command(ROOT, 1, "simulate", *words, "-o", data)
                words.append(f"--set=recordings=[{{file = {json.dumps(str(data))}}}]")
            began, output = time.monotonic(), Path(folder, "fit.h5")
            summary = json.loads(
                command(checkout, ranks, "fit", *words, "-o", output, "--force", "--quiet", "--json")
            )
            took, timing = time.monotonic() - began, summary["timing"]
            stages = ", ".join(f"{stage} {timing[f'{stage}_seconds']:.1f}" for stage in STAGES)
            print(f"{checkout.name}, {ranks} ranks, seed {seed}: {took:.1f} s ({stages})", flush=True)
            return took - timing["compile_seconds"]

        cases = [(ROOT, ranks) for ranks in given.ranks] + [(given.beside, given.ranks[0])] * bool(
            given.beside
        )
        found = by_turns({case: lambda seed, case=case: seconds(*case, seed) for case in cases}, given.rounds)
    first = found[cases[0]]
    rows = [
        [at.name, ranks, spread(each, ".1f"), spread(ratios(each, first))]
        for (at, ranks), each in found.items()
    ]
    table(["Checkout", "Ranks", "Seconds, without compiling", "Over the first"], rows)


if __name__ == "__main__":
    main()
