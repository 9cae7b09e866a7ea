"""The guided proposal: each normal deviate is drawn given the coming observation.

The observation is forecast by following the present drift for the time that is left. The deviate's prior,
N(0, 1), times that linear Gaussian forecast is the proposal, and the ratio of the two enters the weight. So a
poor forecast costs efficiency, never correctness. At the last deviate of a linear model it is the optimal one.
"""

from dataclasses import dataclass

from pmsossm.kernels.samples import measured, seen
from pmsossm.kernels.scheme import STEP, Update
from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import Model
from pmsossm.model.graph import ONE, ZERO, Node, minimum, sqrt, symbol, where

TIME_LEFT = symbol("time left")  # from the end of this sub-step to the observation


@dataclass(frozen=True)
class Guide:
    """The deviate is centre + width x N(0, 1)."""

    centre: Node
    width: Node


def guide(model: Model, update: Update) -> Guide | None:
    """None where no normally distributed observation sees this state."""
    name = update.state.name
    left = TIME_LEFT + update.left * STEP
    memory = 1 / (1 - minimum(derivative(update.drift, name), 0) * left)  # of a kick, at the observation
    precision, pull = ONE, ZERO
    for observation in model.observations.values():
        slope = derivative(observation.mean, name)
        if observation.distribution != "normal" or observation.sd is None or slope is ZERO:
            continue
        travel = slope * update.drift * left * memory
        error = measured(observation.name) - (observation.mean + slope * update.change * memory + travel)
        variance = observation.sd**2 + (slope * update.state.noise) ** 2 * left * memory
        variance += (0.5 * travel) ** 2  # in a spike the drift soon changes, so trust the forecast less
        for other in sorted(graph.symbols(observation.mean) & model.states.keys() - {name}):
            variance += (derivative(observation.mean, other) * model.states[other].noise) ** 2 * (left + STEP)
        gain = slope * update.spread * memory
        weight = where(seen(observation.name), gain / variance, 0)
        precision, pull = precision + weight * gain, pull + weight * error
    if precision is ONE:
        return None
    return Guide(pull / precision, sqrt(1 / precision))
