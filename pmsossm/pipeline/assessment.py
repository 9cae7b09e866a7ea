"""The last stage of a fit: run the fitted model freely, score it, and describe it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pmsossm.data.recording import Recording
from pmsossm.kernels.step_error import step_warnings
from pmsossm.model.definition import Model
from pmsossm.neuro.characterise import characterise
from pmsossm.neuro.rig.found import Rig
from pmsossm.neuro.rig.prediction import predict_through
from pmsossm.neuro.scoring import score_predictions
from pmsossm.neuro.tracking import free_run_warnings
from pmsossm.parallel.ranks import Ranks
from pmsossm.parallel.tasks import share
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
    ranks: Ranks,
) -> Assessment:
    """Collective. The ranks share the recordings, the simulations, and the checks."""
    both = share(
        ranks, lambda each: predict_through(rig, model, values, each, *stepping), [*fitted, *validation]
    )
    groups = {"free_run": fitted, "validation": validation}
    runs = {"free_run": both[: len(fitted)], "validation": both[len(fitted) :]}
    scores = {
        kind: partial(score_predictions, model, groups[kind], runs[kind]) for kind in groups if groups[kind]
    }
    checks = partial(
        step_warnings, model, values, fitted, smoother.dt, smoother.integrator, "smoother.dt = {}"
    )
    tasks: list[Callable[[], Any]] = [checks, *scores.values()]
    doubts, *scored = share(ranks, lambda task: task(), tasks)
    # Curves take many long runs, and do not need the finer step that keeps bias out of intervals.
    for_curves = stepping if doubts or smoother.integrator != stepping[1] else (smoother.dt, stepping[1])
    recorded, known = rig.around(model, white=True), {**values, **rig.values}
    return Assessment(
        {kind: [Trace(each.time, each.observations) for each in runs[kind]] for kind in groups},
        dict(zip(scores, scored, strict=True)),
        ranks.on_root(lambda: characterise(model, values, [*fitted, *validation], both, *for_curves)),
        free_run_warnings(recorded, known, fitted, runs["free_run"], *stepping, ranks) + doubts,
    )
