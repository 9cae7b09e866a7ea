"""Two ranks against one, and a lag of 100 against none."""

import argparse
import statistics

from benchmarks.speed.work import SINGLE, by_turns, fit, on_ranks, ratios, sized, spread, table
from pmsossm.smoother.output import PHASES

SIZES = ((2_800, 5_000), (28_000, 1_000))  # particles, observations


def measure(options: argparse.Namespace) -> None:
    rows = []
    for size in SIZES:
        runs = {n: lambda seed, n=n, size=size: fit(sized(*size, seed), on_ranks(n)) for n in (1, 2)}
        one, two = by_turns(runs, options.rounds).values()
        if [each.fingerprint for each in one] != [each.fingerprint for each in two]:
            raise SystemExit("two ranks did not give the bits of one")
        gains = ratios((each.seconds for each in one), (each.seconds for each in two))
        for ranks, fits, gain in ((1, one, ""), (2, two, spread(gains))):
            phases = (statistics.median(each.phase(name) for each in fits) for name in PHASES)
            rows.append([f"{size[0]:,}", ranks, gain, *(f"{each:.1f}" for each in phases)])
    table(["Particles", "Ranks", "Speed-up", *PHASES], rows)

    rows = []
    for precision, more in (("double", []), ("single", [SINGLE])):
        runs = {
            lag: lambda seed, lag=lag, more=more: (
                fit([*sized(*SIZES[0], seed), *more, f"smoother.lag={lag}"]).seconds
            )
            for lag in (100, 0)
        }
        rows.append(
            [precision, spread((r - 1 for r in ratios(*by_turns(runs, options.rounds).values())), ".1%")]
        )
    table(["Precision", "More time at lag 100"], rows)
