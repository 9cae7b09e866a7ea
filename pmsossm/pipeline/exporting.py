"""`export`: a fitted model, written for another simulator with a script that runs it. Not collective."""

import contextlib
import csv
import io
import math
import os
from collections.abc import Mapping
from pathlib import Path, PurePath

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.errors import InputError, did_you_mean
from pmsossm.model import graph
from pmsossm.model.calculus import derivative
from pmsossm.model.definition import TIME, Model
from pmsossm.model.exporters import brian2, myokit, neuroml, neuron
from pmsossm.model.exporters.equations import equations_of
from pmsossm.model.exporters.subject import Export, Subject
from pmsossm.model.exporters.text import identifier, one_line
from pmsossm.neuro.fitted import FittedModel
from pmsossm.neuro.membrane import main_membrane
from pmsossm.neuro.prediction import Prediction, predict_recording
from pmsossm.neuro.scoring import diverged_at
from pmsossm.neuro.signals import voltages
from pmsossm.neuro.spikes import spike_times
from pmsossm.pipeline.outputs import check_output
from pmsossm.pipeline.variants import cell_alone
from pmsossm.results.files import replacing
from pmsossm.results.result import Result
from pmsossm.version import __version__

_TOOLS = {"neuron": neuron, "brian2": brian2, "neuroml": neuroml, "myokit": myokit}
_AGREEMENT = 0.005  # of a spike's time
_FINER = 8


def export(result: Result, tool: str, output: Path, *, force: bool) -> str:
    """Write into the folder `output`, or beside it if it is named like the tool's files."""
    if tool not in _TOOLS:
        raise InputError(f"there is no export for '{tool}'{did_you_mean(tool, _TOOLS)}")
    if not all(map(math.isfinite, result.values.values())):
        raise InputError(f"{result.path}: the fit has no estimates yet; finish it with `fit --resume`")
    folder, stem = output, identifier(PurePath(result.model_name).name.partition(".")[0]) + "_fit"
    if output.suffix in _TOOLS[tool].SUFFIXES and not os.path.isdir(output):  # noqa: PTH112 (never raises)
        folder, stem = output.parent, output.stem
    model, values = cell_alone(result.model, result.values, result.recordings[0])
    fitted = FittedModel(model, values, *result.integration)
    estimated = ", ".join(result.parameters) or "none"
    origin = [
        f"Exported by pmsossm {__version__} from {result.path.name}. Estimated parameters: {estimated}."
    ]
    if model is not result.model:
        origin.append("This is the cell in the first recording's group, without any terms of the clamp.")
    origin += ["The fit is incomplete, so these are its estimates so far."] * (not result.complete)
    origin += [f"The fit warned: {warning}" for warning in result.warnings]
    written = exported(fitted, result.recordings[0], tool, stem, origin)
    _write(folder, written.files, result.path, force)
    lines = [f"wrote {', '.join(written.files)} in {folder}", *origin[1:], *written.notes]
    return "\n".join([*map(one_line, lines), f"To run it: python {folder / written.script}"])


def exported(fitted: FittedModel, recording: Recording, tool: str, stem: str, origin: list[str]) -> Export:
    """The files that repeat the free run on `recording`."""
    model, start = fitted.model, float(recording.time[0])
    prediction = predict_recording(model, fitted.parameters, recording, fitted.dt, fitted.integrator)
    if (lost := diverged_at(prediction)) is not None:
        raise InputError(
            f"{model.name}: run freely, the fitted model diverges at {lost:g} ms; refit it first"
        )
    fine = FittedModel(model, fitted.parameters, fitted.dt / _FINER)
    course = _course(fine, recording, prediction)
    held = _held_by_limits(model, course)
    first = {name: float(values[0]) for name, values in recording.inputs.items()}
    equations = equations_of(model, {**fitted.parameters, **first, **prediction.initial}, held)
    notes = _left_out(fitted, held) + _step_doubts(fitted, course, prediction)
    subject = Subject(
        stem,
        [*equations.credit, *origin, *notes],
        equations.substituted({TIME: graph.symbol(TIME) + start}),
        main_membrane(model, fitted.parameters),
        recording.time - start,
        {name: recording.inputs[name] for name in model.inputs},
        ["time (ms)", *(_column(name, each.unit) for name, each in model.observations.items())],
        voltages(model),
        _stable_step(model, course),
    )
    written: Export = _TOOLS[tool].write(subject)
    files = written.files | {subject.table: _table(model, recording, prediction)}
    return Export(files, written.script, notes + written.notes)


def _course(fitted: FittedModel, recording: Recording, prediction: Prediction) -> dict[str, Floats | float]:
    """The value of every symbol along the free run."""
    from pmsossm.kernels.trajectory import simulate_states

    states = simulate_states(
        fitted.model, fitted.parameters, recording, dt=fitted.dt, initial=prediction.initial
    )
    return {**fitted.parameters, **recording.inputs, **states, TIME: recording.time}


def _held_by_limits(model: Model, course: Mapping[str, Floats | float]) -> list[str]:
    """The states that press against a limit. Any other limit would only clutter the equations."""
    held = []
    for name, state in model.states.items():
        low, high = state.limits or (-math.inf, math.inf)
        at_low, at_high = np.less_equal(course[name], low), np.greater_equal(course[name], high)
        if at_low.any() or at_high.any():
            drift = graph.evaluate(state.drift, course)
            if (at_low & (drift < -1e-9) | at_high & (drift > 1e-9)).any():
                held.append(name)
    return held


def _stable_step(model: Model, course: Mapping[str, Floats | float]) -> float:
    """In a cable or a kinetic scheme, no mode decays over twice as fast as the fastest single state."""
    fastest = 1e-3
    for name, state in model.states.items():
        slope = graph.evaluate(derivative(state.drift, name), course)
        fastest = max(fastest, float(np.max(-slope, initial=0, where=np.isfinite(slope))))
    return float(f"{0.6 / fastest:.1g}")


def _left_out(fitted: FittedModel, held: list[str]) -> list[str]:
    states = fitted.model.states
    known = {name: graph.constant(value) for name, value in fitted.parameters.items()}
    noisy = [name for name, state in states.items() if graph.substitute(state.noise, known) is not graph.ZERO]
    notes = [f"The noise of the observations{' and of ' * bool(noisy)}{', '.join(noisy)} is left out."]
    if any(state.limits and name not in held for name, state in states.items()):
        notes.append("Limits that no state presses against in this run are left out.")
    return notes


def _step_doubts(
    fitted: FittedModel, course: Mapping[str, Floats | float], prediction: Prediction
) -> list[str]:
    """Another simulator solves the equations, and does not repeat the error of the fit's integrator."""
    time = prediction.time
    for name, factor in voltages(fitted.model).items():
        finer = np.broadcast_to(graph.evaluate(fitted.model.observations[name].mean, course), time.shape)
        ours, exact = (
            spike_times(time, v * factor) - time[0] for v in (prediction.observations[name], finer)
        )
        if len(ours) != len(exact) or (np.abs(ours - exact) > _AGREEMENT * exact).any():
            return [
                f"The spikes of {name} depend on the fit's steps ({fitted.integrator}, {fitted.dt:g} ms): "
                f"with shorter steps they move by over {_AGREEMENT:.1%} or change in number, so the export "
                "will differ from `predict`. Refit with a shorter smoother.dt to close the gap."
            ]
    return []


def _column(name: str, unit: str) -> str:
    return f"{name} ({one_line(unit)})" if unit else name


def _table(model: Model, recording: Recording, prediction: Prediction) -> str:
    signals = recording.inputs | prediction.observations
    declared = model.inputs | model.observations
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time (ms)", *(_column(name, each.unit) for name, each in declared.items())])
    writer.writerows(np.column_stack([recording.time, *(signals[name] for name in declared)]).tolist())
    return text.getvalue()


def _write(folder: Path, files: Mapping[str, str], source: Path, force: bool) -> None:
    """Nothing is replaced until every file has been written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", error)
        raise InputError(f"{folder}: cannot make the folder for the export: {cause}") from None
    for name, text in files.items():
        check_output(path := folder / name, [source])
        if not force and path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path}: this file exists; name another output, or use --force to replace it")
    with contextlib.ExitStack() as stack:
        for name, text in files.items():
            stack.enter_context(replacing(folder / name)).write_bytes(text.encode())
