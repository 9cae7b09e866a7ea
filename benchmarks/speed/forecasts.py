"""The cost model against measured fits, and its projection to 1,024 ranks."""

import argparse
import functools
import statistics
import subprocess
import sys

from benchmarks.speed.work import (
    ROOT,
    SINGLE,
    TWO_HOSTS,
    by_turns,
    finished,
    fit,
    on_ranks,
    problem,
    sized,
    spread,
    table,
)
from pmsossm.smoother import cost
from pmsossm.smoother.memory import bytes_per_rank
from pmsossm.smoother.timing import counted_step_time, step_time

SIZES = ((2_800, 3_000), (28_000, 1_000))  # particles, observations
OTHERS = {
    "hh, single": ("configs/scaling/strong.toml", [*sized(), SINGLE]),
    "hh, the default method": ("configs/scaling/strong.toml", [*sized(), 'smoother.method="default"']),
    "hh, 20 recordings": ("configs/scaling/strong.toml", [*sized(1000, 500), "simulate.recordings=20"]),
    "motoneuron": ("configs/paper/fig10-11-broad.toml", ["simulate.duration=100"]),
    "calcium": ("configs/examples/calcium_alone.toml", ["simulate.duration=10000", "refine.enabled=false"]),
}
# An assumption, not a measurement: a cluster's own network, at 100 Gbit/s.
FAST_NETWORK = cost.Link(2e-6, 0.1e-9)


def measure(options: argparse.Namespace) -> None:
    places = {"one rank": ([], cost.SHARED_MEMORY), "two ranks": (on_ranks(2), cost.SHARED_MEMORY)}
    if subprocess.run([*TWO_HOSTS, "true"], capture_output=True).returncode == 0:
        places["two hosts, TCP"] = TWO_HOSTS, cost.TCP
    rows = []
    for name, (launcher, link) in list(places.items())[1:]:
        latency, per_byte = map(
            float, finished([*launcher, sys.executable, "-m", "benchmarks.speed.link"]).split()
        )
        rows.append(
            [
                name,
                f"{1e6 * latency:.1f} ({1e6 * link.latency:g})",
                f"{1e9 * per_byte:.2f} ({1e9 * link.per_byte:g})",
            ]
        )
    table(["Link", "Latency, us (in the model)", "ns a byte (in the model)"], rows)

    cases = {
        f"hh, {size[0]:,} particles, {name}": (ROOT / "configs/scaling/strong.toml", sized(*size), *place)
        for size in SIZES
        for name, place in places.items()
    }
    cases |= {name: (ROOT / run, more, *places["one rank"]) for name, (run, more) in OTHERS.items()}
    found = by_turns(
        {name: functools.partial(_compare, *case) for name, case in cases.items()}, options.rounds
    )
    rows = []
    for name, each in found.items():
        seconds, timed, counted = zip(*each, strict=True)
        rows.append(
            [name, f"{statistics.median(seconds):.2f}", spread(timed, "+.0%"), spread(counted, "+.0%")]
        )
    table(["Fit", "Seconds", "Error, kernels timed", "Error, operations counted"], rows)
    _project()


def _compare(run, overrides, launcher, link, seed: int) -> tuple[float, float, float]:
    overrides = [*overrides, f"seed={seed}"]
    found, work = fit(overrides, launcher, run=run), problem(overrides, run)
    forecasts = (
        cost.seconds(work, len(found.effort), speed(work), link) for speed in (step_time, counted_step_time)
    )
    return found.seconds, *(each / found.seconds - 1 for each in forecasts)


def _project() -> None:
    work = problem(sized(1_000_000, 10_000))
    speed, rows = step_time(work), []
    for ranks in (1, 4, 16, 64, 256, 1024):
        row = [f"{ranks:,}"]
        for link in (cost.TCP, FAST_NETWORK):
            seconds = cost.seconds(work, ranks, speed, link)
            row.append(f"{seconds:,.1f} ({cost.seconds(work, 1, speed, link) / seconds:,.0f}x)")
        rows.append([*row, f"{bytes_per_rank(work, ranks) / 2**20:,.0f}"])
    print("A projection, for 1,000,000 particles and 10,000 observations:\n")
    table(["Ranks", "Seconds over TCP", "Over a 2 us network", "MiB a rank"], rows)
