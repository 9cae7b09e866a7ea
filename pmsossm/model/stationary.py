"""`initial = "stationary()"`: the occupancies of a kinetic scheme at equilibrium, in closed form."""

import dataclasses
import graphlib

import numpy as np

from pmsossm.model import graph
from pmsossm.model.definition import State
from pmsossm.model.graph import ONE, ZERO, Node
from pmsossm.toml_file import Source

STATIONARY = "stationary()"
MAX_SCHEME = 64  # states; the elimination is cubic in them


def with_stationary_starts(
    states: dict[str, State], marked: list[str], source: Source
) -> tuple[dict[str, State], tuple[str, ...]]:
    """The states with the initial values of `marked` filled in, and the order in which to work those out."""
    states = dict(states)
    for scheme in _schemes(states, marked):
        try:
            occupancies = _equilibrium(_rates({name: states[name].drift for name in scheme}))
        except ValueError as error:
            raise source.error(("states", scheme[0], "initial"), f"{STATIONARY} {error}") from None
        for name, start in zip(scheme, occupancies, strict=True):
            states[name] = dataclasses.replace(states[name], initial=(start, start))
    uses = {name: sorted(graph.symbols(*state.initial) & states.keys()) for name, state in states.items()}
    try:
        return states, tuple(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"circular definition: {' -> '.join(f'initial {name}' for name in cycle[:12])}"
        raise source.error(("states", cycle[0], "initial"), cause) from None


def _schemes(states: dict[str, State], marked: list[str]) -> list[list[str]]:
    """The connected components."""
    component = {name: {name} for name in marked}
    for name in marked:
        for other in graph.symbols(states[name].drift) & component.keys():
            if component[other] is not component[name]:
                component[name] |= component[other]
                component |= dict.fromkeys(component[other], component[name])
    schemes: dict[int, list[str]] = {}
    for name in marked:
        schemes.setdefault(id(component[name]), []).append(name)
    return list(schemes.values())


def _rates(drifts: dict[str, Node]) -> list[list[Node]]:
    """From each state to each other."""
    if not 2 <= len(drifts) <= MAX_SCHEME:
        raise ValueError(f"is for all the states of a kinetic scheme, from 2 to {MAX_SCHEME}")
    empty = dict.fromkeys(drifts, ZERO)
    rates = [[graph.substitute(drift, empty | {start: ONE}) for drift in drifts.values()] for start in drifts]
    names = sorted(graph.symbols(*drifts.values()))
    point = dict(zip(names, np.random.default_rng(0).uniform(0.5, 1.5, len(names)), strict=True))
    matrix = np.array([[graph.evaluate(rate, point) for rate in row] for row in rates])
    with np.errstate(all="ignore"):
        linear = np.array([point.get(name, 0) for name in drifts]) @ matrix
        faults = np.r_[
            linear - [graph.evaluate(drift, point) for drift in drifts.values()], matrix.sum(axis=1)
        ]
        if (np.abs(faults) > 1e-9 * np.abs(matrix).sum()).any():
            raise ValueError(f"needs drifts that are linear in {', '.join(drifts)} and keep their sum")
    return rates


def _equilibrium(rates: list[list[Node]]) -> list[Node]:
    """By the elimination of Grassmann, Taksar and Heyman, which never subtracts."""
    for last in range(len(rates) - 1, 0, -1):
        leaving = sum(rates[last][:last], ZERO)
        if leaving is ZERO:
            raise ValueError("needs a scheme in which every state leads back to the first")
        for start in range(last):
            rates[start][last] = rates[start][last] / leaving
            for end in range(last):
                rates[start][end] = rates[start][end] + rates[start][last] * rates[last][end]
    weights = [ONE]
    for end in range(1, len(rates)):
        weights.append(sum((weight * rates[start][end] for start, weight in enumerate(weights)), ZERO))
    total = sum(weights, ZERO)
    return [weight / total for weight in weights]
