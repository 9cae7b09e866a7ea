"""Time against the number of particles, of observations and of recordings."""

import argparse

from benchmarks.speed.work import by_turns, fit, sized, spread, table

# Particles, observations, recordings.
CASES = (
    *((particles, 500, 1) for particles in (1_000, 3_000, 10_000, 30_000)),
    *((1_000, observations, 1) for observations in (2_000, 20_000)),
    *((1_000, 500, recordings) for recordings in (5, 20, 50)),
)


def measure(options: argparse.Namespace) -> None:
    runs = {
        case: lambda seed, case=case: fit([*sized(*case[:2], seed), f"simulate.recordings={case[2]}"])
        for case in CASES
    }
    rows = [
        [
            *(f"{number:,}" for number in case),
            spread((each.seconds for each in fits), ".3f"),
            spread((each.nanoseconds / case[2] for each in fits), ".0f"),
            spread(each.compile_seconds for each in fits),
        ]
        for case, fits in by_turns(runs, options.rounds).items()
    ]
    header = [
        "Particles",
        "Observations",
        "Recordings",
        "Seconds",
        "ns a recording",
        "Seconds to load kernels",
    ]
    table(header, rows)
