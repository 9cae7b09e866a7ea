"""Each phase's nanoseconds for a particle and an observation, beside the least that this core could take.

The limit of an arithmetic phase is its multiplications at the core's measured rate of multiply-adds.
That of a phase that only moves data is its bytes at the rate of a copy within the second-level cache.
"""

import argparse
import functools
import re
import statistics
import timeit
from collections.abc import Callable

import numpy as np

from benchmarks.speed.work import SINGLE, by_turns, fit, problem, sized, table
from pmsossm.kernels.cache import Recipe, load_libraries
from pmsossm.kernels.layout import BLOCK, DTYPE
from pmsossm.kernels.library import aligned
from pmsossm.kernels.peak import multiply_add_seconds
from pmsossm.kernels.vector import maths, random
from pmsossm.parallel.ranks import Ranks
from pmsossm.smoother.population import compiled_dynamics
from pmsossm.smoother.problem import SmootherProblem

SUBSTEPS, TURNS = 10, 200
PROBES = """
from pmsossm.kernels.layout import Reals, Singles
from pmsossm.kernels.vector.lanes import load_row
from pmsossm.kernels.vector.random import fill_jitter, fill_normals

def for_dynamics(rows: Reals, turns: int) -> None:
    for turn in range(turns):
        fill_normals(rows, 10, 1, 0, turn, 0, 0)

def for_move(rows: Reals, turns: int, singles: Singles) -> None:
    for turn in range(turns):
        fill_jitter(singles, load_row(rows, 0), 24, 1, 0, turn, 0)
"""


def measure(options: argparse.Namespace) -> None:
    columns = []
    for more in ([], [SINGLE]):
        work = problem([*sized(), *more])
        runs = {"fit": lambda seed, more=more: fit([*sized(seed=seed), *more]), **_probes(work)}
        found = by_turns(runs, options.rounds)
        fits = found.pop("fit")
        probed = {name: statistics.median(values) for name, values in found.items()}
        phases = {
            name: statistics.median(each.phase(name) for each in fits)
            for name in fits[0].effort[0]["seconds"]
        }
        phases["move"] -= probed["for_move"]
        phases["dynamics"] -= probed["for_dynamics"]
        phases["random numbers"] = probed["for_move"] + probed["for_dynamics"]
        phases["all"] = statistics.median(each.nanoseconds for each in fits)
        limits = _limits(
            work, probed["multiply"], probed["copy"], statistics.fmean(each.resampled for each in fits)
        )
        limits["all"] = sum(limits.values())
        columns += [[f"{phases[name]:.1f}" for name in limits], [f"{each:.1f}" for each in limits.values()]]
        print(
            f"{work.settings.precision}: {2 / probed['multiply']:.0f} GFLOP/s, {1 / probed['copy']:.0f} GB/s"
        )
    print()
    table(["Phase", "Double", "Limit", "Single", "Limit"], zip(limits, *columns, strict=True))


def _probes(work: SmootherProblem) -> dict[str, Callable[[int], float]]:
    """Nanoseconds for one lane's multiply-add, one particle's random numbers, and one copied byte."""
    precision, names = work.settings.precision, ("for_dynamics", "for_move")
    (library,) = load_libraries([Recipe("probes", PROBES, names, precision)], Ranks())
    known = {"turns": TURNS, "singles": aligned((24, 32), np.float32)}
    calls = {
        name: library.bind(name, rows=aligned((12, BLOCK[precision]), DTYPE[precision]), **known)
        for name in names
    }
    counts = dict.fromkeys(names, TURNS * BLOCK[precision])
    counts["copy"] = 2**18
    calls["copy"] = functools.partial(np.copyto, np.ones(2**18, np.uint8), np.ones(2**18, np.uint8))
    return {"multiply": lambda _: 1e9 * multiply_add_seconds(precision)} | {
        name: lambda _, name=name: (
            1e9 * statistics.median(timeit.repeat(calls[name], number=1, repeat=200)) / counts[name]
        )
        for name in calls
    }


def _limits(work: SmootherProblem, multiply: float, copy: float, resampled: float) -> dict[str, float]:
    free, rows, single = len(work.space.free), work.rows, work.settings.precision == "single"
    in_single, in_double = (multiply, 2 * multiply) if single else (multiply / 2, multiply)
    substep = compiled_dynamics(work).recipe.source.partition("def substep")[2].partition("def weigh")[0]
    per_exp2 = len(maths.EXP2_SINGLE if single else maths.EXP2_DOUBLE)
    products = len(re.findall(r" \* |multiply_add", substep))
    products += sum(int(b) - int(a) for a, b in re.findall(r"work, (\d+), (\d+)", substep)) * per_exp2
    products += substep.count("exp2(") * per_exp2
    # Philox makes four words with 20 wide products. A pair of deviates takes its polynomials and 6 more.
    exact = sum(map(len, (maths.ATANH_SINGLE, maths.SINE_SINGLE, random.COSINE))) + 6
    rough = sum(map(len, (random.ROUGH_LOG, random.ROUGH_SINE, random.ROUGH_COSINE))) + 6
    words, pairs = SUBSTEPS + (free + 1) / 2, SUBSTEPS / 2 * exact + (free + 1) / 2 * rough
    return {
        "move": free * (free + 1) / 2 * in_single + 2 * free * multiply,
        "dynamics": SUBSTEPS * products * multiply,
        "random numbers": 5 * words * in_double + pairs * in_single,
        "weights": rows * multiply,
        "moments": ((free + 1) * (free + 2) / 2 + 2 * free) * multiply + 4 * (rows - free) * in_double,
        "resampling": resampled * rows * (4 if single else 8) * copy,
        "lag": (4 * len(work.model.states) + 8 * resampled) * copy,
    }
