"""The chain of compartments, from a cold cache, beside one compartment with the same method."""

import argparse
import re
import statistics

from benchmarks.speed.work import ROOT, by_turns, fit, spread, table
from pmsossm.kernels.vector.compiler import assembly
from pmsossm.pipeline.preparation import problem_of
from pmsossm.pipeline.run import read_run
from pmsossm.smoother.population import compiled_dynamics

CHAIN = ROOT / "configs" / "examples" / "chain.toml"
COMPARTMENTS = 25
_ARITHMETIC = r"^\s*v?(?:add|sub|mul|div|fn?m(?:add|sub)\d*)([ps])[sd]\s"  # of x86


def measure(options: argparse.Namespace) -> None:
    one = ['smoother.method="default"', "smoother.particles=4000", "smoother.lag=20", "simulate.duration=100"]
    found = by_turns(
        {"chain": lambda _: fit([], run=CHAIN, cold=True), "hh": lambda _: fit(one)}, options.rounds
    )
    dynamics = {
        name: statistics.median(each.phase("dynamics") for each in fits) for name, fits in found.items()
    }
    chain = problem_of(read_run(CHAIN), [])
    kinds = re.findall(
        _ARITHMETIC, assembly(compiled_dynamics(chain).recipe.functions(), "double"), re.MULTILINE
    )
    rows = [
        ["States, free parameters", f"{len(chain.model.states)}, {len(chain.space.free)}"],
        [
            "Seconds to compile for the smoother",
            spread((each.compile_seconds for each in found["chain"]), ".0f"),
        ],
        [
            "Seconds to the first observation, with simulating",
            spread((each.start_seconds for each in found["chain"]), ".0f"),
        ],
        ["Arithmetic instructions on vectors, on scalars", f"{kinds.count('p'):,}, {kinds.count('s')}"],
        ["ns", spread((each.nanoseconds for each in found["chain"]), ",.0f")],
        ["ns of dynamics for each compartment", f"{dynamics['chain'] / COMPARTMENTS:.0f}"],
        ["ns of dynamics for hh", f"{dynamics['hh']:.0f}"],
    ]
    table(["Measure", "Value"], rows)
