"""Passive cables too long for a covariance in every lane. As a script, their slopes on real ranks."""

import pickle
import sys
from pathlib import Path

import numpy as np

from pmsossm.filters.kalman import KalmanFilter
from pmsossm.filters.pieces import all_pieces
from pmsossm.methods.objective import Objective
from pmsossm.parallel.world import world
from tests.methods.cases import simulated
from tests.smoother.passes import problem_of

SIZE, SEEN = 19, range(0, 19, 3)


def cable(size=SIZE, seen=SEEN):
    """Each compartment has its own leak, and current enters all."""
    lines = ["[parameters]", *(f"g{i} = {{ value = 0.5, bounds = [0.05, 3] }}" for i in range(size))]
    lines += ["kick = { value = 1.0, bounds = [0.1, 5] }", "sd = { value = 1.5, bounds = [0.1, 5] }"]
    lines += ["[inputs]", "u = {}", "[states]"]
    for i in range(size):
        flow = " + ".join(f"{1 + (i + j) / 20} * (x{j} - x{i})" for j in (i - 1, i + 1) if 0 <= j < size)
        lines.append(f'x{i} = {{ drift = "u - g{i} * x{i} + {flow}", noise = "kick", initial = [-1, 1] }}')
    lines += ["[observations]", *(f'y{i} = {{ mean = "x{i}", sd = "sd" }}' for i in seen)]
    return "\n".join(lines)


def objective_of(free, ranks, duration=20, amplitude=(-5, 20), precision="double"):
    recording = simulated(cable(), duration, 1, amplitude=amplitude, dt=0.01)
    recording.observations["y3"][5:9] = np.nan
    problem = problem_of(cable(), [recording], dict.fromkeys(free, "free"))
    pieces = all_pieces(problem.recordings, False)
    return Objective(KalmanFilter(problem, ranks, precision), pieces, 0.02, ranks)


def slopes(ranks):
    objective = objective_of([*(f"g{i}" for i in range(SIZE)), "kick"], ranks)
    return vars(objective.slopes(np.full(SIZE + 1, 0.6), with_scatter=True))


if __name__ == "__main__":
    everyone = world()
    (Path(sys.argv[1]) / f"{everyone.rank}.pickle").write_bytes(pickle.dumps(slopes(everyone)))
