"""Sparse Gaussian elimination on the graph, and through it the exponential step of a block of states.

The order is by minimum degree. A tree is then taken from its leaves with no fill-in, which is Hines' method,
at a cost that is linear in its size. No pivoting is needed for a cable or a kinetic scheme.
"""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass

from pmsossm.model.graph import ONE, ZERO, Node, substitute_all

Matrix = Mapping[str, Mapping[str, Node]]  # by row, then by column; zeros are left out

# (exp(z) - 1) / z is taken as the sum of WEIGHTS[j - 1] / (1 - POLE z)^j, so one elimination serves all.
# The exp(z) that follows is of second order and L-stable, and of all such it is the closest to exp on the
# negative axis: within 0.003.
POLE = 0.23
_FOURTH, _FIFTH = 1.32075036, -0.71644035
_THIRD = 0.5 / POLE + POLE - 2 - 2 * _FOURTH - 3 * _FIFTH
WEIGHTS = (POLE, 1 - POLE - _THIRD - _FOURTH - _FIFTH, _THIRD, _FOURTH, _FIFTH)


@dataclass(frozen=True)
class Factors:
    """Solving with I - POLE Z, as assignments in place: each sets one unknown to a weighted sum."""

    steps: list[tuple[str, dict[str, Node]]]

    def at(self, values: Mapping[str, Node]) -> "Factors":
        """With symbols replaced."""
        entries = {
            f"{at} {name}": node for at, (_, row) in enumerate(self.steps) for name, node in row.items()
        }
        new = substitute_all(entries, values)
        return Factors(
            [(name, {j: new[f"{at} {j}"] for j in row}) for at, (name, row) in enumerate(self.steps)]
        )

    def solve(self, right: Mapping[str, Node]) -> dict[str, Node]:
        values = dict(right)
        for name, weights in self.steps:
            values[name] = sum((weight * values[other] for other, weight in weights.items()), ZERO)
        return values

    def phi(self, right: Mapping[str, Node]) -> dict[str, Node]:
        """(exp(Z) - I) / Z times `right`."""
        total = dict.fromkeys(right, ZERO)
        for weight in WEIGHTS:
            right = self.solve(right)
            total = {name: total[name] + weight * right[name] for name in total}
        return total


def factorise(exponent: Matrix) -> Factors:
    """`exponent` is Z: the Jacobian times the step."""
    # Off the diagonal, entries are held with their signs turned, so that all updates are sums.
    pivots = {name: 1 - POLE * row.get(name, ZERO) for name, row in exponent.items()}
    rows = {name: {j: POLE * z for j, z in row.items() if j != name} for name, row in exponent.items()}
    neighbours = {name: dict.fromkeys(row) for name, row in rows.items()}  # sets that keep their order
    for name, row in rows.items():
        for other in row:
            neighbours[other][name] = None
    place = {name: index for index, name in enumerate(rows)}
    queue = sorted((len(near), place[name], name) for name, near in neighbours.items())
    lower: dict[str, dict[str, Node]] = {name: {} for name in rows}
    forward, backward = [], []
    while queue:
        degree, _, name = heapq.heappop(queue)
        if name not in neighbours or degree != len(neighbours[name]):
            continue
        near, inverse = neighbours.pop(name), 1 / pivots[name]
        upper = {other: inverse * entry for other, entry in rows[name].items()}
        forward.append((name, {name: inverse} | {j: inverse * entry for j, entry in lower[name].items()}))
        if upper:
            backward.append((name, {name: ONE} | upper))
        for other in near:
            if entry := rows[other].pop(name, None):
                lower[other][name] = entry
                for column, share in upper.items():
                    if column == other:
                        pivots[other] -= entry * share
                    else:
                        rows[other][column] = rows[other].get(column, ZERO) + entry * share
            neighbours[other] |= near
            del neighbours[other][other], neighbours[other][name]
            heapq.heappush(queue, (len(neighbours[other]), place[other], other))
    return Factors([*forward, *reversed(backward)])
