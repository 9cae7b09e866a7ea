"""Fit `generic` to real cells, and score it on recordings that it has not seen.

[mpirun -n 2] python -m benchmarks.cells configs/cells/*.toml [--seeds 3] [--set smoother.method=paper]
"""

import numpy as np

import pmsossm
from benchmarks.kept_fits import fits, parse_arguments
from pmsossm.parallel.world import world


def tracking_error(result: pmsossm.Result) -> float:
    """The root mean square distance of the smoothed voltage from the fitted data."""
    recorded = result.recordings[0].observations["V"]
    return float(np.sqrt(np.nanmean((result.state("V").mean[0] - recorded) ** 2)))


def scores_text(scores: dict[str, float]) -> str:
    return (
        f"correlation {scores['correlation'] or 0:.3f}, coincidence {scores['coincidence'] or 0:.2f}, "
        f"{scores['spikes_predicted']} of {scores['spikes_recorded']} spikes"
    )


def main() -> None:
    arguments = parse_arguments(__doc__, seeds=1)
    for run in arguments.runs:
        for seed, summary in fits(run, arguments, lambda result: {"tracking": tracking_error(result)}):
            fitted, other = (summary["scores"][kind]["mean"]["V"] for kind in ("free_run", "validation"))
            if world().is_root:
                print(
                    f"{run.stem}, seed {seed}: predicts with {scores_text(other)}; on its own data "
                    f"{scores_text(fitted)}; tracks within {summary['tracking']:.2f} mV; "
                    f"{summary['timing']['total_seconds']:.0f} s of wall time, "
                    f"{summary['core_seconds']:.0f} s of a core",
                    flush=True,
                )


if __name__ == "__main__":
    main()
