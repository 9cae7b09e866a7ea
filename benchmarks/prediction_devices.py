"""What each device of a fit to predict is worth: the same refinements with one of them switched off.

python -m benchmarks.prediction_devices configs/cells/n2.toml [--seeds 3] [--off prior --off size]

A random point stands in for the smoother's estimate. Scores are on the first five validation recordings.
"""

import argparse
import copy
import dataclasses
import math
import time
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.cells import scores_of
from pmsossm.methods.coordinates import Coordinates
from pmsossm.methods.method import Findings, Fit
from pmsossm.methods.prediction_error import _EVOLVING, PredictionError
from pmsossm.methods.starts import around_the_middle
from pmsossm.neuro import prediction_constants as constants
from pmsossm.neuro.prediction import predict_recording
from pmsossm.optimise import evolution
from pmsossm.parallel.ranks import Ranks
from pmsossm.pipeline.preparation import GivenData, prepare, problem_of
from pmsossm.pipeline.run import read_run
from pmsossm.problem import Problem
from pmsossm.smoother.output import Outcome

OF_THE_SEARCH = {
    "prior": {"PRIOR": 0.0},
    "size": {"SIZE_SPREAD": 0.0},
    "usual values": {},
    "long horizon": {"HORIZONS": constants.HORIZONS[:1]},
    "leverage": {"LEVERAGE": math.inf},
    "band": {"BAND": 1e9},
    "activity": {"ACTIVE_SHARE": 0.0},
}
OF_THE_STRATEGY = {
    "evolution": {"GENERATIONS": 0.0},
    "challenge": {"CHALLENGED_AT": 0.0},
    "shrinking": {"LAST_SIZE": 1.0},
    "wide windows": {"SPIKE_WINDOWS": {8: 1.0}, "VOLTAGE_WINDOWS": (1,)},
    "thinning": {"QUIET_BELOW": -math.inf},
}
SWITCHES = {"nothing": {}} | OF_THE_SEARCH | OF_THE_STRATEGY


def without_usual_values(problem: Problem) -> Problem:
    plain = {name: dataclasses.replace(each, usual=None) for name, each in problem.model.parameters.items()}
    return dataclasses.replace(problem, model=dataclasses.replace(problem.model, parameters=plain))


class Case:
    def __init__(self, path: Path, seed: int) -> None:
        self.run = read_run(path, [f"seed={seed}"])
        recordings, provenance = prepare(self.run, GivenData())
        self.problem, self.validation = problem_of(self.run, recordings), provenance.validation[:5]
        self.searched = None  # with every device

    def without(self, device: str) -> dict[str, float]:
        space, began = self.problem.space, time.process_time()
        start = Coordinates(space).to_natural(around_the_middle(self.problem, 2, self.problem.seed + 1000)[1])
        findings = Findings(Outcome(start, 0 * start, 0.0, start[None]))
        for name, value in SWITCHES[device].items():
            mock.patch.object(constants if hasattr(constants, name) else evolution, name, value).start()
        problem = without_usual_values(self.problem) if device == "usual values" else self.problem
        method = PredictionError(Fit(problem, self.run.settings, Ranks(), findings), None)
        if device in OF_THE_STRATEGY and self.searched:
            method._scoring, method._stage = copy.deepcopy(self.searched), _EVOLVING - 1
        while method.progress < 1:
            method.run(lambda: 0)
        method.finish()
        mock.patch.stopall()
        if device == "nothing":
            self.searched = dataclasses.replace(method._scoring)
        seconds, model = time.process_time() - began, self.problem.model
        values = self.problem.values(findings.refinement.estimate)
        runs = [predict_recording(model, values, each, 0.025).observations["V"] for each in self.validation]
        return scores_of(model, self.validation, runs) | {"seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, default=1, help="how many")
    parser.add_argument("--off", action="append", choices=SWITCHES, help="by default, each")
    arguments = parser.parse_args()
    for path in arguments.runs:
        cases = [Case(path, seed + 1) for seed in range(arguments.seeds)]
        print(f"{path.stem}, for each seed. The strategy's devices reuse the search, whose time is left out.")
        for device in dict.fromkeys(["nothing", *(arguments.off or SWITCHES)]):
            rows = [case.without(device) for case in cases]
            columns = (f"{key} {np.round([row[key] for row in rows], 2)}" for key in rows[0] if key != "rmse")
            print(f"without {device}: {', '.join(columns)}", flush=True)


if __name__ == "__main__":
    main()
