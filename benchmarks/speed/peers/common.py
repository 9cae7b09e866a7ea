"""The model, command line and timing that the Python peers share."""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np

# JAX reads this when it first computes.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false --xla_cpu_prefer_vector_width=512")


NAMES = ["sV", "sy", "GL", "GNa", "GK", "EL", "ENa", "EK"]
NAMES += [kind + gate for kind in ("VH", "VS", "tmin", "tmax", "d") for gate in "mhn"]
LO = np.r_[0, 0.01, 0, 0, 0, -100, 0, -100, [-70] * 3, 5, -25, 5, 0.008, [0.01] * 5, [0] * 3]
HI = np.r_[10.0, 10, 150, 150, 150, 0, 100, 0, [-30] * 3, 25, -5, 25, [1] * 3, [20] * 3, [1] * 3]
D, DT, SUB = 23, 0.01, 10


def substep(xp, x, p, current, z):
    """One Euler-Maruyama step in numpy or jax.numpy (xp). x is 4 rows of particles, p is 23."""
    V, m, h, n = x
    n2 = n * n
    dV = current - p[2] * (V - p[5]) - p[3] * m * m * m * h * (V - p[6]) - p[4] * n2 * n2 * (V - p[7])
    new = [xp.clip(V + DT * dV + DT**0.5 * p[0] * z, -200, 200)]
    for g, gate in enumerate((m, h, n)):  # (xinf - x) / tau, with both multiplied by d = 1 / xinf
        u = (p[8 + g] - V) / p[11 + g]
        d = 1 + xp.exp(u)
        tau_d = p[14 + g] * d + (p[17 + g] - p[14 + g]) * xp.exp(p[20 + g] * u)
        new.append(xp.clip(gate + DT * (1 - gate * d) / xp.maximum(tau_d, DT * d), 0, 1))
    return tuple(new)


def parse(doc, *flags):
    """The arguments, the current and the voltage."""
    parser = argparse.ArgumentParser(description=doc)
    parser.add_argument("data")
    parser.add_argument("N", type=int)
    parser.add_argument("--passes", type=int, default=1, help="of pypomp's mif")
    for flag in flags:
        parser.add_argument(flag, action="store_true")
    args = parser.parse_args()
    _, current, y = np.loadtxt(args.data, delimiter=",", skiprows=1).T
    return args, current, y


def serve(run, args, voltages=None):
    """For each seed on standard input, print the voltage's error, and the ns of a particle and observation.

    `voltages` takes the filter's means out of what `run` gives. The truth lies beside the data.
    """
    truth = np.loadtxt(Path(args.data).with_name("truth.csv"), delimiter=",")[:, 0]
    scored = slice(len(truth) // 2, len(truth) - 100)
    print("ready", flush=True)
    for line in sys.stdin:
        began = time.perf_counter()
        result = run(int(line))
        seconds = time.perf_counter() - began
        if not np.isfinite(result).all():
            sys.exit("the pass gave numbers that are not finite")
        error = np.sqrt(np.mean((voltages(result) - truth)[scored] ** 2)) if voltages else np.nan
        print(error, seconds * 1e9 / args.N / len(truth), flush=True)
