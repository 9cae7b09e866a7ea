"""The default method's proposal and integrator against the paper's."""

import argparse

from benchmarks.speed.work import by_turns, fit, ratios, sized, spread, table

GUIDED = ['smoother.proposal="guided"', 'smoother.integrator="exponential"']
METHODS = {
    "The paper's, 10 sub-steps": [],
    "Guided and exponential, 10 sub-steps": GUIDED,
    "The default, 4 sub-steps": ['smoother.method="default"'],
}


def measure(options: argparse.Namespace) -> None:
    runs = {name: lambda seed, more=more: fit([*sized(seed=seed), *more]) for name, more in METHODS.items()}
    found, rows = by_turns(runs, options.rounds), []
    for name, fits in found.items():
        row = [name]
        for cost in (lambda each: each.nanoseconds, lambda each: each.phase("dynamics")):
            paper = map(cost, next(iter(found.values())))
            row += [spread(map(cost, fits), ".0f"), spread(ratios(map(cost, fits), paper))]
        rows.append(row)
    table(["Method", "ns", "Over the paper's", "ns of dynamics", "Over the paper's"], rows)
