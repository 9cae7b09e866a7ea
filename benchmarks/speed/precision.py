"""The smoother's own estimates in single and in double precision, from the same 1 s of data for each seed."""

import argparse
import tomllib

import numpy as np
from scipy import stats

from benchmarks.speed.work import RUN, problem, table
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.smoother.smoother import Smoother

SEEDS = range(1, 17)


def measure(options: argparse.Namespace) -> None:
    broad = tomllib.loads(RUN.read_text())
    few = broad | {
        "parameters": {name: broad["parameters"][name] for name in ("sigma_y", "G_L", "G_Na", "G_K")}
    }
    rows = []
    for run, method in ((few, "default"), (few, "paper"), (broad, "paper")):
        errors = []
        for precision in ("double", "single"):
            run = run | {"smoother": {"method": method, "precision": precision, "lag": 0}}
            errors.append(
                [_error(problem([f"seed={seed}", "simulate.duration=1000"], run)) for seed in SEEDS]
            )
        cells = ("{1:.1%} ({0:.1%} to {2:.1%})".format(*np.percentile(each, [25, 50, 75])) for each in errors)
        rows.append([len(run["parameters"]), method, *cells, f"{stats.wilcoxon(*errors).pvalue:.2f}"])
    table(["Free parameters", "Method", "Double: median (quartiles)", "Single", "Wilcoxon p"], rows)


def _error(work: SmootherProblem) -> float:
    """The median over the parameters of the relative error."""
    smoother = Smoother(work, Ranks())
    while not smoother.done:
        smoother.run()
        smoother.drain()
    truth = np.array([work.model.parameters[name].value for name in work.space.free])
    return float(np.median(np.abs(smoother.outcome().estimate / truth - 1)))
