"""Fit `herg` to the sine waves of three real cells, and predict their currents under action potentials.

    python -m benchmarks.herg FOLDER [--seeds N ...] [--cells N ...] [--pints PYTHON]

FOLDER has cellN_sine.csv.gz and cellN_ap.csv.gz: the recordings of Beattie et al. (2018) as tables, with the
5 ms after each step left blank. Errors are given over those of the optimum of Clerx et al. (2019), and the
status is 1 if one is over 1.01 (fitted) or 1.05 (predicted). Times are the CPU time of the whole command.
--pints names a Python that has PINTS and Myokit, which then fits the same cells with the same seeds.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import tomli_w

import pmsossm

# E_K, the least conductance, and the published optimum's errors over the current's range.
CELLS = {
    1: (-88.3275, 0.0478, (0.007527, 0.02877)),
    5: (-88.3575, 0.0612, (0.007302, 0.01659)),
    7: (-88.2975, 0.0886, (0.013589, 0.01495)),
}
LIMITS = 1.01, 1.05


def fit(folder: Path, cell: int, seed: int, output: Path) -> float:
    """The CPU seconds."""
    run = {"model": "herg", "seed": seed, "parameters": {"E_K": CELLS[cell][0]}}
    for table, protocol in (("recordings", "sine"), ("validation", "ap")):
        run[table] = [{"file": str(folder.absolute() / f"cell{cell}_{protocol}.csv.gz")}]
    output.with_suffix(".toml").write_text(tomli_w.dumps(run))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    words = ["fit", output.with_suffix(".toml"), "-o", output, "--force", "--quiet"]
    subprocess.run([sys.executable, "-m", "pmsossm", *words], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--cells", type=int, nargs="+", default=list(CELLS), choices=CELLS)
    parser.add_argument("--pints")
    given, failed = parser.parse_args(), False
    print("| Cell | Seed | Fitted | Predicted | Intervals | Seconds |\n" + "|---" * 6 + "|", flush=True)
    for cell in given.cells:
        reversal, least, published = CELLS[cell]
        for seed in given.seeds:
            with tempfile.TemporaryDirectory() as scratch:
                seconds = fit(given.folder, cell, seed, Path(scratch, "fit.h5"))
                result = pmsossm.load_result(Path(scratch, "fit.h5"))
                errors = [
                    result.scores[k]["mean"]["I"]["rmse_over_range"] for k in ("free_run", "validation")
                ]
                intervals = [each.interval is not None for each in result.parameters.values()]
            ratios = [ours / theirs for ours, theirs in zip(errors, published, strict=True)]
            failed |= any(ratio > limit for ratio, limit in zip(ratios, LIMITS, strict=True))
            counted = f"{sum(intervals)} of {len(intervals)}"
            print(
                f"| {cell} | {seed} | {ratios[0]:.4f} | {ratios[1]:.3f} | {counted} | {seconds:.1f} |",
                flush=True,
            )
            if given.pints:
                table, target = given.folder / f"cell{cell}_sine.csv.gz", LIMITS[0] * published[0]
                words = [
                    Path(__file__).with_name("herg_pints.py"),
                    table,
                    reversal,
                    least,
                    10 * least,
                    target,
                ]
                subprocess.run([given.pints, *map(str, [*words, seed, 15_000])], check=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
