"""`check`: everything that `fit` would verify before it starts, and what the fit would cost."""

from collections.abc import Sequence

import numpy as np

from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.pipeline.footprint import footprint, measured_reading
from pmsossm.pipeline.preparation import load_validation, problem_of, require_data, warn_about
from pmsossm.pipeline.rig import with_known_rig
from pmsossm.pipeline.run import Run
from pmsossm.pipeline.simulation import stimuli, true_parameters
from pmsossm.results.records import Json, plain
from pmsossm.smoother.memory import host_memory
from pmsossm.smoother.problem import SmootherProblem


def check(run: Run, ranks: int) -> Json:
    """Not collective: `ranks` is the number that the fit would have."""
    from pmsossm.pipeline.forecast import schedule

    require_data(run)
    settings, space = run.settings, run.space
    with measured_reading() as reading:
        if settings.recordings:
            recordings = run.load(settings.recordings, "recordings[{}]")
        else:
            true_parameters(run)
            recordings = stimuli(run)
        validation = load_validation(run)
    problem = problem_of(run, with_known_rig(run, recordings))
    room = footprint(problem, settings, validation, ranks, reading)
    cost = schedule(problem, settings.refine, validation, ranks)
    warnings = warn_about([*recordings, *validation]) + _fit_in_memory(problem, ranks, room.bytes_per_rank)
    if ranks > cost.most_useful_ranks:
        warnings.append(f"More than {cost.most_useful_ranks:,} ranks will not make these particles faster.")
    bounds = zip(space.free, space.lower, space.upper, space.log, strict=True)
    report = {
        "model": run.model.name,
        "states": list(run.model.states),
        "parameters": {
            name: {"bounds": [lower, upper], "log": log, "unit": run.model.parameters[name].unit}
            for name, lower, upper, log in bounds
        },
        "fixed": space.fixed,
        "recordings": _described(recordings),
        "validation": _described(validation),
        "particles": problem.particles,
        "lag": settings.smoother.lag,
        "refine": settings.refine.enabled and bool(space.free),
        "ranks": ranks,
        "passes": settings.smoother.passes,
        "starts": settings.refine.starts,
        **vars(cost),
        **vars(room),
        "warnings": warnings,
    }
    return plain(report)


def _fit_in_memory(problem: SmootherProblem, ranks: int, bytes_per_rank: float) -> list[str]:
    """With several ranks the job may be meant for larger hosts than this one, so it is only a warning."""
    memory = host_memory()
    if bytes_per_rank <= memory:
        return []
    cause = (
        f"{problem.particles:,} particles need {bytes_per_rank / 1e9:,.1f} GB of memory on each rank, "
        f"and this host has {memory / 1e9:,.1f} GB; use fewer particles, a shorter lag, or more ranks"
    )
    if ranks == 1:
        raise InputError(f"{problem.place}: smoother.particles: {cause} (--ranks)")
    return [f"{cause}."]


def _described(recordings: Sequence[Recording]) -> list[Json]:
    return [
        {
            "source": recording.source,
            "samples": len(recording.time),
            "start_ms": recording.time[0],
            "end_ms": recording.time[-1],
            "observed": {name: np.isfinite(values).sum() for name, values in recording.observations.items()},
        }
        for recording in recordings
    ]
