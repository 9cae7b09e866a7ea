"""The integrators, as sequences of updates to states.

"euler" is Euler-Maruyama: all states move at once. "exponential" moves one block of states at a time, by the
solution of its equations linearised in themselves with the others held. For a gate, a membrane, a cable or a
kinetic scheme that is stable at any step. The sequence is a palindrome, which makes the whole step second
order. Noise is damped like the drift, so a state whose time constant is far below the step fluctuates less
than it should, never more.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from pmsossm.kernels.blocks import Block, conserved_sums, find_blocks
from pmsossm.kernels.elimination import Factors, factorise
from pmsossm.model import graph
from pmsossm.model.calculus import derivative, gradient
from pmsossm.model.definition import TIME, Model, State
from pmsossm.model.graph import ONE, ZERO, Node, absolute, maximum, minimum, sqrt, symbol

# Our own symbols have a space in their names, which no name in a model file can.
STEP = symbol("sub-step length")
_TINY = 1e-30  # within single precision


@dataclass(frozen=True)
class Update:
    """state -> limited(state + change + spread x a normal deviate), in terms of the states before it."""

    state: State
    change: Node
    spread: Node
    drift: Node
    reach: Node  # the change for each unit of drift; in a block, before `factors.phi` spreads it
    left: float  # the share of the sub-step that this state still has to go
    factors: Factors | None = None  # shared by the updates of a block


Stage = list[Update]  # simultaneous updates


def limited(state: State, value: Node) -> Node:
    return value if state.limits is None else minimum(maximum(value, state.limits[0]), state.limits[1])


def stages(model: Model, integrator: str) -> list[Stage]:
    """One sub-step from time `TIME`."""
    if integrator == "euler":
        states = model.states.values()
        return [[Update(s, STEP * s.drift, s.noise * sqrt(STEP), s.drift, STEP, 0.0) for s in states]]
    blocks = find_blocks(model)
    middle = _independent(blocks)
    outer = [block for block in blocks if block not in middle]
    sequence = [
        *(stage for block in outer for stage in (_move(block, 0.5, 0.5), _kicks(block))),
        [update for block in middle for update in _move(block, 1.0, 0.0)],
        *(stage for block in reversed(outer) for stage in (_kicks(block), _move(block, 0.5, 0.0))),
    ]
    return [stage for stage in sequence if stage]


def after(stage: Stage, before: Mapping[str, Node]) -> dict[str, Node]:
    """The states after `stage` with its noise off. Those that `before` lacks stand for themselves."""
    moved = {each.state.name: limited(each.state, symbol(each.state.name) + each.change) for each in stage}
    return {**before, **graph.substitute_all(moved, before)}


def _independent(blocks: list[Block]) -> list[Block]:
    """Costly blocks, none of which depends on another. They take one whole step; the rest take two halves."""
    place = {state.name: index for index, block in enumerate(blocks) for state in block}
    costs = [len(graph.ordered(state.drift for state in block)) for block in blocks]
    neighbours: list[set[int]] = [{index} for index in range(len(blocks))]
    for index, block in enumerate(blocks):
        for name in graph.symbols(*(node for state in block for node in (state.drift, state.noise))):
            neighbours[index].add(other := place.get(name, index))
            neighbours[other].add(index)
    # Greedily, from those that keep out the fewest others. A block with noise always takes halves.
    chosen: set[int] = set()
    for index in sorted(range(len(blocks)), key=lambda index: (len(neighbours[index]), -costs[index])):
        if not (neighbours[index] & chosen or _kicks(blocks[index])):
            chosen.add(index)
    return [blocks[index] for index in sorted(chosen)]


def _at_midpoint(node: Node) -> Node:
    return graph.substitute(node, {TIME: symbol(TIME) + 0.5 * STEP})


def _move(block: Block, share: float, left: float) -> Stage:
    return [_alone(block[0], share, left)] if len(block) == 1 else _together(block, share, left)


def _kicks(block: Block) -> Stage:
    """Half of a block's noise. It comes between the block's two half steps, so the second one spreads it."""
    return [
        Update(
            state, ZERO, _at_midpoint(state.noise) * sqrt(0.5 * STEP), _at_midpoint(state.drift), ZERO, 0.5
        )
        for state in block
        if len(block) > 1 and state.noise is not ZERO
    ]


def _alone(state: State, share: float, left: float) -> Update:
    drift, noise, step = _at_midpoint(state.drift), _at_midpoint(state.noise), share * STEP
    if (time_constant := _gates_time_constant(state, drift)) is not None:
        steps = minimum(time_constant / step, 1e12)  # so that its cube stays within single precision
        made = _relaxed(steps)
        return Update(state, drift.args[0] * made, ZERO, drift, step * steps * made, left)
    slope, chord = derivative(drift, state.name), _slope_with_gates_held(drift, state.name)
    damping = _phi(step * slope)
    if chord is not slope:
        # An instantaneous gate can cancel a large conductance in the slope. Never step past the value
        # at which the present conductances balance.
        damping /= maximum(-step * chord * damping, 1)
    return Update(state, step * drift * damping, noise * sqrt(step) * damping, drift, step * damping, left)


def _gates_time_constant(state: State, drift: Node) -> Node | None:
    """The divisor of a drift `(steady - gate) / time constant`, if the state has limits and no noise."""
    if state.limits is None or state.noise is not ZERO or drift.op != "divide":
        return None
    distance, divisor = drift.args
    relaxes = derivative(distance, state.name) is -ONE and state.name not in graph.symbols(divisor)
    return divisor if relaxes else None


def _relaxed(steps: Node) -> Node:
    """1 - exp(-1 / steps), by the approximation of `_phi`, but with one division in the place of two."""
    square = steps * steps
    series = square + steps * 0.5 + 1 / 6
    return series / (series + square * steps)


def _together(block: Block, share: float, left: float) -> Stage:
    drifts, step = {state.name: _at_midpoint(state.drift) for state in block}, share * STEP
    exponent = {}
    for name, drift in drifts.items():
        exponent[name] = row = {other: step * slope for other, slope in gradient(drift, drifts).items()}
        if name in row:
            # As for one state: growth is only kept finite, and gates cannot cancel a large conductance.
            chord = step * _slope_with_gates_held(drift, name)
            # With c = -chord, phi(z) c <= 1 holds for all z up to -c + 1 / max(c, 1)^3.
            room = 1 if chord is row[name] else minimum(chord, 0) + maximum(-chord, 1) ** -3
            row[name] = minimum(row[name], room)
    factors = factorise(exponent)
    changes = factors.phi({name: step * drift for name, drift in drifts.items()})
    for names in conserved_sums(block):
        changes |= _conserving([state for state in block if state.name in names], changes)
    return [Update(s, changes[s.name], ZERO, drifts[s.name], step, left, factors) for s in block]


def _conserving(states: list[State], changes: Mapping[str, Node]) -> dict[str, Node]:
    """What limits and rounding add to a conserved sum is taken back from each state, by its share."""
    ends = {state.name: limited(state, symbol(state.name) + changes[state.name]) for state in states}
    made = {name: end - symbol(name) for name, end in ends.items()}
    excess = sum(made.values(), ZERO) / maximum(sum(map(absolute, ends.values()), ZERO), _TINY)
    return {name: made[name] - excess * absolute(end) for name, end in ends.items()}


def _slope_with_gates_held(drift: Node, name: str) -> Node:
    """The derivative with every exponential held constant: for a membrane, -conductance / capacitance."""
    held: dict[str, Node] = {}
    new: dict[Node, Node] = {}
    for node in graph.ordered([drift]):
        if node.op == "exp":
            new[node] = symbol(f"held {len(held)}")
            held[new[node].name] = node
        else:
            new[node] = graph.apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return graph.substitute(derivative(new[drift], name), held)


def _phi(z: Node) -> Node:
    """(exp(z) - 1) / z, from the third-order rational exp(z) that stays positive and falls to zero."""
    if z is ZERO:
        return ONE
    z = minimum(z, 1)  # growth faster than this cannot be followed, only kept finite
    near = maximum(z, -1e4)  # so that the square stays within single precision
    series = 1 + near * (near * (1 / 6) - 0.5)
    return series / (1 - z * series)
