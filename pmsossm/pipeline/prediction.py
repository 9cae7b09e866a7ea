"""`predict`: a fitted model, run freely on new recordings or on a stimulus. Nothing here is collective."""

import dataclasses
import logging
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmsossm.data.formats.clock import typical_step
from pmsossm.data.recording import Recording
from pmsossm.data.spec import RecordingSpec
from pmsossm.errors import InputError, did_you_mean
from pmsossm.pipeline.outputs import check_output, spare_result
from pmsossm.pipeline.preparation import ArraysOrSeveral, data_files, from_arrays, load_validation, warn_about
from pmsossm.pipeline.run import Run, as_toml
from pmsossm.pipeline.simulation import RECORDING_SUFFIXES, stimuli
from pmsossm.pipeline.variants import with_named_groups
from pmsossm.results.records import Json, plain
from pmsossm.results.result import Result
from pmsossm.settings.load import parse_settings, settings_from_dict
from pmsossm.settings.overrides import apply_override
from pmsossm.settings.parameters import resolve_parameters, with_families_written_out
from pmsossm.settings.schema import Integrator
from pmsossm.toml_file import read_text

NewInput = str | os.PathLike[str] | ArraysOrSeveral
_BARE_FILE = "predict"  # the place in messages, where there is no run file
_OF_THE_CELL = ("area", "junction_potential")
_SPARSE = 20  # times the fitted data's step
_log = logging.getLogger("pmsossm")


@dataclass(frozen=True)
class Prediction:
    """A fitted model's free runs, with their scores."""

    recordings: list[Recording]  # the times and inputs given, with the model's output as observations
    scores: Json
    characterisation: Json  # spike measures, I-V and f-I curves


def predict(
    result: Result,
    new: NewInput | None = None,
    output: Path | None = None,
    *,
    stimulus: Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    overrides: Sequence[str] = (),
    force: bool = False,
) -> Prediction:
    """`new` is a recording's file, a run file or arrays; `stimulus` is shaped as a [simulate] table."""
    from pmsossm.kernels.step_error import step_warnings
    from pmsossm.neuro.characterise import characterise
    from pmsossm.neuro.rig.found import Rig
    from pmsossm.neuro.rig.prediction import predict_through
    from pmsossm.neuro.scoring import score_predictions

    model, values = result.model, _values(result, parameters or {})
    stepping, overrides = _stepping(result, overrides)
    run = _run_for(result, new, stimulus, overrides)
    if output is not None:
        inputs = [result.path, *run.files, *data_files(run)] if run else [result.path]
        check_output(output, inputs, RECORDING_SUFFIXES)
        spare_result(output, force)
    recordings = _recordings(result, run, new)
    warn_about(recordings)
    _warn_if_sparse(recordings, result.recordings)
    # A recording comes through the fitted rig; a stimulus shows the cell alone.
    rig = Rig() if run and not (run.settings.validation or run.settings.recordings) else Rig.of(result.rig)
    runs = [predict_through(rig, model, values, recording, *stepping) for recording in recordings]
    prediction = Prediction(
        [dataclasses.replace(r, observations=p.observations) for r, p in zip(recordings, runs, strict=True)],
        plain(score_predictions(model, recordings, runs)),
        plain(characterise(model, values, recordings, runs, *stepping)),
    )
    for doubt in step_warnings(model, values, prediction.recordings, *stepping, "--set smoother.dt={}"):
        _log.warning("%s", doubt)
    if output is not None:
        from pmsossm.data.write import write_recordings

        write_recordings(output, prediction.recordings, model)
    return prediction


def _stepping(result: Result, overrides: Sequence[str]) -> tuple[tuple[float, Integrator], list[str]]:
    """The fit's own, unless `overrides` set smoother.dt; and the rest of them."""
    overrides = [overrides] if isinstance(overrides, str) else overrides
    own = [each for each in overrides if each.partition("=")[0].strip() == "smoother.dt"]
    dt, integrator = result.integration
    table = _changed({"model": "fitted", "smoother": {"dt": dt}}, own)
    return (settings_from_dict(table, "--set").smoother.dt, integrator), [
        o for o in overrides if o not in own
    ]


def _warn_if_sparse(recordings: Sequence[Recording], fitted: Sequence[Recording]) -> None:
    """A stimulus is often written as its changes alone, and is then predicted only at those."""
    usual = max(typical_step(each.time) for each in fitted)
    for each in recordings:
        if (step := typical_step(each.time)) > _SPARSE * usual > 0:
            _log.warning(
                "%s: the prediction is given only at its times, %.4g ms apart, and misses what happens "
                "between them; the fitted data were %.4g ms apart",
                *(each.source, step, usual),
            )


def _values(result: Result, changes: Mapping[str, float]) -> dict[str, float]:
    values = result.values
    if not all(map(math.isfinite, values.values())):
        raise InputError(f"{result.path}: the fit has no estimates yet; finish it with `fit --resume`")
    if not result.complete:
        _log.warning("%s is incomplete, so this prediction uses the estimates so far", result.path)
    own = result.settings.model_copy(update={"parameters": dict(changes)})
    changes = with_families_written_out(own, result.model).parameters  # type: ignore[assignment]
    for name, value in changes.items():
        if name not in values:
            raise InputError(
                f"{result.path}: the model has no parameter '{name}'{did_you_mean(name, values)}"
            )
        if not math.isfinite(value):
            raise InputError(f"the value of {name} must be finite, not {value}")
    return values | {name: float(value) for name, value in changes.items()}


def _run_for(
    result: Result, new: NewInput | None, stimulus: Mapping[str, Any] | None, overrides: Sequence[str]
) -> Run | None:
    """The files or the stimulus to predict, as a run of the fitted model."""
    if new is not None and stimulus is not None:
        raise InputError("give recordings or a stimulus to predict, not both")
    table: Json = {"model": "fitted", "seed": result.settings.seed}
    folder, files = Path(), []
    if isinstance(new, str | os.PathLike) and Path(new).suffix.lower() == ".toml":
        place, folder, files = str(new), Path(new).parent, [Path(new)]
        settings = parse_settings(read_text(Path(new), "run file"), place, ["model=fitted", *overrides])
        settings = with_named_groups(settings)
    elif isinstance(new, str | os.PathLike):
        place = _BARE_FILE
        table["validation"] = [_changed({"file": os.fspath(new), **_inherited(result)}, overrides)]
        settings = settings_from_dict(table, place)
    elif stimulus is not None:
        place = "the stimulus"
        settings = settings_from_dict(table | {"simulate": _changed(as_toml(stimulus), overrides)}, place)
    elif overrides:
        raise InputError(f"--set {overrides[0]}: there is no file or stimulus for it to change")
    else:
        return None
    settings = settings.model_copy(update={"parameters": result.values})
    return Run(
        settings, result.model, resolve_parameters(settings, result.model, place), folder, place, tuple(files)
    )


def _changed(table: Json, overrides: Sequence[str]) -> Json:
    for override in overrides:
        apply_override(table, override)
    return table


def _inherited(result: Result) -> Json:
    """A bare file is another recording of the same cell, so what describes the cell carries over."""
    specs = result.settings.recordings
    if any(signal.offset or signal.scale != 1 for spec in specs for signal in spec.signals.values()):
        _log.warning("the fitted signals had an offset or a scale, which this file gets only through --set")
    shared = {key: {getattr(spec, key) for spec in specs} for key in _OF_THE_CELL}
    return {key: value for key, values in shared.items() if len(values) == 1 and (value := values.pop())}


def _recordings(result: Result, run: Run | None, new: NewInput | None) -> list[Recording]:
    if run is None and new is None:
        return result.validation_recordings or result.recordings
    if run is None:
        return from_arrays(result.model, new, "recordings")
    settings = run.settings
    if run.place == _BARE_FILE:
        try:
            return load_validation(run)
        except InputError as error:
            cause = str(error).removeprefix(f"{_BARE_FILE}: validation[0]: ")
            names_a_key = any(f"`{key}" in cause for key in RecordingSpec.model_fields)
            raise InputError(cause + "; keys are given here as --set KEY=VALUE" * names_a_key) from None
    if settings.validation:
        return load_validation(run)
    if settings.recordings:
        return run.load(settings.recordings, "recordings[{}]", need_observations=False)
    if not settings.simulate:
        raise InputError(
            f"{run.place}: there is no [[validation]], [[recordings]] or [simulate] table to predict"
        )
    return [dataclasses.replace(each, source=f"stimulus {index}") for index, each in enumerate(stimuli(run))]
