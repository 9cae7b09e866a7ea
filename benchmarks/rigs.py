"""Fit known cells through each of a rig's flaws, and count the intervals that hold the truth.

python -m benchmarks.rigs [--cells squid] [--cases hum rig] [--seeds 11 12] [--set rig.search=false]

The case `mixed` draws its flaws from the seed and the cell.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import pmsossm
from benchmarks.rig_recordings import CASES, CELLS, MODELS, drawn_flaws, record


def trial(
    name: str, case: str, seed: int, step: float, overrides: list[str], output: Path
) -> tuple[int, int, int, float]:
    """Prints a row. Counts the true values inside an interval, outside, and all; last is the worst error."""
    cell, began = CELLS[name], time.process_time()
    flaws = CASES.get(case) or drawn_flaws(np.random.default_rng([seed, list(CELLS).index(name)]))
    sweeps = record(cell, flaws, [seed, *f"{name} {case}".encode()], step=step)  # no two rows share noise
    own = [each.pop("own") for each in sweeps]
    free = dict.fromkeys([*cell.true, "sigma_V", "sigma_y"], "free")
    run = {"model": MODELS / f"{name}.model.toml", "seed": seed, "parameters": free}
    result = pmsossm.fit(run, output, recordings=sweeps, overrides=overrides, force=True)
    found = {each: result.parameters[each] for each in cell.true}
    given = {each: ends for each, estimate in found.items() if (ends := estimate.interval)}
    missed = [each for each, (low, high) in given.items() if not low <= cell.true[each] <= high]
    worst = max(abs(found[each].estimate / cell.true[each] - 1) for each in found if each[:2] in ("G_", "C_"))
    error = np.sqrt(np.mean((result.state("V").mean - own) ** 2))
    print(
        f"| {name} | {case} | {seed} | {', '.join((result.rig or {}).get('terms', ()))} "
        f"| {len(given) - len(missed)} of {len(found)} | {' '.join(missed)} | {worst:.1%} | {error:.2f} "
        f"| {(result.interval_method or '').partition(' ')[0]} | {len(result.warnings)} "
        f"| {time.process_time() - began:.0f} |",
        flush=True,
    )
    return len(given) - len(missed), len(missed), len(found), worst


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--cases", nargs="+", choices=[*CASES, "mixed"], default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[11])
    parser.add_argument("--step", type=float, default=0.002, help="of the simulation, in ms")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, help="a folder for the results")
    given = parser.parse_args()
    print(
        "| Cell | Case | Seed | Terms | Inside | Outside | Worst | V (mV) | Intervals | Warnings | CPU (s) |"
    )
    print("|---" * 11 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            trial(
                cell,
                case,
                seed,
                given.step,
                given.set,
                Path(given.keep or scratch, f"{cell}-{case}-{seed}.h5"),
            )
            for seed in given.seeds
            for cell in given.cells
            for case in given.cases
        ]
    inside, outside, count, _ = np.sum(rows, axis=0)
    print(
        f"\nInside an interval: {inside / count:.1%} of {count:.0f}. Outside one: {outside / count:.1%}. "
        f"Worst conductance or capacitance: {max(row[3] for row in rows):.1%} off."
    )


if __name__ == "__main__":
    main()
