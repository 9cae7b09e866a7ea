"""Recordings made from a model with known parameters."""

import dataclasses
import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.data.signals import clamp_of
from pmsossm.errors import InputError, RunError
from pmsossm.model.definition import Model
from pmsossm.model.groups import GROUP, groups_of
from pmsossm.pipeline.outputs import check_output, spare_result
from pmsossm.pipeline.run import Run
from pmsossm.pipeline.stimuli import blank_recordings
from pmsossm.settings.schema import SimulateSettings

RECORDING_SUFFIXES = (".csv", ".h5", ".hdf5")
_OBSERVATION_STREAM = 2


@dataclass(frozen=True)
class Simulation:
    """Simulated recordings, and the truth behind them."""

    recordings: list[Recording]
    states: list[dict[str, Floats]]  # for each recording, at its times
    parameters: dict[str, float]


def simulate(run: Run, output: Path | None = None, *, force: bool = False) -> Simulation:
    """What `pmsossm simulate` does. Not collective."""
    if output is None:
        return simulate_run(run)
    from pmsossm.data.write import write_recordings

    settings = run.settings
    lenders = run.files_of([settings.simulate.like] if settings.simulate else settings.recordings)
    if (
        not settings.simulate
        and not output.exists()
        and os.path.realpath(output) in map(os.path.realpath, lenders)
    ):
        # The run file names the very file that is to be made, so that `fit` can follow.
        run = dataclasses.replace(run, settings=settings.model_copy(update={"recordings": []}))
    check_output(output, [*run.files, *lenders], RECORDING_SUFFIXES)
    spare_result(output, force)
    simulation = simulate_run(run)
    write_recordings(output, simulation.recordings, run.model, simulation.states, simulation.parameters)
    return simulation


def simulate_run(run: Run) -> Simulation:
    from pmsossm.kernels.step_error import step_warnings
    from pmsossm.kernels.trajectory import observe, simulate_states

    plan, seed = _plan(run)
    model, parameters = run.model, true_parameters(run)
    recordings, all_states = [], []
    for index, blank in enumerate(stimuli(run)):
        states = simulate_states(
            model,
            parameters,
            blank,
            dt=plan.dt,
            integrator=plan.integrator,
            seed=seed if plan.noise else None,
            stream=index,
            initial=settled(model, parameters, blank, plan),
        )
        _require_finite(states, "state", blank, run.place)
        rng = np.random.default_rng([seed, _OBSERVATION_STREAM, index]) if plan.noise else None
        observations = observe(model, parameters, blank, states, rng)
        _require_finite(observations, "observation", blank, run.place)
        sampled = {name: _thinned(name, values, blank.time, plan) for name, values in observations.items()}
        recordings.append(dataclasses.replace(blank, observations=sampled))
        all_states.append(states)
    for doubt in step_warnings(model, parameters, recordings, plan.dt, plan.integrator, "simulate.dt = {}"):
        logging.getLogger("pmsossm").warning("%s: %s", run.place, doubt)
    return Simulation(recordings, all_states, parameters)


def stimuli(run: Run) -> list[Recording]:
    """The times and inputs that the simulation will have."""
    plan, seed = _plan(run)
    if plan.like is not None:
        like = run.load([plan.like], "simulate.like", need_observations=False)
    else:
        lenders = [] if run.settings.simulate else run.settings.recordings
        like = run.load(lenders, "recordings[{}]", need_observations=False)
    return blank_recordings(run.model, plan, seed, like, run.place)


def true_parameters(run: Run) -> dict[str, float]:
    """From [simulate.parameters], else as [parameters] fixes them, else the model's own values."""
    own = {name: each.value for name, each in run.model.parameters.items() if each.value is not None}
    values = own | run.space.fixed | _plan(run)[0].parameters
    if missing := [name for name in run.model.parameters if name not in values]:
        more = f" and {len(missing) - 6} more" if len(missing) > 6 else ""
        raise InputError(
            f"{run.place}: to simulate, every parameter needs a value, and the model {run.model.name} has "
            f"none for {', '.join(missing[:6])}{more}; give them under [simulate.parameters]"
        )
    return {name: float(values[name]) for name in run.model.parameters}


def settled(
    model: Model, parameters: Mapping[str, float], blank: Recording, plan: SimulateSettings
) -> dict[str, float] | None:
    """The states after `plan.settle` ms without stimulus or noise. A clamp holds its first level."""
    from pmsossm.kernels.trajectory import simulate_states

    if not plan.settle:
        return None
    time = blank.time[0] - np.array([plan.settle, 0.0])
    inputs = {name: np.full(2, each.value or 0.0) for name, each in model.inputs.items()}
    mode, members = clamp_of(model)
    held = {GROUP if groups_of(model) else "", *(members if mode == "voltage" else ())} & inputs.keys()
    inputs |= {name: np.full(2, blank.inputs[name][0]) for name in held}
    rest = Recording(time, inputs, {name: np.full(2, np.nan) for name in model.observations})
    states = simulate_states(model, parameters, rest, dt=plan.dt, integrator=plan.integrator)
    return {name: float(values[-1]) for name, values in states.items()}


def _plan(run: Run) -> tuple[SimulateSettings, int]:
    plan = run.settings.simulate or SimulateSettings.model_validate({})
    return plan, run.settings.seed if plan.seed is None else plan.seed


def _require_finite(signals: Mapping[str, Floats], kind: str, blank: Recording, place: str) -> None:
    faults = [
        (int(bad.argmax()), name) for name, each in signals.items() if (bad := ~np.isfinite(each)).any()
    ]
    if faults:
        sample, name = min(faults)
        raise RunError(
            f"{place}: in {blank.source}, the {kind} {name} is not finite at {blank.time[sample]:g} ms; "
            "try a shorter simulate.dt, or check the parameters and the stimulus"
        )


def _thinned(name: str, values: Floats, time: Floats, plan: SimulateSettings) -> Floats:
    """With gaps where `name` is not observed."""
    if plan.observed is not None and name not in plan.observed:
        return np.full(len(time), np.nan)
    if name not in plan.intervals:
        return values
    period = np.floor((time - time[0]) / plan.intervals[name] + 1e-6)
    return np.where(np.diff(period, prepend=-1) > 0, values, np.nan)
