"""The covariance of the Kalman filter, through sparse linear updates of one variable at a time.

A small one is written out as a graph, so that its zeros and its symmetry cost nothing. A large one would
take too long to compile that way, and to run in every lane. So loops follow a table of the same updates,
for the first lane alone, and the other lanes use its gain.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.kernels.banding import HEAD, LISTS, Round, Table
from pmsossm.kernels.layout import BLOCK, padded
from pmsossm.kernels.routines import Program
from pmsossm.model.graph import ONE, ZERO, Node, symbol, where

LEADS = "leads the gain"


@dataclass(frozen=True)
class Combination:
    """target <- the sum of slopes x variables, plus noise of `variance`. The nodes are rows or constants."""

    target: str
    slopes: Mapping[str, Node]
    variance: Node = ZERO


def spare(state: str) -> str:
    """A variable for the steps of solving the state's block."""
    return f"spare {state}"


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

    imports = ""
    sights: tuple[tuple[int, int, int], ...] = ()

    def __init__(self, program: Program, states: Sequence[str], spares: Sequence[str]) -> None:
        self._program, self._states, self._variables = program, states, [*states, *spares]
        self._stored = {pair: symbol("covariance {} {}".format(*pair)) for pair in self._pairs()}

    def layout(self, width: int, gains: int) -> tuple[Table | None, int]:
        return None, 0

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


class Shared:
    """The same methods, for one covariance that all lanes share; `vector/gaussian.py` has the loops.

    The lanes of a block work it out if the row `LEADS` is set in the first, and else take its gains.
    """

    imports = "from pmsossm.kernels.vector import gaussian\n"

    def __init__(self, program: Program, states: Sequence[str], spares: Sequence[str]) -> None:
        self._program, self._size, self._padded = program, len(states), padded(len(states), 8)
        self._index = {name: at for at, name in (*enumerate(states), *enumerate(spares, self._padded))}
        self._about = {name: at for at, state in enumerate(states) for name in (state, spare(state))}
        self._rounds: list[Round] = []
        self._sighted = np.zeros((0, self._size), bool)
        shifts = min([program.row(shift(name).name) for name in states])
        self._shifts = f"{shifts}, {len(states)}"
        self.sights: tuple[tuple[int, int, int], ...] = ()  # each slope's observation, state and row
        self._entries: list[int] = []
        self._constants: dict[str, Node] = {}
        self.if_leading = f"if work[{program.row(LEADS)} * gaussian.row_width(work)]: "

    def layout(self, width: int, gains: int) -> tuple[Table | None, int]:
        """The table, and the size of the shared array with room for so many gains."""
        variables, strips = max(self._padded, max(self._index.values()) + 1), -(-self._padded // width)
        rows, matrix = len(self._program.rows), strips * variables * width
        places = [padded(rows, width) + count * matrix for count in range(4)]
        head = [self._padded, variables, strips, rows, *places] + [0] * (HEAD - LISTS + 1)
        table = Table(head + self._entries, self._rounds, self._sighted, width)
        return table, places[-1] + gains * (strips + 1) * width

    @property
    def _next(self) -> int:
        return HEAD + len(self._entries)

    def _row(self, node: Node) -> int:
        if node.op == "constant":
            self._constants[name := f"constant {node.value!r}"] = node
            return self._program.row(name)
        return self._program.row(node.name)

    def _add(self, head: Sequence[int], update: Combination) -> None:
        terms = [n for name, node in update.slopes.items() for n in (self._index[name], self._row(node))]
        self._entries += [*head, len(update.slopes), *terms]

    def propagate(self, name: str, updates: Sequence[Combination], empty: bool = False) -> list[str]:
        start, rounds = self._next, _rounds(updates)
        for each in rounds:
            moves = [u for u in each if u.slopes != {u.target: ONE}]
            noises = [(self._index[u.target], self._row(u.variance)) for u in each if u.variance is not ZERO]
            slot, first = self._next, []
            self._entries += [0, len(noises), 0, *(number for pair in noises for number in pair)]
            for update in moves:
                first.append(self._next)
                self._add([self._index[update.target], 0, 0], update)
            self._entries[slot + 2 - HEAD] = self._next
            about = [self._about.get(update.target, -1) for update in moves]
            if moves:
                self._rounds.append(Round(slot, np.array(first), np.array(about)))
        if empty:  # this comes last, when all constants are known; the matrix begins as zeros
            self._program.define("set_constants", self._constants)
        call = f"{self.if_leading}gaussian.propagate(work, plan, shared, {start}, {len(rounds)})"
        return ["set_constants(work, work)"] * empty + [call]

    def condition(self, observations: Sequence[Combination], seen: Sequence[Node]) -> list[str]:
        count, first = len(observations), self._next
        pulls = min([self._program.row(f"pull {each.target}") for each in observations])
        self.sights = tuple(
            (at, self._index[name], self._row(node))
            for at, each in enumerate(observations)
            for name, node in each.slopes.items()
        )
        self._sighted = np.zeros((count, self._size), bool)
        for at, state, _ in self.sights:
            self._sighted[at, state] = True
        for each, is_seen in zip(observations, seen, strict=True):
            self._add([self._row(each.variance), self._row(is_seen), 0], each)
        second = self._next
        for each, is_seen in zip(observations, seen, strict=True):
            self._add([self._row(n) for n in (error(each.target), is_seen, variance(each.target))], each)
        return [
            f"{self.if_leading}gaussian.condition(work, plan, shared, sample, {first}, {count})",
            f"gaussian.apply_gains(work, plan, shared, sample, {second}, {count}, {pulls}, {self._shifts})",
        ]


def _rounds(updates: Sequence[Combination]) -> list[list[Combination]]:
    """Runs of updates whose noises can all be added at the end, since none of them is used before."""
    rounds: list[list[Combination]] = [[]]
    noisy: set[str] = set()
    for update in updates:
        if update.target in noisy or not noisy.isdisjoint(update.slopes):
            rounds.append([])
            noisy.clear()
        rounds[-1].append(update)
        if update.variance is not ZERO:
            noisy.add(update.target)
    return rounds


class Inside:
    """The matrices of a running `Shared` covariance of `size` states, in double precision."""

    def __init__(self, plan: NDArray[np.int64], shared: Floats, size: int) -> None:
        self._plan, self._shared, self._size = plan, shared, size
        _, self._variables, self._strips, _, _, _, self._transition, self._gains, _ = plan[:LISTS].tolist()

    def _strips_at(self, place: int) -> Floats:
        shape = self._strips, self._variables, BLOCK["double"]
        return self._shared[place : place + np.prod(shape)].reshape(shape)

    def _matrix_at(self, place: int) -> Floats:
        return (
            self._strips_at(place)[:, : self._size]
            .transpose(1, 0, 2)
            .reshape(self._size, -1)[:, : self._size]
        )

    def track(self, on: bool) -> None:
        """From here on, keep the transition matrix."""
        self._plan[LISTS - 1] = on
        strips, index = self._strips_at(self._transition), np.arange(self._size)
        strips[:] = 0
        strips[index // strips.shape[2], index, index % strips.shape[2]] = 1

    def covariance(self) -> Floats:
        return self._matrix_at(int(self._plan[4]))

    def transition(self) -> Floats:
        return self._matrix_at(self._transition)

    def gains(self, count: int) -> Floats:
        """Of a chunk's first sample, each times its error's standard deviation; 0 in a gap."""
        length = (self._strips + 1) * BLOCK["double"]
        return self._shared[self._gains :][: count * length].reshape(count, length)[:, : self._size]

    def first_lane(self) -> Floats:
        """The rows of `work`, as they were when the last gains were found."""
        return self._shared[: self._plan[3]]
