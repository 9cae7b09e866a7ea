"""A million particles against 100,000, on two ranks."""

import argparse
import statistics

from benchmarks.speed.work import by_turns, fit, on_ranks, problem, ratios, sized, spread, table
from pmsossm.smoother.memory import bytes_per_rank
from pmsossm.smoother.output import PHASES

OBSERVATIONS = 400  # the lag window is at its largest from the 200th


def measure(options: argparse.Namespace) -> None:
    runs = {
        size: lambda seed, size=size: fit(sized(size, OBSERVATIONS, seed), on_ranks(2))
        for size in (100_000, 1_000_000)
    }
    found = by_turns(runs, options.rounds)
    base = [each.nanoseconds for each in found[100_000]]
    rows = [
        [
            f"{size:,}",
            spread((each.nanoseconds for each in fits), ".1f"),
            spread(ratios((each.nanoseconds for each in fits), base)),
            f"{max(each.peak_bytes for each in fits) / 2**30:.2f}",
            f"{bytes_per_rank(problem(sized(size, OBSERVATIONS)), 2) / 2**30:.2f}",
            *(f"{statistics.median(each.phase(name) for each in fits):.1f}" for name in PHASES),
        ]
        for size, fits in found.items()
    ]
    table(["Particles", "ns", "Against 100,000", "Peak GiB a rank", "Forecast", *PHASES], rows)
