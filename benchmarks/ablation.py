"""What each device of refinement is worth: the same fits with one of them switched off at a time.

python -m benchmarks.ablation hh23 noisy10 motoneuron [--seeds 3] [--off ridges --off censoring]

The smoother runs once for a case and seed. Everything is kept, so a second call goes on from the first.
benchmarks/prediction_devices.py does the same for real cells.
"""

import argparse
import contextlib
import json
import math
import pickle
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.memo import Memo
from pmsossm import constants
from pmsossm.methods.method import Findings, Fit, Method
from pmsossm.methods.smoothing import SelfOrganizingSmoother
from pmsossm.parallel.ranks import Ranks
from pmsossm.pipeline.methods import METHODS
from pmsossm.pipeline.preparation import GivenData, prepare, problem_of
from pmsossm.pipeline.run import read_run

Row = dict[str, Any]
_SHORT = "simulate.duration=1000"
CASES = {
    "hh23": ("recovery/hh23", [_SHORT]),
    "noisy5": ("recovery/hh_noisy", [_SHORT, "simulate.parameters.sigma_y=5"]),
    "noisy10": ("recovery/hh_noisy", [_SHORT, "simulate.parameters.sigma_y=10"]),
    "noisy25": ("recovery/hh_noisy", [_SHORT]),
    "motoneuron": ("recovery/motoneuron30", [_SHORT]),
}
SWITCHES = {
    "ridges": {"RIDGES": 0},
    "retries": {"RETRIES": 0},
    "swell": {"PRONE_SHARE": 1.0},
    "censoring": {"MOST_CENSORED": -1.0},
    "recovery": {"RECOVERY": 0},
    "veto": {"VETO": False},
    "rivals": {"RIVAL": 1e-9},
    "comparison": {"DIFFERENT": (math.inf, 0), "ROUGHER": (math.inf, 0)},
    "scatter": {"NEAR": 0.0, "FAR": 0.0},
    "levels": {"FIRST_LEVEL": 10**9},
    "settling": {"SETTLING_SAMPLES": 0},
    "halving": {"SETTLED_GAIN": math.inf},
    "geodesic": {"GEODESIC": False},
    "outlier": {"OUTLIER": 1e15},
    "coarse step": {"COARSE_STEP": 1},
    "single precision": {"ROUNDING": 0.0},
    "racing": {"HOPE": 1e30},
    "merging": {"SAME_PLACE": 0.0},
}


def complete(method: Method) -> None:
    while method.progress < 1:
        method.run(lambda: 0)
    method.finish()


class Case:
    def __init__(self, name: str, seed: int, keep: Path) -> None:
        file, overrides = CASES[name]
        self.run = read_run(Path("configs", f"{file}.toml"), [*overrides, f"seed={seed}"])
        self._stem = keep / f"{name}-{seed}"
        if not (kept := self._stem.with_suffix(".smoothed")).exists():
            self.recordings, provenance = prepare(self.run, GivenData())
            complete(SelfOrganizingSmoother(fit := self._fit(None), None))
            kept.write_bytes(pickle.dumps((self.recordings, provenance, fit.findings.outcome)))
        self.recordings, self.provenance, self.smoothed = pickle.loads(kept.read_bytes())

    def _fit(self, smoothed: Any) -> Fit:
        return Fit(problem_of(self.run, self.recordings), self.run.settings, Ranks(), Findings(smoothed))

    def without(self, devices: str) -> Row:
        """Several are joined by "+"."""
        kept = Path(f"{self._stem}-{devices.replace(' ', '_')}.json")
        if not kept.exists():
            fit, memo = self._fit(self.smoothed), Memo(self._stem.with_suffix(".memo"))
            with memo.in_use(), contextlib.ExitStack() as off:
                for device in devices.split("+") if devices != "nothing" else []:
                    off.enter_context(mock.patch.multiple(constants, **SWITCHES[device]))
                complete(next(m for m in METHODS if m.stage == "refining" and m.applies(fit))(fit, None))
            kept.write_text(json.dumps(self._measures(fit) | {"seconds": memo.seconds}))
        return json.loads(kept.read_text())

    def _measures(self, fit: Fit) -> Row:
        found, problem = fit.findings.refinement, fit.problem
        row = {"estimate": found.estimate.tolist(), "accepted": found.accepted, "warnings": found.warnings}
        row |= {"log_likelihood": found.log_likelihood, "dt": found.dt, "interval": found.interval.tolist()}
        truth = np.array([self.provenance.true_parameters[name] for name in problem.space.free])
        low, high = found.interval.T
        return row | {
            "error": float(np.median(abs(found.estimate / truth - 1))),
            "intervals": int(np.isfinite(low).sum()),
            "inside": int(((low <= truth) & (truth <= high)).sum()),
        }


def line(device: str, rows: list[Row], whole: list[Row]) -> str:
    def column(key: str) -> Any:
        return np.array([row[key] for row in rows])

    errors, inside = column("error"), column("inside").sum()
    quality = f"{np.median(errors):.2%}, {errors.max():.2%} | {inside} of {column('intervals').sum()}"
    changed = sum(a["estimate"] != b["estimate"] for a, b in zip(rows, whole, strict=True))
    work = column("seconds") / [row["seconds"] for row in whole]
    return f"| {device} | {changed} of {len(rows)} | {quality} | {np.median(work):.2f}, {work.max():.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--off", action="append", help="a device, or several joined by +; by default, each")
    parser.add_argument("--keep", type=Path, default=Path("benchmarks/results/ablation"))
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    for name in arguments.cases:
        seeds = range(arguments.first, arguments.first + arguments.seeds)
        cases = [Case(name, seed, arguments.keep) for seed in seeds]
        whole = [case.without("nothing") for case in cases]
        print(f"\n{name}: {np.median([row['seconds'] for row in whole]):.1f} s of a core; median, worst")
        print(
            "| Without | Fits changed | Error | Inside the intervals | Relative work |\n|---|---|---|---|---|"
        )
        for device in dict.fromkeys(["nothing", *(arguments.off or SWITCHES)]):
            print(line(device, [case.without(device) for case in cases], whole), flush=True)


if __name__ == "__main__":
    main()
