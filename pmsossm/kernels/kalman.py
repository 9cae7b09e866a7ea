"""An extended Kalman filter for any model, with one parameter vector to a lane.

The mean follows the exponential integrator. Each of its updates changes a few rows and columns of the
covariance, by that update's sparse slopes. A state that no noise reaches has no covariance at all.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from pmsossm.arrays import Floats
from pmsossm.kernels.banding import Table, depth_first, distances, links
from pmsossm.kernels.batch import BatchKernel, batch_kernel, chunk_starts
from pmsossm.kernels.covariance import Combination, Shared, WrittenOut, error, shift, spare, variance
from pmsossm.kernels.dynamics import at_sample, start_program, steady_names
from pmsossm.kernels.elimination import WEIGHTS, Factors
from pmsossm.kernels.hoisting import hoist
from pmsossm.kernels.layout import BLOCK, Precision
from pmsossm.kernels.samples import measured, seen
from pmsossm.kernels.scheme import Stage, after, limited, stages
from pmsossm.model import graph
from pmsossm.model.calculus import gradient
from pmsossm.model.definition import TIME, Model, Observation
from pmsossm.model.graph import ONE, ZERO, Node, constant, log, maximum, minimum, substitute, symbol

OUTLIER = "outlier limit"  # the row of the squared standard error past which it costs only its logarithm
_LEAST_COUNT = 1e-3  # the variance of a Poisson count whose mean is predicted at or below zero
_MOST_WRITTEN_OUT = 16  # states
_LARGEST_INVERTED = 8  # states in a block; beyond, solving again for each column is cheaper than the inverse


@dataclass(frozen=True, eq=False)
class Kalman:
    kernel: BatchKernel
    linear: bool  # no slope or variance depends on a state, so the filter is exact
    # None if each lane has its own gain. Else the parameters that size a noise, and so act through the gain.
    noise_parameters: frozenset[str] | None
    uncertain: tuple[str, ...]  # the states of the covariance
    sights: tuple[tuple[int, int, int], ...]  # see `Shared`
    table: Table | None  # of a shared covariance
    linked: dict[str, list[str]]  # the same states

    @functools.cached_property
    def distances(self) -> Floats:
        return distances(self.linked)

    def share_within(self, reach: int) -> float:
        """Of the covariance, that `within` works out."""
        return (
            float(self.table.rows_of_strips(self.distances <= reach).mean()) if reach and self.table else 1.0
        )

    def within(self, reach: int) -> BatchKernel:
        """The kernel for covariances between states of at most so many links apart; with 0, for all."""
        if not (reach and self.table):
            return self.kernel
        return replace(self.kernel, plan=self.table.plan(self.distances <= reach))


def outputs(observation: str) -> tuple[str, str, str]:
    """The rows of the one-step error, the log of its variance, and its log density; undefined in a gap."""
    return error(observation).name, f"log variance {observation}", f"log density {observation}"


@functools.lru_cache(8)
def kalman(model: Model, precision: Precision) -> Kalman:
    program, uncertain = start_program(model, OUTLIER), _uncertain(model)
    first, start = _start(model, uncertain)
    values: dict[str, Node] = {}
    updates: list[Combination] = []
    for stage in stages(model, "exponential"):
        before, values = values, after(stage, values)
        updates += _linearised(stage, before, values, uncertain)
    means = {name: at_sample(model, each.mean) for name, each in model.observations.items()}
    sights = [
        Combination(name, gradient(means[name], uncertain), at_sample(model, _variance(each)))
        for name, each in model.observations.items()
    ]
    varying = graph.symbols(
        *(n for each in (*updates, *sights) for n in (each.variance, *each.slopes.values()))
    )

    in_noise = graph.symbols(*(each.variance for each in start), *(s.noise for s in model.states.values()))
    in_noise |= graph.symbols(*(each.sd for each in model.observations.values() if each.sd is not None))
    in_noise |= graph.symbols(*(each.dof for each in model.observations.values() if each.dof is not None))

    (start, at_start), (updates, at_step), (sights, at_sight) = (
        _in_rows(each, name) for name, each in (("start", start), ("step", updates), ("sight", sights))
    )
    once, repeated = hoist(values | at_step, steady_names(model))
    program.define("initialise", first | at_start)
    program.define("prepare", once)
    program.define("substep", repeated)
    spares = list(dict.fromkeys(each.target for each in updates if each.target not in uncertain))
    small = len(uncertain) <= _MOST_WRITTEN_OUT
    order = list(uncertain) if small else depth_first(links(model, list(uncertain)))
    covariance = (WrittenOut if small else Shared)(program, order, spares)
    program.define("measure", at_sight | {error(n).name: measured(n) - mean for n, mean in means.items()})
    corrected = {name: limited(model.states[name], symbol(name) + shift(name)) for name in uncertain}
    program.define("correct", corrected | _densities(model))
    conditioning = covariance.condition(sights, [seen(name) for name in means])
    moving = ["substep(work, work)"]
    if isinstance(covariance, Shared):
        program.define("follow", {name: repeated[name] for name in values})
        moving = [covariance.if_leading + moving[0], "else: follow(work, work)"]
    phases = {
        "prepare": ["prepare(work, work)"],
        "step": [*moving, *covariance.propagate("propagate", updates)],
        "observe": ["measure(work, work)", *conditioning, "correct(work, work)"],
        "begin": ["initialise(work, work)", *covariance.propagate("spread", start, empty=True)],
    }
    timed = TIME in graph.symbols(*repeated.values())
    table, shared_size = covariance.layout(BLOCK[precision], chunk_starts(model, 0).step * len(means))
    kernel = batch_kernel(
        "kalman",
        model,
        program,
        phases,
        timed=timed,
        precision=precision,
        plan=table.plan() if table else (),
        shared_size=shared_size,
        imports=covariance.imports,
    )
    sharing = frozenset(in_noise & model.parameters.keys()) if isinstance(covariance, Shared) else None
    linear = not varying & uncertain.keys()
    return Kalman(kernel, linear, sharing, tuple(order), covariance.sights, table, links(model, order))


def _uncertain(model: Model) -> dict[str, None]:
    """The states that noise or a range of initial values reaches, in the model's order."""
    states = model.states
    readers: dict[str, list[str]] = {name: [] for name in states}
    for name, state in states.items():
        for used in graph.symbols(state.drift, *state.initial) & states.keys():
            readers[used].append(name)
    waiting = [n for n, s in states.items() if s.noise is not ZERO or s.initial[0] is not s.initial[1]]
    reached = set(waiting)
    while waiting:
        new = set(readers[waiting.pop()]) - reached
        reached |= new
        waiting += new
    return {name: None for name in states if name in reached}


def _start(model: Model, uncertain: Mapping[str, None]) -> tuple[dict[str, Node], list[Combination]]:
    values: dict[str, Node] = {}
    updates = []
    for name in model.initial_order:
        low, high = model.states[name].initial
        middle, spread = (low, ZERO) if low is high else (0.5 * (low + high), (high - low) ** 2 / 12)
        if name in uncertain:
            slopes = graph.substitute_all(gradient(middle, uncertain), values)
            updates.append(Combination(name, slopes, substitute(spread, values)))
        values[name] = limited(model.states[name], substitute(middle, values))
    return values, updates


def _linearised(
    stage: Stage, before: Mapping[str, Node], moved: Mapping[str, Node], uncertain: Mapping[str, None]
) -> Iterator[Combination]:
    """How errors pass through a stage: each changes by its reach times the slopes of its drift."""
    for _, members in itertools.groupby(stage, lambda each: id(each.factors or each)):
        block = {each.state.name: each for each in members}
        slopes = {name: gradient(each.drift, uncertain) for name, each in block.items() if name in uncertain}
        if not slopes:
            continue
        # Slopes taken halfway through the move are of second order. That is cheap where they are linear.
        halfway = {name: 0.5 * (before.get(name, symbol(name)) + moved[name]) for name in block}
        is_linear = not any(name in graph.symbols(row.get(name, ZERO)) for name, row in slopes.items())
        first = next(iter(block.values()))
        reach = substitute(first.reach, before)
        for name, row in slopes.items():
            row = graph.substitute_all(row, {**before, **halfway} if is_linear else before)
            slopes[name] = {other: reach * slope for other, slope in row.items() if reach is not ZERO}
        if first.factors:
            yield from _through_block(first.factors.at(before), list(block), slopes)
            continue
        ((name, row),) = slopes.items()
        yield Combination(name, row | {name: 1 + row.get(name, ZERO)}, substitute(first.spread**2, before))


def _through_block(
    factors: Factors, block: list[str], slopes: Mapping[str, Mapping[str, Node]]
) -> Iterator[Combination]:
    for name in block:
        yield Combination(spare(name), slopes.get(name, {}))
    if len(block) <= _LARGEST_INVERTED:
        columns = {name: factors.phi(dict.fromkeys(block, ZERO) | {name: ONE}) for name in slopes}
        for name in slopes:
            yield Combination(name, {name: ONE} | {spare(other): columns[other][name] for other in slopes})
        return
    for weight in WEIGHTS:
        for name, weights in factors.steps:
            yield Combination(spare(name), {spare(other): each for other, each in weights.items()})
        for name in slopes:
            yield Combination(name, {name: ONE, spare(name): constant(weight)})


def _in_rows(updates: list[Combination], label: str) -> tuple[list[Combination], dict[str, Node]]:
    """The same updates with each value read from a row, and what a routine must put in those rows."""
    rows: dict[Node, Node] = {}

    def row(node: Node) -> Node:
        return node if node.op == "constant" else rows.setdefault(node, symbol(f"{label} {len(rows)}"))

    read = [
        Combination(each.target, {name: row(node) for name, node in each.slopes.items()}, row(each.variance))
        for each in updates
    ]
    return read, {name.name: node for node, name in rows.items()}


def _densities(model: Model) -> dict[str, Node]:
    found, limit = {}, symbol(OUTLIER)
    for name in model.observations:
        _, log_variance, log_density = outputs(name)
        square = error(name) ** 2 / variance(name)
        cost = minimum(square, limit) + limit * log(maximum(square / limit, 1))
        found[log_variance] = log(variance(name))
        found[log_density] = -0.5 * (cost + found[log_variance] + math.log(2 * math.pi))
    return found


def _variance(observation: Observation) -> Node:
    """A distribution that is not normal is replaced by the normal one of its own variance."""
    if observation.sd is None:
        return maximum(observation.mean, _LEAST_COUNT)
    if observation.dof is None:
        return observation.sd**2
    return observation.sd**2 * observation.dof / (observation.dof - 2)
