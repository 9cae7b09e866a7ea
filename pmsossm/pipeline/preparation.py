"""From a run to the problem that is fitted, and the record of where it came from."""

import hashlib
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.model.definition import Model
from pmsossm.model.load import builtin_names
from pmsossm.pipeline.rig import rig_identity, with_known_rig
from pmsossm.pipeline.run import Run
from pmsossm.problem import Problem
from pmsossm.results.layout import checksum
from pmsossm.results.writer import Provenance
from pmsossm.settings.load import settings_to_toml
from pmsossm.smoother.problem import SmootherProblem

Arrays = Recording | Mapping[str, ArrayLike]
ArraysOrSeveral = Arrays | Sequence[Arrays]


@dataclass(frozen=True)
class GivenData:
    """Recordings passed from Python. They take the place of the run file's tables of the same name."""

    recordings: ArraysOrSeveral | None = None
    validation: ArraysOrSeveral | None = None


def problem_of(run: Run, recordings: Sequence[Recording]) -> SmootherProblem:
    problem = Problem(run.model, run.space, tuple(recordings), run.settings.seed, run.place)
    return SmootherProblem.first_of(problem, run.settings)


def data_files(run: Run) -> list[Path]:
    settings = run.settings
    like = settings.simulate.like if settings.simulate else None
    return run.files_of([*settings.recordings, *settings.validation, like, settings.rig.electrode_recording])


def require_data(run: Run) -> None:
    if not (run.settings.recordings or run.settings.simulate):
        raise InputError(
            f'{run.place}: there is nothing to fit; add a [[recordings]] table with file = "...", '
            "or a [simulate] table to fit simulated data"
        )


def load_validation(run: Run) -> list[Recording]:
    return run.load(run.settings.validation, "validation[{}]", need_observations=False)


def prepare(
    run: Run, given: GivenData, simulated: Sequence[Recording] = ()
) -> tuple[list[Recording], Provenance]:
    """Read or simulate the data. Not collective. `simulated` was made earlier by the same table."""
    settings, truth, states, read = run.settings, {}, [], []
    if given.validation is None:
        validation, read = load_validation(run), run.files_of(settings.validation)
    else:
        validation = from_arrays(run.model, given.validation, "validation")
        settings = settings.model_copy(update={"validation": []})
    if given.recordings is not None:
        recordings = from_arrays(run.model, given.recordings, "recordings")
        settings = settings.model_copy(update={"recordings": [], "simulate": None})
        if not recordings:
            raise InputError("recordings: the list is empty, so there is nothing to fit")
        for recording in recordings:
            if all(np.isnan(values).all() for values in recording.observations.values()):
                names = " or ".join(run.model.observations)
                raise InputError(
                    f"{recording.source}: there is no sample of {names}, so there is nothing to fit"
                )
    elif settings.recordings:
        recordings, fitted = (
            run.load(settings.recordings, "recordings[{}]"),
            run.files_of(settings.recordings),
        )
        truth, read = _common_truth(fitted), fitted + read
    else:
        from pmsossm.pipeline.simulation import simulate_run

        require_data(run)
        simulation = simulate_run(run)
        recordings, truth, states = simulation.recordings, simulation.parameters, simulation.states
        recordings = list(simulated) or recordings
    recordings, read = (
        with_known_rig(run, recordings),
        read + run.files_of([settings.rig.electrode_recording]),
    )
    problem = problem_of(run, recordings)
    files = {str(path): _file_checksum(path) for path in read}
    identity, doubts = _identity(run, problem, validation), warn_about([*recordings, *validation])
    return recordings, Provenance(
        settings_to_toml(settings), identity, validation, files, truth, states, doubts
    )


def warn_about(recordings: Sequence[Recording]) -> list[str]:
    """Show the readers' doubts now, before the work that they may spoil."""
    doubts = list(dict.fromkeys(warning for recording in recordings for warning in recording.warnings))
    for doubt in doubts:
        logging.getLogger("pmsossm").warning("%s", doubt)
    return doubts


def from_arrays(model: Model, given: Any, place: str) -> list[Recording]:
    """Checked recordings, from one or several `Recording`s or tables of arrays with a "time"."""
    from pmsossm.data.load import recording_from_arrays

    recordings = []
    for index, each in enumerate(given if isinstance(given, list | tuple) else [given]):
        here = f"{place}[{index}]"
        if isinstance(each, Recording):
            each = {"time": each.time, **each.inputs, **each.observations}
        if not hasattr(each, "keys") or "time" not in each:
            names = ", ".join(f'"{name}"' for name in ("time", *model.inputs, *model.observations))
            raise InputError(f"{here}: a recording is a dict of arrays, with the keys {names}")
        signals = {name: each[name] for name in each if name != "time"}
        recordings.append(recording_from_arrays(model, each["time"], signals, here))
    return recordings


def _common_truth(files: Sequence[Path]) -> dict[str, float]:
    """The true values, where every file is a simulation with the same ones."""
    from pmsossm.data.write import read_true_parameters

    first, *others = map(read_true_parameters, files)
    return {name: value for name, value in first.items() if all(each.get(name) == value for each in others)}


def _file_checksum(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot read the recording: {error.strerror}") from None


def model_checksum(model: Model) -> str:
    """The built-in models gained roles and usual values after a release, whose checkpoints must still resume.

    Those roles say what the units already implied, and that release's fit to predict begins anew.
    In any other model both can change the result.
    """
    text = model.text
    if model.name in builtin_names():
        text = re.sub(
            r'^role = "\w+"\n|, role = "\w+"|, usual = [-\d.]+|^# A `usual` .*\n',
            "",
            text,
            flags=re.MULTILINE,
        )
    return hashlib.sha256(text.encode()).hexdigest()


def _identity(run: Run, problem: SmootherProblem, validation: Sequence[Recording]) -> dict[str, str]:
    """All that the numbers in a result depend on. Files may move, and the checkpoint interval may change."""
    settings, space = run.settings, run.space
    identity: dict[str, Any] = {"the model": model_checksum(run.model)}
    identity["seed"] = settings.seed
    identity |= {f"parameters.{name}": float(value) for name, value in space.fixed.items()}
    for name, lower, upper, log in zip(space.free, space.lower, space.upper, space.log, strict=True):
        identity[f"parameters.{name}"] = f"[{lower}, {upper}]{' on a log scale' if log else ''}"
    for name, prior in space.priors.items():
        identity[f"parameters.{name}"] += f" with the prior {prior}"
    for table in ("smoother", "refine"):
        identity |= {f"{table}.{key}": value for key, value in getattr(settings, table).model_dump().items()}
    identity |= rig_identity(run)
    identity["smoother.particles"] = settings.smoother.particles or "the default"
    for kind, recordings in (("recording", problem.recordings), ("validation recording", validation)):
        identity |= {f"the data of {kind} {index}": checksum(each) for index, each in enumerate(recordings)}
    return {name: str(value) for name, value in identity.items()}
