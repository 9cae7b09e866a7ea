"""Passes that must give the same bits on any number of ranks. As a script, it runs them on real ranks."""

import pickle
import sys
from pathlib import Path

import numpy as np

from pmsossm.parallel.world import world
from pmsossm.results.checkpoint import open_checkpoint, save_checkpoint
from pmsossm.smoother.smoother import Smoother
from tests.smoother import delay, linear
from tests.smoother.passes import finished, problem_of, smooth, take

# Before the start, within the first epoch of the lag window, at its end, just after, and later on.
PAUSES = (0, 3, 5, 6, 17)
PAUSED = ("many", "one heavy particle", "two blocks", "filter")


def cases():
    free = dict.fromkeys(("tau", "gain", "sigma_x", "sigma_v", "sigma_y"), "free")
    outliers, deadly, fatal = (delay.recording(24) for _ in range(3))
    outliers.observations["y"][[2, 3, 9, 16]] = 1e4, -1e4, 1e4, -1e4
    deadly.inputs["floor_x"][::3] = 0.5
    fatal.inputs["floor_x"][12] = 1e3

    def two_recordings(**settings):
        return problem_of(linear.MODEL, linear.recordings(), free, seed=7, dt=0.25, **{"lag": 5} | settings)

    return {
        "many": two_recordings(particles=1013),
        "single": two_recordings(particles=1013, precision="single"),
        "several batches": delay.problem([delay.recording(8)], particles=20_011, lag=3, precision="single"),
        "two blocks": two_recordings(particles=19),
        "one particle": two_recordings(particles=1),
        "filter": two_recordings(particles=211, lag=0),
        "lag of one": two_recordings(particles=211, lag=1, resample_below=1),
        "lag beyond the end": two_recordings(particles=211, lag=100),
        "one heavy particle": delay.problem([outliers], particles=499, lag=5),
        "dying": delay.problem([deadly], {}, particles=131, lag=4, resample_below=0.1),
        "extinct": delay.problem([fatal], particles=131, lag=5),
    }


def pause_all(folder, ranks):
    """Save checkpoints, and return the rows that were made before each."""
    before = {}
    for name in PAUSED:
        smoother, parts = Smoother(cases()[name], ranks), []
        for step in PAUSES:
            before[name, step] = parts = parts + take(smoother, step)[0]
            save_checkpoint(folder / f"{name} {step}", smoother.snapshot(), {}, ranks)
    return before


def resume_all(folder, before, ranks):
    found = {}
    for (name, step), parts in before.items():
        smoother = Smoother(cases()[name], ranks)
        smoother.restore(open_checkpoint(folder / f"{name} {step}", {}, ranks))
        found[name, step] = finished(smoother, parts)
    return found


def main(folder, earlier):
    """Whole passes, the ends of those that `earlier` holds paused, and new pauses."""
    ranks = world()
    with ranks.guarded() as ranks:
        found = {"whole": {name: smooth(problem, ranks) for name, problem in cases().items()}}
        before = pickle.loads((earlier / "0.pickle").read_bytes())["before"]
        found |= {"resumed": resume_all(earlier, before, ranks), "before": pause_all(folder, ranks)}
        smoother = Smoother(cases()["one heavy particle"], ranks)
        take(smoother, 2)
        sent = smoother.effort().particles_sent
        take(smoother, 3)
        found["heavy sent"] = smoother.effort().particles_sent - sent
        found["owned"] = len(Smoother(cases()["two blocks"], ranks).snapshot().pieces["particles"])
        (folder / f"{ranks.rank}.pickle").write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    np.seterr(all="raise", under="ignore")
    main(*map(Path, sys.argv[1:]))
