"""Loop rerolling: a long routine as a few short formulas, and a table of the rows to apply each to.

A model of many compartments repeats itself, whether its file says so or spells every one out. The graph is
cut into fragments, those of one shape share their code, and so the code does not grow with the compartments.
The arithmetic is the straight routine's, to the bit.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pmsossm.kernels.parts import LONGEST_CHAIN, cycles
from pmsossm.model.graph import Node

Formulas = dict[Node, tuple[str, list[Node]]]  # a node's text, and the operands that fill it
# Each line's text and operands: ("line", n), or the nth of the fragment's "work", "draws" or "constants".
Shape = tuple[tuple[str, tuple[tuple[str, int], ...]], ...]
_COPY = "{}"


@dataclass(eq=False)
class _Fragment:
    shape: Shape
    reads: list["Node | _Fragment"]  # symbols, and the results of other fragments
    draws: list[int]
    constants: list[float]
    level: int = 0  # those of one level are independent
    row: int = -1  # of the result


@dataclass(frozen=True)
class Loops:
    """`table` has runs of one shape: its number, a count, and then so many entries.

    An entry has the row to write, the rows of work and of draws to read, and the constants that differ.
    """

    shapes: list[tuple[Shape, list[float | None]]]  # with the constants that all its fragments share
    table: bytes  # of 64-bit integers and floats


def reroll(
    formulas: Formulas, results: Mapping[int, Node], row_of: Callable[[str], int], spare: Callable[[], int]
) -> tuple[Loops, list[int]]:
    """`spare` gives a row to keep a value in. Returns the rows taken from it too."""
    fragments = _fragments(formulas, set(results.values()))
    ordered = sorted(fragments.values(), key=lambda each: each.level)
    last_read = {
        row_of(read.name): each.level for each in ordered for read in each.reads if isinstance(read, Node)
    }
    copies, end = [], max((each.level for each in ordered), default=0) + 1
    for row, node in results.items():
        made = fragments.get(node)
        if made is None:  # its row may be overwritten, so a symbol is put aside first
            ordered.insert(0, made := _fragment([node], {node: (_COPY, [node])}, {}, copied=True))
            made.level = -1
        # Within a level the order is open, so a row that it reads is written only after it.
        if made.row < 0 and made.level > last_read.get(row, -1):
            made.row = row
        else:
            copies.append(_Fragment(((_COPY, (("work", 0),)),), [made], [], [], end, row))
    numbers = {shape: at for at, shape in enumerate(dict.fromkeys(each.shape for each in ordered + copies))}
    ordered = sorted(ordered + copies, key=lambda each: (each.level, numbers[each.shape]))
    taken = _allocate(ordered, spare)
    return _tabulate(ordered, numbers, row_of), taken


def _fragments(formulas: Formulas, results: set[Node]) -> dict[Node, _Fragment]:
    """A formula joins the fragment that alone uses it, unless that makes a long chain of waiting."""
    owners: dict[Node, set[Node]] = defaultdict(set)
    waits: dict[Node, int] = defaultdict(int)
    members: dict[Node, list[Node]] = {}
    for node in reversed(formulas):
        root = next(iter(owners[node])) if len(owners[node]) == 1 else node
        if node in results or waits[node] > LONGEST_CHAIN or "exp2" in (node.op, root.op):
            root = node
        members.setdefault(root, []).append(node)
        wait = cycles(node) + (0 if root is node else waits[node])
        for operand in formulas[node][1]:
            owners[operand].add(root)
            waits[operand] = max(waits[operand], wait)
    found: dict[Node, _Fragment] = {}
    for root in reversed(members):
        found[root] = _fragment(members[root], formulas, found)
    return found


def _fragment(
    nodes: list[Node], formulas: Formulas, others: Mapping[Node, _Fragment], copied: bool = False
) -> _Fragment:
    """The first node is the result. Lines follow the formula's own order, so like ones come out alike."""
    made, inside = _Fragment((), [], [], []), set() if copied else set(nodes)
    lines: list[tuple[str, tuple[tuple[str, int], ...]]] = []
    places: dict[Node, tuple[str, int]] = {}

    def line(node: Node) -> tuple[str, int]:
        form, operands = formulas[node]
        lines.append((form, tuple(map(place, operands))))
        return "line", len(lines) - 1

    def place(node: Node) -> tuple[str, int]:
        if node.op == "constant":
            made.constants.append(node.value)
            return "constants", len(made.constants) - 1
        if node not in places and node in inside:
            places[node] = line(node)
        elif node not in places and node.name.startswith("draw "):
            made.draws.append(int(node.name[5:]))
            places[node] = "draws", len(made.draws) - 1
        elif node not in places:
            made.reads.append(others.get(node, node))
            places[node] = "work", len(made.reads) - 1
        return places[node]

    line(nodes[0])
    made.shape = tuple(lines)
    made.level = max((each.level + 1 for each in made.reads if isinstance(each, _Fragment)), default=0)
    return made


def _allocate(ordered: list[_Fragment], spare: Callable[[], int]) -> list[int]:
    last_use = {read: each for each in ordered for read in each.reads}
    free: list[int] = []
    taken: list[int] = []
    kept = set()
    for each in ordered:
        for read in each.reads:
            if isinstance(read, _Fragment) and read in kept and last_use[read] is each:
                heapq.heappush(free, read.row)
        if each.row < 0:
            if not free:
                taken.append(spare())
                free.append(taken[-1])
            each.row = heapq.heappop(free)
            kept.add(each)
    return taken


def _tabulate(ordered: list[_Fragment], numbers: Mapping[Shape, int], row_of: Callable[[str], int]) -> Loops:
    shared: dict[Shape, list[float | None]] = {}
    for each in ordered:
        known = shared.setdefault(each.shape, list(each.constants))
        known[:] = [a if repr(a) == repr(b) else None for a, b in zip(known, each.constants, strict=True)]
    table: list[int] = []
    for shape, group in itertools.groupby(ordered, lambda each: each.shape):
        run = list(group)
        table += [numbers[shape], len(run)]
        for each in run:
            reads = [row_of(read.name) if isinstance(read, Node) else read.row for read in each.reads]
            own = [value for value, same in zip(each.constants, shared[shape], strict=True) if same is None]
            table += [each.row, *reads, *each.draws, *np.array(own).view(np.int64).tolist()]
    return Loops([(shape, shared[shape]) for shape in numbers], np.array(table, np.int64).tobytes())
