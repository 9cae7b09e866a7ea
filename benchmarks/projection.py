"""A projection, not a measurement: the efficiency of a whole fit on many ranks, by `check`'s cost model.

Each kind of task is timed here, on the problem's own kernels, which must be in the cache. Hosts talk by TCP.
Efficiency is against the fewest ranks given, of which each must have room for its particles on this host.

python -m benchmarks.projection configs/recovery/hh23.toml [--ranks 1 16 256] [--set refine.starts=1024]
"""

import argparse
from pathlib import Path

from pmsossm.pipeline.checking import check
from pmsossm.pipeline.run import read_run

STAGES = ("smoother", "refine", "resmooth", "predict", "total")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 16, 64, 256])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    run = read_run(given.run, given.set)
    forecasts = {ranks: check(run, ranks) for ranks in sorted(given.ranks)}
    least = min(forecasts) * forecasts[min(forecasts)]["total_seconds"]
    print(f"| Ranks | {' | '.join(STAGES)} | Efficiency |\n{'|---' * (len(STAGES) + 2)}|")
    for ranks, found in forecasts.items():
        seconds = " | ".join(f"{found[f'{stage}_seconds']:,.1f}" for stage in STAGES)
        print(f"| {ranks} | {seconds} | {least / ranks / found['total_seconds']:.0%} |")


if __name__ == "__main__":
    main()
