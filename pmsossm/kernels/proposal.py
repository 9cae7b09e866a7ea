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
from pmsossm.model.graph import ZERO, Node, absolute, less, maximum, minimum, sqrt, substitute, symbol, where

TIME_LEFT = symbol("time left")  # from the end of this sub-step to the observation
_MOST_FADING = 1e6  # its square must stay well within single precision


@dataclass(frozen=True)
class Guide:
    """The deviate is centre + width x N(0, 1)."""

    centre: Node
    width: Node


def guide(model: Model, update: Update) -> Guide | None:
    """None where no normally distributed observation sees this state."""
    name = update.state.name
    left = TIME_LEFT + update.left * STEP
    # A kick has faded by this factor at the observation. Every term is multiplied by it, to save divisions.
    fading = 1 - maximum(minimum(derivative(update.drift, name), 0) * left, -_MOST_FADING)
    # An observation sees the inputs and the time of its own sample, not those of this sub-step.
    coming = {each: input_now(each) for each in model.inputs} | {TIME: symbol(TIME) + STEP + TIME_LEFT}
    forecasts, plain = [], True
    for observation in model.observations.values():
        if observation.distribution != "normal" or observation.sd is None:
            continue
        mean, sd = substitute(observation.mean, coming), substitute(observation.sd, coming)
        slope = derivative(mean, name)
        if slope is ZERO:
            continue
        travel = slope * update.drift * left
        error = (measured(observation.name) - mean) * fading - slope * update.change - travel
        there = seen(observation.name)
        simple = mean.op == "symbol" and not graph.symbols(sd) & model.states.keys()
        unfaded = where(there, sd**2, 1)
        for other in sorted(graph.symbols(mean) & model.states.keys() - {name}):
            state, ahead = model.states[other], left + STEP
            unfaded += derivative(mean, other) ** 2 * (state.noise**2 + state.drift**2 * ahead) * ahead
        variance = (unfaded * fading + (slope * update.state.noise) ** 2 * left) * fading
        variance += (0.5 * travel) ** 2  # in a spike the drift soon changes, so trust the forecast less
        if simple:  # all is finite in a gap too, and this factor is worked out once for a sample
            forecasts.append((there * slope * update.spread, variance, error))
        else:
            forecasts.append((where(there, slope * update.spread, 0), where(there, variance, 1), error))
        plain &= simple
    if not forecasts:
        return None
    # The deviate's precision and pull, both multiplied by the first forecast's variance.
    (gain, unit, error), *others = forecasts
    precision, pull = unit + gain * gain, gain * error
    for gain, variance, error in others:
        weight = unit * gain / variance
        precision, pull = precision + weight * gain, pull + weight * error
    centre, width = pull / precision, sqrt(unit / precision)
    if plain:
        return Guide(centre, width)
    # Between samples a state may pass where the observation is undefined, such as 0 under a logarithm.
    usable = less(absolute(centre) + 1 / width, math.inf)
    return Guide(where(usable, centre, 0), where(usable, width, 1))
