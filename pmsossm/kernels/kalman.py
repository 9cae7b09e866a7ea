"""An extended Kalman filter for any model, with one parameter vector to a lane.

It linearises the exponential integrator itself. Each update changes one state, so it changes one row and
column of the covariance, by that update's exact and usually sparse slopes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmsossm.kernels.cache import Recipe
from pmsossm.kernels.dynamics import at_sample, start_program, steady_names
from pmsossm.kernels.hoisting import hoist
from pmsossm.kernels.routines import Program
from pmsossm.kernels.samples import measured, seen, signal_names
from pmsossm.kernels.scheme import limited, stages
from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import TIME, Model, Observation
from pmsossm.model.graph import ZERO, Node, maximum, substitute, symbol

_REACH = symbol("the reach")
_LEAST_COUNT = 1e-3  # the variance of a Poisson count whose mean is predicted at or below zero


@dataclass(frozen=True, eq=False)
class Kalman:
    recipe: Recipe
    work_rows: int
    plan: NDArray[np.int64]
    linear: bool  # no slope or variance depends on a state, so the filter is exact


class _Plan:
    """The table that the covariance loops follow, and the values that a routine must compute for them.

    An entry is: two numbers, the row of a variance, the number of slopes, and each slope's state and row.
    """

    def __init__(self, model: Model, program: Program) -> None:
        self._index = {name: index for index, name in enumerate(model.states)}
        self._program = program
        self.table: list[int] = []
        self.values: dict[str, Node] = {}

    def row(self, value: Node) -> int:
        self.values[name := f"filter {len(self._program.rows)}"] = value
        return self._program.row(name)

    def add(self, first: int, second: int, function: Node, variance: Node, at: dict[str, Node]) -> None:
        used = sorted(graph.symbols(function) & self._index.keys(), key=self._index.__getitem__)
        slopes = {name: slope for name in used if (slope := derivative(function, name)) is not ZERO}
        self.table += [first, second, self.row(substitute(variance, at)), len(slopes)]
        for name, slope in slopes.items():
            self.table += [self._index[name], self.row(substitute(slope, at))]

    def add_update(self, state: str, function: Node, variance: Node, at: dict[str, Node]) -> None:
        self.add(self._index[state], 0, function, variance, at)

    def take(self) -> dict[str, Node]:
        values, self.values = self.values, {}
        return values


def kalman(model: Model, rough: bool) -> Kalman:
    """A `rough` filter is cheaper, but its covariance is only of first order in the step."""
    shifts = {name: symbol(f"shift {name}") for name in model.states}
    program = start_program(model, *(shift.name for shift in shifts.values()))
    plan = _Plan(model, program)

    values: dict[str, Node] = {}
    for name in model.initial_order:
        low, high = model.states[name].initial
        middle, variance = (low, ZERO) if low is high else (0.5 * (low + high), (high - low) ** 2 / 12)
        plan.add_update(name, middle, variance, values)
        values[name] = limited(model.states[name], substitute(middle, values))
    program.define("initialise", values | plan.take())

    values, updates_at, updates = {}, len(plan.table), 0
    for stage in stages(model, "exponential"):
        before = dict(values)
        for update in stage:
            name = update.state.name
            if rough:
                at = before | {_REACH.name: substitute(update.reach, before)}
                plan.add_update(name, symbol(name) + _REACH * update.drift, update.spread**2, at)
            else:
                plan.add_update(name, symbol(name) + update.change, update.spread**2, before)
            values[name] = limited(update.state, substitute(symbol(name) + update.change, before))
            updates += 1
    slopes = plan.take()
    once, repeated = hoist(values | slopes, steady_names(model))
    program.define("prepare", once)
    program.define("substep", repeated)

    observations_at, errors = len(plan.table), set()
    for name, observation in model.observations.items():
        mean = at_sample(model, observation.mean)
        error = plan.row(measured(name) - mean)
        errors.add(measured(name) - mean)
        plan.add(error, program.row(seen(name).name), mean, at_sample(model, _variance(observation)), {})
    measures = plan.take()
    program.define("measure", measures)
    program.define("correct", {n: limited(s, symbol(n) + shifts[n]) for n, s in model.states.items()})

    source = f"""from pmsossm.kernels.vector.gaussian import filter_kernel
{program.source}

run_filter = filter_kernel(
    initialise, prepare, substep, measure, correct,
    states={len(model.states)}, parameters={len(model.parameters)}, signals={len(signal_names(model))},
    observations={len(model.observations)}, updates={updates}, updates_at={updates_at},
    observations_at={observations_at}, covariance_row={len(program.rows)},
    timed={TIME in graph.symbols(*repeated.values())},
)
"""
    varying = graph.symbols(*slopes.values(), *(set(measures.values()) - errors)) & model.states.keys()
    work_rows = len(program.rows) + len(model.states) * (len(model.states) + 1)
    recipe = Recipe("kalman", source, ("run_filter",), "double")
    return Kalman(recipe, work_rows, np.array(plan.table), not varying)


def _variance(observation: Observation) -> Node:
    """A distribution that is not normal is replaced by the normal one of its own variance."""
    if observation.sd is None:
        return maximum(observation.mean, _LEAST_COUNT)
    if observation.dof is None:
        return observation.sd**2
    return observation.sd**2 * observation.dof / (observation.dof - 2)
