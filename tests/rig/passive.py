"""A passive membrane behind a rig, simulated exactly. As a script, it is refined on real ranks."""

import pickle
import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from pmsossm.methods.rig import RigSelection
from pmsossm.parallel.world import world
from tests.methods.cases import finish, refiner_of
from tests.smoother.passes import problem_of, recording_of

MODEL = """
[parameters]
C_m = { value = 0.1, unit = "nF", bounds = [0.01, 1] }
G_L = { value = 0.01, unit = "uS", bounds = [0.001, 0.1] }
E_L = { value = -70, unit = "mV", bounds = [-90, -50] }
sigma_V = { value = 0.2, bounds = [0.01, 5] }
sigma_y = { value = 0.3, unit = "mV", bounds = [0.02, 5] }

[inputs]
I_ext = { unit = "nA" }

[states.V]
unit = "mV"
drift = "(I_ext - G_L * (V - E_L)) / C_m"
noise = "sigma_V"
initial = "first(V, -70)"

[observations.V]
unit = "mV"
mean = "V"
sd = "sigma_y"
"""
TRUE = {"C_m": 0.1, "G_L": 0.01, "E_L": -70, "sigma_V": 0.2, "sigma_y": 0.3}
FREE = dict.fromkeys(TRUE, "free")
INTERVAL = 0.1


def lagged(held, time_constant):
    keep = np.exp(-INTERVAL / time_constant)
    return lfilter([0, 1 - keep], [1, -keep], held)


def wandering(rng, count, time_constant):
    keep = np.exp(-INTERVAL / time_constant)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(count))


def signals(seed, count=5000, resistance=0.0, hum=0.0, coloured=0.0, state_noise=0.2):
    """What is recorded, and the cell's own voltage."""
    rng, time = np.random.default_rng(seed), INTERVAL * np.arange(count)
    current = 0.1 * wandering(rng, count, 5)
    own = -70 + 100 * lagged(current, 10) + state_noise * np.sqrt(5) * wandering(rng, count, 10)
    seen = own + resistance * lagged(current, 0.2) + hum * np.sin(2 * np.pi * (0.06 * time + rng.random()))
    seen += 0.3 * rng.standard_normal(count) + coloured * wandering(rng, count, 1)
    return {"time": time, "I_ext": current, "V": seen}, own


def refined(recordings, ranks=None, free=FREE):
    """A fit that refinement has finished with."""
    problem = problem_of(MODEL, [recording_of(MODEL, **each) for each in recordings], free, dt=0.1)
    refiner = refiner_of(problem, [TRUE[name] for name in problem.space.free], ranks)
    finish(refiner)
    return refiner._fit


def flawed(ranks=None):
    return refined([signals(seed, 2500, resistance=20, hum=1.0)[0] for seed in (1, 2)], ranks)


if __name__ == "__main__":
    found = finish(RigSelection(flawed(world()), None))
    Path(sys.argv[1], f"{world().rank}.pickle").write_bytes(pickle.dumps(found))
