"""How well fits of simulated data recover the true parameters. Each seed draws its own stimulus and noise.

[mpirun -n 2] python -m benchmarks.recovery configs/recovery/hh23.toml [--seeds 20] [--set KEY=VALUE]
"""

import numpy as np

from benchmarks.kept_fits import Summary, fits, parse_arguments
from pmsossm.parallel.world import world

FAR_OFF = 0.05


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
        "conductance": max(
            (error for name, error in errors.items() if name.startswith("G_")), default=np.nan
        ),
        "intervals": len(bounded),
        "inside": sum(each["interval"][0] <= each["true"] <= each["interval"][1] for each in bounded),
        "wall": summary["timing"]["total_seconds"],
        "core": summary["core_seconds"],
    }


def seed_line(seed: int, row: dict[str, float], summary: Summary) -> str:
    warnings = "; ".join(" ".join(warning.split()[:5]) for warning in summary["warnings"])
    return (
        f"seed {seed:3}: smoother {row['smoother']:6.1%}, final {row['final']:6.2%}, "
        f"worst conductance {row['conductance']:6.1%}, inside {row['inside']}/{row['intervals']}, "
        f"{row['core']:.0f} s  {warnings}"
    )


def totals(rows: list[dict[str, float]], free: int) -> str:
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    given, inside = column["intervals"].sum(), column["inside"].sum()
    far_off, wall, core = (
        (column["conductance"] > FAR_OFF).sum(),
        *(np.median(column[k]) for k in ("wall", "core")),
    )
    return "\n".join(
        [
            *(
                f"{label}: {np.median(column[key]):.2%} in the median seed, {column[key].max():.2%} at worst"
                for key, label in [
                    ("smoother", "median error of the smoother"),
                    ("final", "median error in the end"),
                    ("expected", "median error that the intervals imply"),
                    ("conductance", "worst conductance"),
                ]
            ),
            f"seeds with a conductance over {FAR_OFF:.0%} off: {far_off} of {len(rows)}",
            f"intervals given: {given} of {free * len(rows)}",
            f"true values inside: {inside} ({inside / max(given, 1):.1%})",
            f"median time: {wall:.1f} s of wall time, {core:.1f} s of a core",
        ]
    )


def main() -> None:
    arguments = parse_arguments(__doc__, seeds=20)
    for run in arguments.runs:
        rows = []
        for seed, summary in fits(run, arguments):
            rows.append(measures(summary))
            if world().is_root:
                print(seed_line(seed, rows[-1], summary), flush=True)
        if world().is_root:
            print(totals(rows, len(summary["parameters"])))


if __name__ == "__main__":
    main()
