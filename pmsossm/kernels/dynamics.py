"""The kernel that carries particles from one observation to the next, and weighs them there.

It depends on the model, the integrator and the proposal alone. Which parameters are free, and how many
recordings there are, it learns when it runs.
"""

from dataclasses import dataclass

from pmsossm.kernels.cache import Recipe
from pmsossm.kernels.hoisting import hoist
from pmsossm.kernels.layout import CLOCK_ROWS, Precision
from pmsossm.kernels.processor import vector_bits
from pmsossm.kernels.proposal import TIME_LEFT, guide
from pmsossm.kernels.routines import Program, draw
from pmsossm.kernels.samples import input_now, measured, seen, signal_names
from pmsossm.kernels.scheme import STEP, limited, stages
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model
from pmsossm.model.densities import log_density
from pmsossm.model.graph import ONE, ZERO, Node, log, substitute, symbol, where

MOST_STRAIGHT = 40  # states; straight code is a quarter quicker, but takes ever longer to compile
_LOG_WEIGHT = symbol("log weight")
_COSTS = {"exp2": 10, "log": 28, "power": 50, "sin": 20, "cos": 20, "divide": 7, "sqrt": 14}
_MOST_PAIRED_ROWS = 160  # two blocks' rows must stay in the first-level cache; only AVX-512 gains by pairs


@dataclass(frozen=True)
class Dynamics:
    recipe: Recipe
    work_rows: int
    draw_rows: int
    operations: int  # in a sub-step, with exp and its like counted by their cost


_MOST_RECENT = 16
_recent: dict[tuple[str, str, bool, Precision], Dynamics] = {}


def start_program(model: Model, *own: str) -> Program:
    """Rows: the clock, the states, the parameters, the sample's signals, then `own`."""
    clock = (TIME, STEP.name, TIME_LEFT.name)
    assert len(clock) == CLOCK_ROWS
    return Program(
        [*clock, *model.states, *model.parameters, *signal_names(model), *own],
        len(model.states) > MOST_STRAIGHT,
    )


def parameter_rows(model: Model) -> dict[str, int]:
    """Where `start_program` puts each parameter."""
    return {name: row for row, name in enumerate(model.parameters, CLOCK_ROWS + len(model.states))}


def steady_names(model: Model) -> set[str]:
    """The symbols that keep their values from one observation to the next."""
    return {*model.parameters, *signal_names(model), STEP.name}


def at_sample(model: Model, node: Node) -> Node:
    return substitute(node, {name: input_now(name) for name in model.inputs})


def sample_log_density(model: Model, total: Node = ZERO) -> Node:
    for name, observation in model.observations.items():
        total += where(seen(name), at_sample(model, log_density(observation, measured(name))), 0)
    return total


def initial_states(model: Model, fractions: dict[str, Node]) -> dict[str, Node]:
    """Each state at its fraction of the way through its initial range."""
    values: dict[str, Node] = {}
    for name in model.initial_order:
        low, high = (substitute(end, values) for end in model.states[name].initial)
        value = low if low is high else low + (high - low) * fractions[name]
        values[name] = limited(model.states[name], value)
    return values


def dynamics(model: Model, integrator: str, guided: bool, precision: Precision) -> Dynamics:
    """Generating the source takes far longer than a short free run, so the latest few are kept."""
    key = (model.text, integrator, guided, precision)
    _recent[key] = found = _recent.pop(key, None) or _generate(model, integrator, guided, precision)
    if len(_recent) > _MOST_RECENT:
        del _recent[next(iter(_recent))]
    return found


def _generate(model: Model, integrator: str, guided: bool, precision: Precision) -> Dynamics:
    moved, ratios, draws = _substep(model, integrator, guided)
    program = start_program(model, _LOG_WEIGHT.name)
    once, repeated = hoist(moved | ratios, steady_names(model))
    resets = dict.fromkeys(ratios, ONE) | {_LOG_WEIGHT.name: ZERO}
    fractions = {name: draw(index) for index, name in enumerate(model.states)}
    program.define("initialise", initial_states(model, fractions))
    program.define("prepare", once | resets)
    program.define("substep", repeated)
    program.define("weigh", {_LOG_WEIGHT.name: _log_weight(model, ratios)})
    drawn_ahead = 16 if draws <= 2 else 4  # sub-steps
    work_rows, draw_rows = len(program.rows), max(drawn_ahead * draws, len(model.states))
    together = 2 if vector_bits() == 512 and work_rows + draw_rows <= _MOST_PAIRED_ROWS else 1
    source = f"""from pmsossm.kernels.vector.advance import advance_kernel
{program.source}

advance = advance_kernel(
    initialise, prepare, substep, weigh,
    states={len(model.states)}, parameters={len(model.parameters)}, signals={len(signal_names(model))},
    observations={len(model.observations)}, deviates={draws},
    timed={bool(graph.symbols(*repeated.values()) & {TIME, TIME_LEFT.name})},
    together={together}, work_rows={work_rows}, draw_rows={draw_rows}, drawn_ahead={drawn_ahead},
)
"""
    operations = (
        sum(_COSTS.get(node.op, 1) for node in graph.ordered(repeated.values()) if node.args) + 25 * draws
    )
    recipe = Recipe("dynamics", source, ("advance",), precision, program.tables)
    return Dynamics(recipe, together * work_rows, together * draw_rows, operations)


def _substep(model: Model, integrator: str, guided: bool) -> tuple[dict[str, Node], dict[str, Node], int]:
    """The new states, the new running parts of the proposal's weight, and the number of deviates."""
    values: dict[str, Node] = {}
    ratios: dict[str, Node] = {}
    draws = 0
    for stage in stages(model, integrator):
        before = dict(values)
        moved = graph.substitute_all({u.state.name: symbol(u.state.name) + u.change for u in stage}, before)
        for update in stage:
            name = update.state.name
            value = moved[name]
            if update.spread is not ZERO:
                deviate = plain = draw(draws)
                draws += 1
                if guided and (found := guide(model, update)):
                    width = substitute(found.width, before)
                    deviate = substitute(found.centre, before) + width * plain
                    # The widths multiply up, so that one logarithm serves all sub-steps.
                    ratios[f"width {name}"] = ratios.get(f"width {name}", symbol(f"width {name}")) * width
                    total = ratios.get(_LOG_WEIGHT.name, _LOG_WEIGHT)
                    ratios[_LOG_WEIGHT.name] = total + 0.5 * (plain - deviate) * (plain + deviate)
                value += substitute(update.spread, before) * deviate
            values[name] = limited(update.state, value)
    return values, ratios, draws


def _log_weight(model: Model, ratios: dict[str, Node]) -> Node:
    total = sum((log(symbol(name)) for name in ratios if name != _LOG_WEIGHT.name), _LOG_WEIGHT)
    total = sample_log_density(model, total)
    # x - x is NaN where x is not finite, so such a particle dies even if nothing observes that state.
    return sum((symbol(name) - symbol(name) for name in model.states), total)
