"""Where a long routine is cut into parts, each of which is a loop over the lanes of a block.

A row is four registers of AVX2, or eight of NEON, so whole rows would spill. There a part takes one register
of each row at a time, and is kept short enough for the CPU to overlap its turns. Exponentials have so many
constants that they run in batches, in a loop of their own. AVX-512 has the registers to take whole rows.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from pmsossm.kernels.processor import vector_bits
from pmsossm.model.graph import Node

Operands = Mapping[Node, Sequence[Node]]  # of each formula, which comes after them

_MOST_FORMULAS = 300  # LLVM's time grows faster than a part's length
LONGEST_CHAIN = 48  # cycles of operations that wait for each other
_CYCLES = {"divide": 13, "sqrt": 20, "exp2": 0, "exp": 40, "log": 40, "power": 40, "sin": 40, "cos": 40}
_USUAL_CYCLES = 4


def cycles(node: Node) -> int:
    return _CYCLES.get(node.op, _USUAL_CYCLES)


def cut_into_parts(operands: Operands) -> tuple[dict[Node, int], set[Node]]:
    """Each formula's part, and the exponentials that are taken in a batch once their part has ended."""
    nodes, sliced = list(operands), vector_bits() < 512
    parts = [nodes[start : start + _MOST_FORMULAS] for start in range(0, len(nodes), _MOST_FORMULAS)]
    if sliced:
        for cut in (_at_exponentials, _into_short_chains):
            parts = [piece for part in parts for piece in _grouped(cut(part, operands))]
    batched = {node for node in nodes if sliced and node.op == "exp2"}
    return {node: index for index, part in enumerate(parts) for node in part}, batched


def _at_exponentials(nodes: list[Node], operands: Operands) -> dict[Node, int]:
    """They come early, so that batches are large. The rest comes late, so that few values have to be kept."""
    earliest: dict[Node, int] = {}
    for node in nodes:
        waits = (earliest[each] + (each.op == "exp2") for each in operands[node] if each in earliest)
        earliest[node] = max(waits, default=0)
    stage = dict.fromkeys(nodes, max(earliest.values()))
    for node in reversed(nodes):
        if node.op == "exp2":
            stage[node] = earliest[node]
        for each in filter(stage.__contains__, operands[node]):
            stage[each] = min(stage[each], stage[node])
    return stage


def _into_short_chains(nodes: list[Node], operands: Operands) -> dict[Node, int]:
    after = dict.fromkeys(nodes, 0)  # the cycles from a formula's result to the end
    for node in reversed(nodes):
        for each in filter(after.__contains__, operands[node]):
            after[each] = max(after[each], after[node] + cycles(node))
    return {node: -(wait // LONGEST_CHAIN) for node, wait in after.items()}


def _grouped(stage: Mapping[Node, int]) -> list[list[Node]]:
    groups = defaultdict(list)
    for node, number in stage.items():
        groups[number].append(node)
    return [groups[number] for number in sorted(groups)]
