"""The free run: a model with its noise off and no data to follow, with one parameter vector to a lane."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

from pmsossm.data.recording import Recording
from pmsossm.kernels.batch import Batch, BatchKernel, batch_kernel, chunk_starts, sample_table
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.dynamics import (
    at_sample,
    initial_states,
    sample_log_density,
    start_program,
    steady_names,
)
from pmsossm.kernels.hoisting import hoist
from pmsossm.kernels.layout import Precision
from pmsossm.kernels.samples import input_now
from pmsossm.kernels.scheme import after, stages
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model
from pmsossm.model.graph import ONE, Node, symbol, where
from pmsossm.parallel.ranks import Ranks

LOG_DENSITY = "log density"  # the row of a sample's, were the run the truth
_GIVEN = "start is given"


def mean_of(observation: str) -> str:
    """The row of an observation's mean. A state's row has the state's name."""
    return f"mean {observation}"


def added_to(name: str) -> str:
    """The row of what each lane adds to an input."""
    return f"added to {name}"


def noiseless_kernel(
    name: str,
    model: Model,
    integrator: str,
    precision: Precision,
    given: Sequence[str],
    begin: Mapping[str, Node],
    observe: Mapping[str, Node],
    inputs: Mapping[str, Node],
) -> BatchKernel:
    """It has the observations' means. Each lane is `given` these rows, and `inputs` replace the model's."""
    means = {mean_of(name): at_sample(model, each.mean) for name, each in model.observations.items()}
    program = start_program(model, *given, *means)
    values: dict[str, Node] = {}
    for stage in stages(model, integrator):
        values = after(stage, values)
    once, repeated = hoist(graph.substitute_all(values, inputs), steady_names(model) | set(given))
    routines = {
        "begin": graph.substitute_all(begin, inputs),
        "prepare": once,
        "step": repeated,
        "observe": graph.substitute_all({**means, **observe}, inputs),
    }
    for phase, targets in routines.items():
        program.define(phase, targets)
    phases = {phase: [f"{phase}(work, work)"] for phase in routines}
    timed = TIME in graph.symbols(*repeated.values())
    return batch_kernel(name, model, program, phases, timed=timed, precision=precision)


def own_start(model: Model) -> dict[str, Node]:
    """A range of initial values gives its middle."""
    return initial_states(model, dict.fromkeys(model.states, 0.5 * ONE))


@functools.lru_cache(16)
def free_run_kernel(model: Model, integrator: str, precision: Precision) -> BatchKernel:
    added = {name: symbol(added_to(name)) for name in model.inputs}
    inputs = {x.name: x + added[name] for name in model.inputs for x in (symbol(name), input_now(name))}
    begin = {name: where(symbol(_GIVEN), symbol(name), node) for name, node in own_start(model).items()}
    given, observe = [_GIVEN, *map(added_to, added)], {LOG_DENSITY: sample_log_density(model)}
    return noiseless_kernel("free_run", model, integrator, precision, given, begin, observe, inputs)


class FreeRun:
    """Only the constructor is collective."""

    def __init__(
        self, model: Model, integrator: str, precision: Precision = "double", ranks: Ranks | None = None
    ) -> None:
        self._model, self._kernel = model, free_run_kernel(model, integrator, precision)
        (self._library,) = load_libraries([self._kernel.recipe], ranks or Ranks())

    def chunks(
        self,
        parameters: Mapping[str, ArrayLike],
        recording: Recording,
        dt: float,
        wanted: Sequence[str],
        initial: Mapping[str, ArrayLike] | None = None,
        lanes: int = 1,
    ) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Some samples at a time: which they are, and samples x `wanted` rows x lanes, valid until the next.

        `initial` has every state; without it, a range of initial values gives its middle.
        """
        values = {**parameters, **(initial or {}), _GIVEN: float(bool(initial))}
        batch = Batch(self._kernel, self._library, values, lanes)
        for start in chunk_starts(self._model, len(recording.time)):
            table = sample_table(self._model, recording, dt, start)
            yield slice(start, start + len(table)), batch.advance(table, wanted)
