"""How well fits of simulated data recover the true parameters, over many seeds.

    [mpirun -n 2] python benchmarks/recovery.py configs/recovery/hh23.toml --seeds 20 [--set KEY=VALUE ...]

Each seed draws its own stimulus and noise. Summaries are kept in --keep, so a second call goes on from the first.
"""

import argparse
import hashlib
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

import pmsossm
from pmsossm.parallel.world import world

Summary = dict[str, Any]
FAR_OFF = 0.05


def summary_of(run: Path, overrides: list[str], seed: int, keep: Path) -> Summary:
    digest = hashlib.sha256(repr((run.read_text(), overrides)).encode()).hexdigest()[:8]
    kept, ranks = keep / f"{run.stem}-{digest}-{seed}.json", world()
    if not ranks.broadcast(kept.exists()):
        output, began = kept.with_suffix(".h5"), time.process_time()
        result = pmsossm.fit(run, output, overrides=[*overrides, f"seed={seed}"], resume=True)
        if ranks.is_root:
            kept.write_text(json.dumps(result.summary() | {"core_seconds": time.process_time() - began}))
    return ranks.on_root(lambda: json.loads(kept.read_text()))


def measures(summary: Summary) -> dict[str, float]:
    """Errors are relative, and medians over the parameters."""
    parameters = summary["parameters"]
    errors = {name: abs(each["estimate"] / each["true"] - 1) for name, each in parameters.items()}
    bounded = [each for each in parameters.values() if each["interval"]]
    # The median of |normal| is 0.674 sd, and an interval is 3.92 sd wide.
    expected = [0.674 * np.ptp(each["interval"]) / 3.92 / abs(each["true"]) for each in bounded]
    return {
        "smoother": np.median([abs(p["smoother_estimate"] / p["true"] - 1) for p in parameters.values()]),
        "final": np.median(list(errors.values())),
        "expected": np.median(expected) if expected else np.nan,
        "conductance": max((error for name, error in errors.items() if name.startswith("G_")), default=np.nan),
        "intervals": len(bounded),
        "inside": sum(each["interval"][0] <= each["true"] <= each["interval"][1] for each in bounded),
        "wall": summary["timing"]["total_seconds"],
        "core": summary["core_seconds"],
    }


def seed_line(seed: int, row: dict[str, float], summary: Summary) -> str:
    warnings = "; ".join(" ".join(warning.split()[:5]) for warning in summary["warnings"])
    return (
        f"seed {seed:3}: smoother {row['smoother']:6.1%}, final {row['final']:6.2%}, worst conductance "
        f"{row['conductance']:6.1%}, inside {row['inside']}/{row['intervals']}, {row['core']:.0f} s  {warnings}"
    )


def totals(rows: list[dict[str, float]], free: int) -> str:
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    given, inside = column["intervals"].sum(), column["inside"].sum()
    return "\n".join(
        [
            *(
                f"{label}: {np.median(column[key]):.2%} in the median seed, {column[key].max():.2%} in the worst"
                for key, label in [
                    ("smoother", "median error of the smoother"),
                    ("final", "median error in the end"),
                    ("expected", "median error that the intervals imply (Cramer-Rao)"),
                    ("conductance", "worst conductance"),
                ]
            ),
            f"seeds with a conductance over {FAR_OFF:.0%} off: {(column['conductance'] > FAR_OFF).sum()} of {len(rows)}",
            f"intervals given: {given} of {free * len(rows)}; true value inside: {inside} ({inside / max(given, 1):.1%})",
            f"median time: {np.median(column['wall']):.1f} s of wall time, {np.median(column['core']):.1f} s of a core",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    parser.add_argument("--keep", type=Path, default=Path("benchmarks/results/recovery"))
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        summary = summary_of(arguments.run, arguments.overrides, seed, arguments.keep)
        rows.append(measures(summary))
        if world().is_root:
            print(seed_line(seed, rows[-1], summary), flush=True)
    if world().is_root:
        print(totals(rows, len(summary["parameters"])))


if __name__ == "__main__":
    main()
