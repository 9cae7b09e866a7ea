"""Memory and time against the recording's length, up to 600 s at 10 kHz: one run each, of 64 particles."""

import argparse
import tempfile
from pathlib import Path

import tomli_w

import pmsossm
from benchmarks.speed.work import RUN, fit, table

SETTINGS = {
    "model": "hh",
    "recordings": [{"file": "cell.h5"}],
    "parameters": {"G_Na": [60, 150], "G_K": [15, 60]},
    "smoother": {"particles": 64},
    "refine": {"enabled": False},
}


def measure(options: argparse.Namespace) -> None:
    rows = []
    for seconds in (6, 60, 600):
        with tempfile.TemporaryDirectory() as folder:
            run = Path(folder, "run.toml")
            pmsossm.simulate(RUN, run.with_name("cell.h5"), overrides=[f"simulate.duration={1000 * seconds}"])
            run.write_text(tomli_w.dumps(SETTINGS))
            found = fit([], run=run)
        sizes = 3 * 8 * found.observations, *found.pass_bytes, found.peak_bytes  # time, current and voltage
        each = 1e6 * found.seconds / found.observations
        rows.append([seconds, f"{each:.1f}", *(f"{size / 2**20:,.0f}" for size in sizes)])
    header = [
        "Recording, s",
        "us an observation",
        "Data, MiB",
        "Resident as the pass starts",
        "As it ends",
        "Peak of the command",
    ]
    table(header, rows)
