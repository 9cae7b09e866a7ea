"""A model that carries its own past: with Euler steps of 1 ms, `x3` is what `x0` was three samples ago."""

import numpy as np

from tests.smoother.passes import problem_of, recording_of

LENGTH = 7
MODEL = """
[parameters]
keep = { value = 0.8, bounds = [0, 1] }
sigma_x = { value = 1.0, bounds = [0.1, 3], log = true }
sigma_y = 1.0

[inputs]
floor_x = { description = "A particle below this dies" }

[states.x0]
drift = "(keep - 1) * x0"
noise = "sigma_x"
initial = [-2, 2]

[states.health]
drift = "0 if x0 >= floor_x else log(x0 - floor_x)"
initial = 0

[observations.y]
mean = "x0"
sd = "sigma_y"
""" + "".join(f'\n[states.x{n + 1}]\ndrift = "x{n} - x{n + 1}"\ninitial = 0\n' for n in range(LENGTH))
FREE = {"keep": "free", "sigma_x": "free"}


def column(delay):
    return delay + 1 if delay else 0


def recording(samples, seed=0, floor_x=-1e30):
    y = np.random.default_rng(seed).normal(0, 1.5, samples)
    return recording_of(MODEL, np.arange(samples), y=y, floor_x=floor_x)


def problem(recordings, parameters=FREE, **settings):
    return problem_of(
        MODEL, recordings, parameters, integrator="euler", dt=1, proposal="bootstrap", **settings
    )
