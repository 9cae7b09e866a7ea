"""Small refinements, started from a given point in the place of a smoother's. As a script, on real ranks."""

import pickle
import sys
from pathlib import Path

import numpy as np

from pmsossm.kernels.trajectory import observe, simulate_states
from pmsossm.methods.method import Findings, Fit
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.world import world
from pmsossm.pipeline.methods import METHODS
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint
from pmsossm.settings.schema import RefineSettings, Settings
from pmsossm.smoother.output import Outcome
from tests.smoother.passes import model_of, problem_of, recording_of

CONDUCTANCES = {"G_L": [0, 10], "G_Na": [0, 150], "G_K": [0, 150], "E_K": [-100, 0]}
POOR_START = [0.6, 90, 45, -70]


def simulated(text, duration, seed, interval=0.1, amplitude=(-5, 20), dt=0.002, **changes):
    """One recording under random steps of 10 ms."""
    model, rng = model_of(text), np.random.default_rng(seed)
    time, held = np.arange(round(duration / interval)) * interval, round(10 / interval)
    inputs = {name: rng.uniform(*amplitude, len(time)).repeat(held)[: len(time)] for name in model.inputs}
    values = {name: each.value for name, each in model.parameters.items()} | changes
    blank = recording_of(text, time, **inputs)
    states = simulate_states(model, values, blank, dt=dt, seed=seed)
    return recording_of(text, time, **inputs, **observe(model, values, blank, states, rng))


def refiner_of(problem, start, ranks=None, others=None, saved=None, **settings):
    """`others` are the points of the smoother's path; they default to `start`."""
    start = np.array(start, float)
    candidates = np.resize(start if others is None else np.array(others, float), (32, len(start)))
    outcome = Outcome(start, np.zeros(len(start)), 0.0, candidates)
    refine = RefineSettings(**{"starts": 1} | settings)
    run = Settings(model="given", smoother=problem.settings, refine=refine)
    fit = Fit(problem, run, ranks or Ranks(), Findings(outcome))
    return next(kind for kind in METHODS[1:] if kind.applies(fit))(fit, saved)


def finish(refiner):
    while refiner.progress < 1:
        refiner.run(lambda: 0)
    refiner.finish()
    return refiner._fit.findings.refinement


def refine(problem, start, **settings):
    return finish(refiner_of(problem, start, **settings))


def spread_out(goal, ranks, saved=None):
    """Two recordings, long enough for two levels, with more starts than ranks."""
    problem = problem_of("hh", [simulated("hh", 500, 1), simulated("hh", 350, 2)], CONDUCTANCES, dt=0.05)
    others = np.array(POOR_START) * np.random.default_rng(0).uniform(0.8, 1.2, (32, 4))
    return refiner_of(problem, POOR_START, ranks, others, saved, starts=4, goal=goal, iterations=12)


def main(folder):
    """Refine on these ranks, leaving a checkpoint at each fifth of the way."""
    ranks, found = world(), {}
    for goal in ("parameters", "prediction"):
        refiner, saved = spread_out(goal, ranks), 0
        while refiner.progress < 1:
            if refiner.progress >= saved / 5:
                save_checkpoint(folder / f"{goal}-{saved}", refiner.snapshot(), {}, ranks)
                saved += 1
            refiner.run(lambda: 0)
        found[goal] = vars(finish(refiner))
    (folder / f"{ranks.rank}.pickle").write_bytes(pickle.dumps(found))


def resumed(goal, checkpoint):
    return finish(spread_out(goal, Ranks(), open_checkpoint(checkpoint, {}, Ranks())))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
