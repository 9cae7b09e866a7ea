"""Seconds from starting the command to its first observation, on a recording that is read from a file."""

import argparse
import tempfile
import tomllib
from pathlib import Path

import tomli_w

import pmsossm
from benchmarks.speed.work import RUN, by_turns, fit, on_ranks, sized, spread, table


def measure(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        pmsossm.simulate(RUN, Path(folder, "cell.csv"), overrides=sized())
        settings, run = tomllib.loads(RUN.read_text()), Path(folder, "run.toml")
        del settings["simulate"]
        run.write_text(tomli_w.dumps(settings | {"recordings": [{"file": "cell.csv"}]}))
        particles = sized()[:1]
        fit(particles, run=run)  # fills the cache
        runs = {
            (ranks, cold): lambda _, ranks=ranks, cold=cold: (
                fit(particles, on_ranks(ranks), run=run, cold=cold).start_seconds
            )
            for ranks in (1, 2)
            for cold in (False, True)
        }
        found = by_turns(runs, options.rounds)
    table(
        ["Ranks", "Warm cache", "Cold"],
        [[n, spread(found[n, False]), spread(found[n, True], ".1f")] for n in (1, 2)],
    )
