"""One run of a model at given parameters, on the same kernel as the smoother's."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.kernels.cache import load_libraries
from pmsossm.kernels.dynamics import dynamics, parameter_rows
from pmsossm.kernels.layout import BLOCK, SIMULATED_PARTICLE
from pmsossm.kernels.library import aligned
from pmsossm.kernels.samples import empty_table, fill_table
from pmsossm.model import graph
from pmsossm.model.definition import TIME, Model
from pmsossm.parallel.ranks import Ranks

_STRETCH = 8192


def stretches(
    model: Model,
    parameters: Mapping[str, float],
    recording: Recording,
    *,
    dt: float,
    integrator: str = "exponential",
    seed: int | None = None,
    stream: int = 0,
    initial: Mapping[str, float] | None = None,
) -> Iterator[tuple[slice, dict[str, Floats]]]:
    """The states at the recording's times, a stretch at a time, each valid until the next.

    With no seed there is no noise, and ranges give their middle.
    """
    compiled = dynamics(model, integrator, False, "double")
    (library,) = load_libraries([compiled.recipe], Ranks())
    names, width, steps = list(model.states), BLOCK["double"], len(recording.time)
    particles = aligned((1 + len(names), width), np.float64)
    work = aligned((compiled.work_rows, width), np.float64)
    for name, row in parameter_rows(model).items():
        work[row] = parameters[name]
    table = empty_table(model, min(_STRETCH, steps), 1)
    states = np.empty((len(table), len(names)))
    unused = np.zeros(1, np.int64)
    advance = library.bind(
        "advance",
        particles=particles,
        rows=len(particles),
        free=0,
        free_rows=unused,
        logarithmic=unused,
        log_weight=np.zeros(width),
        work=work,
        draws=aligned((compiled.draw_rows, width), np.float64),
        table=table,
        recordings=1,
        seed=-1 if seed is None else seed,
        stream=stream,
        first=SIMULATED_PARTICLE,
    )
    fill_table(table, model, [recording], dt, 0)
    advance(states.ctypes.data, 1, 0, 0, 0, 1)
    for name, value in (initial or {}).items():
        particles[1 + names.index(name)] = states[0, names.index(name)] = value
    yield slice(0, 1), dict(zip(names, states[:1].T, strict=True))
    for start in range(1, steps, len(table)):
        count = min(len(table), steps - start)
        fill_table(table, model, [recording], dt, start)
        advance(states.ctypes.data, count, start, start, 0, 1)
        yield slice(start, start + count), dict(zip(names, states[:count].T, strict=True))


def simulate_states(
    model: Model, parameters: Mapping[str, float], recording: Recording, **how: Any
) -> dict[str, Floats]:
    """All of `stretches` as whole arrays."""
    whole = {name: np.empty(len(recording.time)) for name in model.states}
    for part, states in stretches(model, parameters, recording, **how):
        for name, values in states.items():
            whole[name][part] = values
    return whole


def observe(
    model: Model,
    parameters: Mapping[str, float],
    recording: Recording,
    states: Mapping[str, Floats],
    rng: np.random.Generator | None = None,
) -> dict[str, Floats]:
    """The observations' means, or with `rng`, draws from their distributions."""
    values: dict[str, Any] = {
        **parameters,
        **recording.inputs,
        **states,
        TIME: recording.time,
    }
    shape = recording.time.shape
    drawn = {}
    for name, observation in model.observations.items():
        mean = np.broadcast_to(graph.evaluate(observation.mean, values), shape).copy()
        if rng is None:
            drawn[name] = mean
        elif observation.sd is None:
            valid = (mean >= 0) & (mean < 1e18)
            drawn[name] = np.where(valid, rng.poisson(np.where(valid, mean, 0)), np.nan)
        elif observation.dof is None:
            drawn[name] = mean + graph.evaluate(observation.sd, values) * rng.standard_normal(shape)
        else:
            dof = graph.evaluate(observation.dof, values)
            deviates = np.where(dof > 0, rng.standard_t(np.where(dof > 0, dof, 1), shape), np.nan)
            drawn[name] = mean + graph.evaluate(observation.sd, values) * deviates
    return drawn
