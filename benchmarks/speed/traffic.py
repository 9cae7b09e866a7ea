"""What a rank sends at an observation, with 512 particles on each. Ranks share cores, so nothing is timed."""

import argparse
import statistics

from benchmarks.speed.work import fit, on_ranks, sized, table

EACH, OBSERVATIONS = 512, 600


def measure(options: argparse.Namespace) -> None:
    rows = []
    for ranks in (2, 8, 32):
        size = sized(EACH * ranks, OBSERVATIONS)
        found = fit(size, on_ranks(ranks))
        counts = []
        for name in ("collectives", "messages_sent", "particles_sent", "bytes_sent"):
            each = [rank[name] / OBSERVATIONS for rank in found.effort]
            counts.append(f"{statistics.fmean(each):,.2f} ({max(each):,.2f})")
        same = found.fingerprint == fit(size).fingerprint
        rows.append(
            [
                ranks,
                f"{found.resampled:.0%}",
                *counts,
                f"{found.peak_bytes / 2**20:.0f}",
                "yes" if same else "NO",
            ]
        )
    header = [
        "Ranks",
        "Resampled",
        "Collectives",
        "Messages: mean (busiest rank)",
        "Particles",
        "Bytes",
        "Peak MiB",
        "Bits of one process",
    ]
    table(header, rows)
