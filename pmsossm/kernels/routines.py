"""Graphs as numba source.

All values live in the rows of one array, `work`, and a routine is a function that reads some rows and writes
others. The source holds only numbers and names made here, so nothing that a user wrote can reach it.
"""

import heapq
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from pmsossm.kernels.parts import cut_into_parts
from pmsossm.kernels.rerolling import Formulas, Shape, reroll
from pmsossm.model import graph
from pmsossm.model.graph import Node

HEADER = """from pmsossm.kernels.vector.functions import subroutine
from pmsossm.kernels.vector.lanes import absolute, filled_like, floor, maximum, minimum
from pmsossm.kernels.vector.lanes import multiply_add, select, sqrt
from pmsossm.kernels.vector.maths import INF, NAN, cos, exp, exp2, exp2_in_place, log, power, sin
from pmsossm.kernels.vector.tracing import looped, routine
"""
_FORMS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "less": "select({} < {}, one, 0.0)",
    "less_equal": "select({} <= {}, one, 0.0)",
    "equal": "select({} == {}, one, 0.0)",
    "where": "select({0} == 0.0, {2}, {1})",
}


def draw(index: int) -> Node:
    """A routine's random number; row `index` of its second array."""
    return graph.symbol(f"draw {index}")


class Program:
    """Routines over one layout of `work`. Symbols get rows in the order that they are first named."""

    def __init__(self, names: Iterable[str], rerolled: bool = False) -> None:
        self._rerolled = rerolled
        self.rows = {name: row for row, name in enumerate(names)}
        self.source = HEADER
        self.tables: tuple[bytes, ...] = ()  # the source's `tables`
        self._spare: list[int] = []

    def row(self, name: str) -> int:
        return self.rows.setdefault(name, len(self.rows))

    def define(self, name: str, targets: Mapping[str, Node]) -> None:
        """Add the routine `name(work, draws)`, which makes all the assignments at once."""
        results = dict(zip(map(self.row, targets), targets.values(), strict=True))
        formulas = _formulas(results.values())
        if self._rerolled and results:
            self._define_looped(name, formulas, results)
        else:
            self._define_straight(name, formulas, results)

    def _spare_row(self) -> int:
        return heapq.heappop(self._spare) if self._spare else self.row(f"kept {len(self.rows)}")

    def _define_looped(self, name: str, formulas: Formulas, results: Mapping[int, Node]) -> None:
        loops, taken = reroll(formulas, results, self.row, self._spare_row)
        self._spare = sorted(self._spare + taken)
        shapes = ""
        for index, (shape, constants) in enumerate(loops.shapes):
            fields, body = _shape_body(shape, constants)
            self.source += f"\n\ndef {name}_{index}(work, draws, constants):\n{body}"
            shapes += f"    ({name}_{index}, {fields}),\n"
        self.source += f"\n\n{name} = looped(\n    tables[{len(self.tables)}],\n{shapes})\n"
        self.tables += (loops.table,)

    def _define_straight(self, name: str, formulas: Formulas, results: Mapping[int, Node]) -> None:
        part_of, batched = cut_into_parts({node: operands for node, (_, operands) in formulas.items()})
        formulas |= {node: ("{}", formulas[node][1]) for node in batched}
        ready = {node: part + (node in batched) for node, part in part_of.items()}
        parts: list[list[Node]] = [[] for _ in range(max(ready.values(), default=0) + 1)]
        last_use = {}
        for node in sorted(formulas, key=part_of.__getitem__):
            parts[part_of[node]].append(node)
            last_use.update(dict.fromkeys(formulas[node][1], part_of[node]))
        # A row is written once its value is known and its old value has been read for the last time.
        last_read = {self.row(n.name): at for n, at in last_use.items() if _is_row(n)}
        last_read |= {self.row(n.name): len(parts) - 1 for n in results.values() if _is_row(n)}
        stores: list[dict[int, Node]] = [{} for _ in parts]
        for row, node in results.items():
            at = len(parts) - 1 if _is_row(node) else max(ready.get(node, 0), last_read.get(row, 0))
            stores[at][row] = node
            last_use[node] = max(last_use.get(node, 0), at)

        kept: dict[Node, int] = {}
        calls = []
        for index, part in enumerate(parts):
            reads = dict(kept)
            for node in [node for node in kept if last_use[node] == index]:
                heapq.heappush(self._spare, kept.pop(node))
            for node in part:
                if last_use[node] > index:
                    kept[node] = self._spare_row()
                    stores[index][kept[node]] = node
            body = self._body({node: formulas[node] for node in part}, reads, stores[index])
            self._function("routine", name if len(parts) == 1 else f"{name}_{index}", body)
            calls.append(f"{name}_{index}(work, draws)")
            exponents = sorted(kept[node] for node in part if node in batched)
            calls += [f"exp2_in_place(work, {start}, {stop})" for start, stop in _runs(exponents)]
        self._spare = sorted({*self._spare, *kept.values()})
        if len(parts) > 1:
            self._function("subroutine", name, calls)

    def _function(self, kind: str, name: str, body: Sequence[str]) -> None:
        lines = "".join(f"    {line}\n" for line in body or ["pass"])
        self.source += f"\n\n@{kind}\ndef {name}(work, draws):\n{lines}"

    def _body(
        self,
        formulas: Formulas,
        kept: Mapping[Node, int],
        stores: Mapping[int, Node],
    ) -> list[str]:
        lines: list[str] = []
        names: dict[Node, str] = {}

        def assign(node: Node, text: str) -> None:
            names[node] = f"v{len(names)}"
            lines.append(f"{names[node]} = {text}")

        def value(node: Node, as_lanes: bool = False) -> str:
            if node.op == "constant":
                return f"filled_like(one, {_number(node.value)})" if as_lanes else _number(node.value)
            if node not in names and node.name.startswith("draw "):
                assign(node, f"draws[{int(node.name[5:])}]")
            elif node not in names:
                assign(node, f"work[{kept[node] if node.args else self.row(node.name)}]")
            return names[node]

        for node, (form, operands) in formulas.items():
            needs_lanes = node.op in ("where", "power")
            assign(
                node,
                form.format(*[value(operand, needs_lanes) for operand in operands]),
            )
        lines += [f"work[{row}] = {value(node, True)}" for row, node in stores.items()]
        return ["one = filled_like(work[0], 1.0)"] * any("one," in line for line in lines) + lines


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else str(value).upper()


def _shape_body(shape: Shape, constants: Sequence[float | None]) -> tuple[int, str]:
    """The number of fields in an entry of the table, and code that indexes by the place of a field."""
    read = sorted({each for _, operands in shape for each in operands if each[0] in ("work", "draws")})
    own = [("constants", at) for at, value in enumerate(constants) if value is None]
    fields = sorted(read, key=lambda each: each[0] == "draws") + own
    names = {each: f"{each[0]}[{at}]" for at, each in enumerate(fields, 1)}
    names |= {("line", at): f"v{at}" for at in range(len(shape))}
    for at, value in enumerate(constants):
        if value is not None:
            names["constants", at] = f"filled_like(one, {_number(value)})"
    lines = [f"v{at} = {form.format(*map(names.get, operands))}" for at, (form, operands) in enumerate(shape)]
    lines = ["one = filled_like(work[0], 1.0)", *lines, f"work[0] = v{len(shape) - 1}"]
    return 1 + len(fields), "".join(f"    {line}\n" for line in lines)


def _runs(rows: Sequence[int]) -> list[tuple[int, int]]:
    """Sorted numbers as ranges."""
    starts = [row for row in rows if row - 1 not in rows]
    return list(zip(starts, (row + 1 for row in rows if row + 1 not in rows), strict=True))


def _is_row(node: Node) -> bool:
    return node.op == "symbol" and not node.name.startswith("draw ")


def _formulas(roots: Collection[Node]) -> Formulas:
    """The text and operands of each node that needs a line. A product used once joins its sum."""
    nodes = [node for node in graph.ordered(roots) if node.args]
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    formulas: Formulas = {}
    for node in nodes:
        form = _FORMS.get(node.op) or f"{node.op}({', '.join(['{}'] * len(node.args))})"
        formulas[node] = form, list(node.args)
        if node.op in ("add", "subtract"):
            sign = "-" if node.op == "subtract" else ""
            a, b = node.args
            if b.op == "multiply" and uses[b] == 1:
                formulas[node] = (
                    f"multiply_add({sign}{{}}, {{}}, {{}})",
                    [*formulas.pop(b)[1], a],
                )
            elif a.op == "multiply" and uses[a] == 1:
                formulas[node] = (
                    f"multiply_add({{}}, {{}}, {sign}{{}})",
                    [*formulas.pop(a)[1], b],
                )
    return formulas
