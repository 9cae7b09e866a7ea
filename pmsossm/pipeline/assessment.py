"""The last stage of a fit: run the fitted model freely, score it, and describe it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pmsossm.data.recording import Recording
from pmsossm.kernels.step_error import step_warnings
from pmsossm.model.definition import Model
from pmsossm.neuro.characterise import characterise
from pmsossm.neuro.rig.found import Rig
from pmsossm.neuro.rig.prediction import predict_through
from pmsossm.neuro.scoring import score_predictions
from pmsossm.neuro.tracking import free_run_warnings
from pmsossm.results.records import Json, Trace
from pmsossm.settings.schema import Integrator, SmootherSettings


@dataclass(frozen=True)
class Assessment:
    predictions: dict[str, list[Trace]]  # "free_run" on the fitted data, and "validation"
    scores: dict[str, Json]  # with the same keys, where there are recordings
    characterisation: Json
    warnings: list[str]


def assess(
    model: Model,
    values: Mapping[str, float],
    stepping: tuple[float, Integrator],
    smoother: SmootherSettings,
    fitted: Sequence[Recording],
    validation: Sequence[Recording],
    rig: Rig,
) -> Assessment:
    groups = {"free_run": fitted, "validation": validation}
    runs = {
        kind: [predict_through(rig, model, values, recording, *stepping) for recording in recordings]
        for kind, recordings in groups.items()
    }
    doubts = step_warnings(model, values, fitted, smoother.dt, smoother.integrator, "smoother.dt = {}")
    # Curves take many long runs, and do not need the finer step that keeps bias out of intervals.
    for_curves = stepping if doubts or smoother.integrator != stepping[1] else (smoother.dt, stepping[1])
    return Assessment(
        {kind: [Trace(each.time, each.observations) for each in runs[kind]] for kind in groups},
        {kind: score_predictions(model, groups[kind], runs[kind]) for kind in groups if groups[kind]},
        characterise(
            model, values, [*fitted, *validation], runs["free_run"] + runs["validation"], *for_curves
        ),
        free_run_warnings(
            rig.around(model, white=True), {**values, **rig.values}, fitted, runs["free_run"], *stepping
        )
        + doubts,
    )
