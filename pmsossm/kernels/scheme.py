"""The integrators, as sequences of updates to single states.

"euler" is Euler-Maruyama: all states move at once. "exponential" moves one state at a time, by the
solution of its equation linearised in itself with the others held. For a gate or a membrane that is stable
at any step. The sequence is a palindrome, which makes the whole step second order. Noise is damped like the
drift, so a state whose time constant is far below the step fluctuates less than it should, never more.
"""

from dataclasses import dataclass

from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import TIME, Model, State
from pmsossm.model.graph import ONE, Node, maximum, minimum, sqrt, symbol

# Our own symbols have a space in their names, which no name in a model file can.
STEP = symbol("sub-step length")


@dataclass(frozen=True)
class Update:
    """state -> limited(state + change + spread x a normal deviate), in terms of the states before it."""

    state: State
    change: Node
    spread: Node
    drift: Node
    reach: Node  # the change for each unit of drift
    left: float  # the share of the sub-step that this state still has to go


def limited(state: State, value: Node) -> Node:
    return value if state.limits is None else minimum(maximum(value, state.limits[0]), state.limits[1])


def stages(model: Model, integrator: str) -> list[list[Update]]:
    """One sub-step from time `TIME`. The updates of a stage are simultaneous."""
    states = list(model.states.values())
    if integrator == "euler":
        return [[Update(s, STEP * s.drift, s.noise * sqrt(STEP), s.drift, STEP, 0.0) for s in states]]
    middle = _independent(states)
    outer = [state for state in states if state not in middle]
    return [
        *([_exponential(state, 0.5, 0.5)] for state in outer),
        [_exponential(state, 1.0, 0.0) for state in middle],
        *([_exponential(state, 0.5, 0.0)] for state in reversed(outer)),
    ]


def _independent(states: list[State]) -> list[State]:
    """Costly states, none of which depends on another. They take one whole step; the rest take two halves."""
    nodes = {state.name: graph.ordered([state.drift]) for state in states}
    uses = {state.name: graph.symbols(state.drift, state.noise) for state in states}
    names = set(nodes)

    def preference(state: State) -> tuple[int, int]:
        return len(uses[state.name] & names), -len(nodes[state.name])

    chosen: set[str] = set()
    needed: set[str] = set()
    for state in sorted(states, key=preference):
        if state.name not in needed and not uses[state.name] & chosen:
            chosen.add(state.name)
            needed |= uses[state.name]
    return [state for state in states if state.name in chosen]


def _exponential(state: State, share: float, left: float) -> Update:
    midpoint = {TIME: symbol(TIME) + 0.5 * STEP}
    drift, noise = (
        graph.substitute(state.drift, midpoint),
        graph.substitute(state.noise, midpoint),
    )
    step = share * STEP
    slope, chord = derivative(drift, state.name), _slope_with_gates_held(drift, state.name)
    damping = _phi(step * slope)
    if chord is not slope:
        # An instantaneous gate can cancel a large conductance in the slope. Never step past the value
        # at which the present conductances balance.
        damping /= maximum(-step * chord * damping, 1)
    return Update(state, step * drift * damping, noise * sqrt(step) * damping, drift, step * damping, left)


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
    if z is graph.ZERO:
        return ONE
    z = minimum(z, 1)  # growth faster than this cannot be followed, only kept finite
    near = maximum(z, -1e4)  # so that the square stays within single precision
    series = 1 + near * (near * (1 / 6) - 0.5)
    return series / (1 - z * series)
