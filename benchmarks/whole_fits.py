"""`check`'s forecast of each stage beside the fit itself. The kernels must be in the cache for a timed one.

[mpirun -n 2] python -m benchmarks.whole_fits configs/recovery/hh23.toml [--seeds 3] [--set KEY=VALUE]
"""

from benchmarks.kept_fits import fits, parse_arguments
from pmsossm.parallel.world import world
from pmsossm.pipeline.checking import check
from pmsossm.pipeline.run import read_run

STAGES = ("smoother", "refine", "resmooth", "predict")


def main() -> None:
    arguments, ranks = parse_arguments(__doc__, seeds=1), world()
    for run in arguments.runs:
        for seed, summary in fits(run, arguments):
            forecast = ranks.on_root(lambda run=run: check(read_run(run, arguments.overrides), ranks.size))
            pairs = {s: (forecast[f"{s}_seconds"], summary["timing"][f"{s}_seconds"]) for s in STAGES}
            pairs["all"] = tuple(map(sum, zip(*pairs.values(), strict=True)))
            if ranks.is_root:
                text = "; ".join(f"{name} {said:.1f} for {took:.1f}" for name, (said, took) in pairs.items())
                print(f"{run.stem}, seed {seed}, forecast for measured seconds: {text}", flush=True)


if __name__ == "__main__":
    main()
