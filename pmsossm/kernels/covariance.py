"""The covariance of the Kalman filter, through sparse linear updates of one variable at a time.

A small one is written out as a graph, so that its zeros and its symmetry cost nothing. A large one would
take too long to compile that way, so loops follow a table of the same updates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

from pmsossm.kernels.routines import Program
from pmsossm.model.graph import ONE, ZERO, Node, symbol, where


@dataclass(frozen=True)
class Combination:
    """target <- the sum of slopes x variables, plus noise of `variance`. The nodes are rows or constants."""

    target: str
    slopes: Mapping[str, Node]
    variance: Node = ZERO


def shift(state: str) -> Node:
    """What a sample's observations add to a state's mean."""
    return symbol(f"shift {state}")


def error(observation: str) -> Node:
    """Measured less predicted: first from the past samples, and then also from this one's other signals."""
    return symbol(f"error {observation}")


def variance(observation: str) -> Node:
    return symbol(f"variance {observation}")


class WrittenOut:
    """Each method defines what it needs in the program, and returns the calls that do its job."""

    imports, plan = "", ()

    def __init__(self, program: Program, states: Sequence[str], spare: Sequence[str]) -> None:
        self._program, self._states, self._variables = program, states, [*states, *spare]
        self._stored = {pair: symbol("covariance {} {}".format(*pair)) for pair in self._pairs()}

    def _pairs(self) -> list[tuple[str, str]]:
        return list(combinations_with_replacement(self._states, 2))

    def _matrix(self, empty: bool = False) -> dict[str, dict[str, Node]]:
        matrix = {name: dict.fromkeys(self._variables, ZERO) for name in self._variables}
        for (a, b), node in () if empty else self._stored.items():
            matrix[a][b] = matrix[b][a] = node
        return matrix

    def _project(self, matrix: dict[str, dict[str, Node]], by: Combination) -> tuple[dict[str, Node], Node]:
        row = {
            column: sum((slope * matrix[name][column] for name, slope in by.slopes.items()), ZERO)
            for column in self._variables
        }
        return row, sum((slope * row[name] for name, slope in by.slopes.items()), by.variance)

    def _define(self, name: str, matrix: dict[str, dict[str, Node]], more: dict[str, Node]) -> list[str]:
        changed = {
            node.name: matrix[a][b] for (a, b), node in self._stored.items() if matrix[a][b] is not node
        }
        self._program.define(name, changed | more)
        return [f"{name}(work, work)"]

    def propagate(self, name: str, updates: Sequence[Combination], empty: bool = False) -> list[str]:
        matrix = self._matrix(empty)
        for update in updates:
            row, row[update.target] = self._project(matrix, update)
            matrix[update.target] = row
            for other, value in row.items():
                matrix[other][update.target] = value
        return self._define(name, matrix, {})

    def condition(self, observations: Sequence[Combination], seen: Sequence[Node]) -> list[str]:
        matrix, shifts = self._matrix(), dict.fromkeys(self._states, ZERO)
        found: dict[str, Node] = {}
        for each, is_seen in zip(observations, seen, strict=True):
            row, spread = self._project(matrix, each)
            left = error(each.target) - sum((s * shifts[name] for name, s in each.slopes.items()), ZERO)
            found |= {error(each.target).name: left, variance(each.target).name: spread}
            # In a gap the error may be anything, as may a noise level that no sample bears on.
            inverse, pull = where(is_seen, ONE / spread, 0), where(is_seen, left / spread, 0)
            for a, b in self._pairs():
                matrix[a][b] = matrix[b][a] = matrix[a][b] - row[a] * inverse * row[b]
            shifts = {name: value + row[name] * pull for name, value in shifts.items()}
        return self._define("condition", matrix, found | {shift(n).name: v for n, v in shifts.items()})


class Tabled:
    """The same methods. `pmsossm.kernels.vector.gaussian` has the loops, and the layout of the table."""

    imports = "from pmsossm.kernels.vector import gaussian\n"

    def __init__(self, program: Program, states: Sequence[str], spare: Sequence[str]) -> None:
        self._program, self._index = program, {name: at for at, name in enumerate([*states, *spare])}
        self._states, size = len(states), len(self._index)
        self._shifts = min([program.row(shift(name).name) for name in states])
        self._matrix = min([program.row(f"covariance {at}") for at in range(size * (size + 1))])
        self.plan: list[int] = []
        self._constants: dict[str, Node] = {}

    def _row(self, node: Node) -> int:
        if node.op == "constant":
            self._constants[name := f"constant {node.value!r}"] = node
            return self._program.row(name)
        return self._program.row(node.name)

    def _add(self, head: Sequence[int], update: Combination) -> None:
        terms = [
            number for name, node in update.slopes.items() for number in (self._index[name], self._row(node))
        ]
        self.plan += [*head, self._row(update.variance), len(update.slopes), *terms]

    def propagate(self, name: str, updates: Sequence[Combination], empty: bool = False) -> list[str]:
        start, size = len(self.plan), len(self._index)
        for update in updates:
            self._add([self._index[update.target], 0, 0], update)
        calls = [f"gaussian.propagate(work, plan, {start}, {len(updates)}, {self._matrix}, {size})"]
        if empty:  # this comes last, when all constants are known; the rows begin as zeros
            self._program.define("set_constants", self._constants)
        return ["set_constants(work, work)"] * empty + calls

    def condition(self, observations: Sequence[Combination], seen: Sequence[Node]) -> list[str]:
        start = len(self.plan)
        for each, is_seen in zip(observations, seen, strict=True):
            self._add(
                [self._row(node) for node in (error(each.target), variance(each.target), is_seen)], each
            )
        where = f"{self._matrix}, {len(self._index)}, {self._shifts}, {self._states}"
        return [f"gaussian.condition(work, plan, {start}, {len(observations)}, {where})"]
