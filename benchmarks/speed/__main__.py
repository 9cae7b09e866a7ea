"""Measure what docs/performance.md reports. Runs that are compared take turns; use an idle machine.

The Python peers need their own environments: one with jax and pypomp, and one with particles and numpy 1.
"""

import argparse
import importlib
import os
import sys

from pmsossm.kernels.processor import host_cpu, instruction_set

PARTS = (
    "peers",
    "phases",
    "methods",
    "ranks",
    "start",
    "million",
    "linearity",
    "length",
    "chain",
    "traffic",
    "forecasts",
    "precision",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each run takes (%(default)s)")
    parser.add_argument("--jax", metavar="PYTHON", help="the interpreter that has jax and pypomp")
    parser.add_argument("--particles", metavar="PYTHON", help="the interpreter that has particles")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part '{unknown.pop()}'; choose from {', '.join(PARTS)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    print(f"{host_cpu()[0]}, {instruction_set()}")
    for part in options.parts or PARTS:
        module = importlib.import_module(f"benchmarks.speed.{part}")
        print(f"\n## {part}\n\n{(module.__doc__ or '').splitlines()[0]}\n", flush=True)
        module.measure(options)
        sys.stdout.flush()


main()
