"""Runs of a model with its noise off and no data to follow, with one parameter vector to a lane."""

from dataclasses import dataclass

from pmsossm.kernels.cache import Recipe
from pmsossm.kernels.dynamics import at_sample, initial_states, start_program, steady_names
from pmsossm.kernels.hoisting import hoist
from pmsossm.kernels.samples import signal_names
from pmsossm.kernels.scheme import limited, stages
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model
from pmsossm.model.graph import ONE, Node, substitute, symbol


@dataclass(frozen=True, eq=False)
class FreeRun:
    recipe: Recipe
    work_rows: int


def free_run(model: Model) -> FreeRun:
    """In single precision, which doubles the lanes."""
    means = {f"mean {name}": at_sample(model, each.mean) for name, each in model.observations.items()}
    program = start_program(model, *means)
    values: dict[str, Node] = {}
    for stage in stages(model, "exponential"):
        before = dict(values)
        for update in stage:
            name = update.state.name
            values[name] = limited(update.state, substitute(symbol(name) + update.change, before))
    once, repeated = hoist(values, steady_names(model))
    program.define("initialise", initial_states(model, dict.fromkeys(model.states, 0.5 * ONE)))
    program.define("prepare", once)
    program.define("substep", repeated)
    program.define("measure", means)
    source = f"""from pmsossm.kernels.vector.free_run import free_run_kernel
{program.source}

run_freely = free_run_kernel(
    initialise, prepare, substep, measure,
    states={len(model.states)}, parameters={len(model.parameters)}, signals={len(signal_names(model))},
    observations={len(model.observations)}, timed={TIME in graph.symbols(*repeated.values())},
)
"""
    return FreeRun(Recipe("free_run", source, ("run_freely",), "single"), len(program.rows))
