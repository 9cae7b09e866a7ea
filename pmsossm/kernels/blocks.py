"""Find the states that are linear in each other: the compartments of a cable, or a kinetic scheme's states.

Stepped one at a time, such states go wrong once they are coupled faster than the step.
"""

from collections.abc import Sequence

import numpy as np

from pmsossm.model import graph
from pmsossm.model.calculus import gradient
from pmsossm.model.definition import Model, State

Block = tuple[State, ...]


def find_blocks(model: Model) -> list[Block]:
    """Every state is in one block, in the model's order; most blocks hold one state."""
    states = model.states
    # The states that each slope of a drift still depends on.
    uses = {
        (name, other): graph.symbols(slope) & states.keys()
        for name, state in states.items()
        for other, slope in gradient(state.drift, states).items()
    }
    curved: dict[str, set[str]] = {name: set() for name in states}
    for (name, other), used in uses.items():
        if other in used and other != name:
            curved[name].add(other)
            curved[other].add(name)

    block = {name: {name} for name in states}
    # Links that run both ways come first. One that runs one way, as an irreversible transition does, must
    # be a rate like that at which its source decays; so a gate stays apart from what its current drives.
    for (name, other), used in sorted(uses.items(), key=lambda link: link[0][::-1] not in uses):
        small, large = sorted((block[name], block[other]), key=len)
        if small is large or any(curved[each] & large for each in small):
            continue
        is_rate = used <= uses.get((other, other), set()) and not (used & small or used & large)
        if is_rate or (other, name) in uses:
            large |= small
            block |= dict.fromkeys(small, large)

    ordered: dict[int, list[State]] = {}
    for name, state in states.items():
        ordered.setdefault(id(block[name]), []).append(state)
    return [tuple(each) for each in ordered.values()]


def conserved_sums(block: Sequence[State]) -> list[list[str]]:
    """The sets of states whose drifts add up to zero, none sharing a state."""
    drifts = graph.at_random_points([state.drift for state in block], len(block) + 8)
    if not np.isfinite(drifts).all():
        return []
    vectors, sizes, _ = np.linalg.svd(drifts, full_matrices=False)
    null = vectors[:, sizes <= 1e-13 * sizes[0]]
    sets: list[list[str]] = []
    for members in np.abs(null @ null.T) > 1e-3 / len(block):
        names = [state.name for state, member in zip(block, members, strict=True) if member]
        cancel = np.abs(drifts[members].sum(axis=0)) <= 1e-12 * np.abs(drifts[members]).sum(axis=0)
        if len(names) > 1 and cancel.all() and not any(set(names) & set(each) for each in sets):
            sets.append(names)
    return sets
