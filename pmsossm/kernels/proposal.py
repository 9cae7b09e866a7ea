"""The guided proposal: each normal deviate is drawn given the coming observation.

The observation is forecast by following the present drift for the time that is left. The deviate's prior,
N(0, 1), times that linear Gaussian forecast is the proposal, and the ratio of the two enters the weight. So a
poor forecast costs efficiency, never correctness. At the last deviate of a linear model it is optimal.
"""

import math
from dataclasses import dataclass

from pmsossm.kernels.samples import input_now, measured, seen
from pmsossm.kernels.scheme import STEP, Update
from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import TIME, Model
from pmsossm.model.graph import ONE, ZERO, Node, absolute, less, minimum, sqrt, substitute, symbol, where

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
    # An observation sees the inputs and the time of its own sample, not those of this sub-step.
    coming = {each: input_now(each) for each in model.inputs} | {TIME: symbol(TIME) + STEP + TIME_LEFT}
    precision, pull, plain = ONE, ZERO, True
    for observation in model.observations.values():
        if observation.distribution != "normal" or observation.sd is None:
            continue
        mean, sd = substitute(observation.mean, coming), substitute(observation.sd, coming)
        slope = derivative(mean, name)
        if slope is ZERO:
            continue
        travel = slope * update.drift * left * memory
        error = measured(observation.name) - (mean + slope * update.change * memory + travel)
        variance = sd**2 + (slope * update.state.noise) ** 2 * left * memory
        variance += (0.5 * travel) ** 2  # in a spike the drift soon changes, so trust the forecast less
        for other in sorted(graph.symbols(mean) & model.states.keys() - {name}):
            state, ahead = model.states[other], left + STEP
            variance += derivative(mean, other) ** 2 * (state.noise**2 + state.drift**2 * ahead) * ahead
        gain = slope * update.spread * memory
        weight = where(seen(observation.name), gain / variance, 0)
        precision, pull = precision + weight * gain, pull + weight * error
        plain &= mean.op == "symbol" and not graph.symbols(sd) & model.states.keys()
    if precision is ONE:
        return None
    centre, width = pull / precision, sqrt(1 / precision)
    if plain:
        return Guide(centre, width)
    # Between samples a state may pass where the observation is undefined, such as 0 under a logarithm.
    usable = less(absolute(centre) + precision, math.inf)
    return Guide(where(usable, centre, 0), where(usable, width, 1))
