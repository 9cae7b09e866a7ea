"""Reading a result file, complete or not."""

import contextlib
import dataclasses
import functools
import math
import os
import threading
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.errors import InputError, did_you_mean
from pmsossm.methods.outcome import FISHER
from pmsossm.model.definition import Model
from pmsossm.model.load import parse_model
from pmsossm.results import layout
from pmsossm.results.records import STAGES, Band, Estimate, Json, Progress, Trace, plain
from pmsossm.results.summary import diagnostics, incompleteness, write_estimates
from pmsossm.settings.load import parse_settings
from pmsossm.settings.schema import Integrator, Settings, SmootherSettings

_ALL = slice(None)


def load_result(path: str | os.PathLike[str]) -> "Result":
    """The result file at `path`. It may be that of a running, stopped or killed fit."""
    return Result(Path(path))


def integration(smoother: SmootherSettings, refinement: Json | None) -> tuple[float, Integrator]:
    """A model runs as it was fitted: a refined one almost exactly, any other with the smoother's steps."""
    if refinement and refinement["accepted"]:
        return min(refinement["dt"], smoother.dt), "exponential"
    return smoother.dt, smoother.integrator


class Result:
    """A fit, as its file holds it. Long arrays are read on demand, and are NaN where the run did not reach.

    The file is held open, so a result stays the same if a later fit replaces the file.
    """

    path: Path
    complete: bool
    failure: str | None  # why the run failed, if it did
    stage: str | None  # where an incomplete run stands
    observations: int  # the length of `time`
    observations_done: int
    parameters: dict[str, Estimate]  # the free ones, in the model's order
    fixed: dict[str, float]
    correlation: Floats | None  # over `parameters`; NaN where there is none
    refinement: Json | None  # accepted, log_likelihood, start_log_likelihoods, dt; None if none ran
    interval_method: str | None  # how the intervals were made; None where there are none
    rig: Json | None  # the terms that stand between the cell and its recordings, and their parameters
    warnings: list[str]
    scores: Json  # "free_run" on the fitted data, and "validation"; each None where there is none
    characterisation: Json | None  # spike measures, I-V and f-I curves
    timing: dict[str, float]  # compile_seconds, smoother_seconds, total_seconds and more
    effort: list[Json]  # of each rank in the first pass: seconds by phase, and traffic
    ranks: int
    particles: int
    model_name: str
    versions: dict[str, str]

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._raw = path.open("rb", buffering=0)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{path}: cannot read the result: {cause}") from None
        weakref.finalize(self, self._raw.close)
        self._lock = threading.RLock()
        with self._opened() as file:
            self._check_format(file)
            self._read_run(file)
            self._read_findings(file)

    def __repr__(self) -> str:
        state = "complete" if self.complete else "incomplete"
        return f"<Result {str(self.path)!r}: {self.model_name}, {len(self.parameters)} estimates, {state}>"

    @property
    def values(self) -> dict[str, float]:
        """Every parameter of the fitted model, fixed or estimated."""
        return self.fixed | {name: each.estimate for name, each in self.parameters.items()}

    @functools.cached_property
    def settings(self) -> Settings:
        """The run file, with every default filled in."""
        with self._opened() as file:
            return parse_settings(file["run"].attrs["settings"], f"the run file in {self.path}")

    @functools.cached_property
    def model(self) -> Model:
        with self._opened() as file:
            return parse_model(file["run"].attrs["model"], self.model_name)

    @property
    def integration(self) -> tuple[float, Integrator]:
        """The step and the integrator of the fitted model's free runs."""
        return integration(self.settings.smoother, self.refinement)

    @functools.cached_property
    def time(self) -> Floats:
        """The times of the longest recording. Position k is sample k of every recording."""
        return self._array("time")

    @functools.cached_property
    def log_likelihood(self) -> float:
        """Of the first pass, over the observations done."""
        return math.fsum(self.diagnostic("log_likelihood", slice(self.observations_done)))

    @functools.cached_property
    def recordings(self) -> list[Recording]:
        """The data that were fitted, in the model's units."""
        return self._each("data/recordings", layout.get_recording)

    @functools.cached_property
    def validation_recordings(self) -> list[Recording]:
        return self._each("data/validation", layout.get_recording)

    @functools.cached_property
    def free_run(self) -> list[Trace]:
        """The fitted model run freely on each of `recordings`; empty while incomplete."""
        return self._each("free_run", layout.get_trace)

    @functools.cached_property
    def validation(self) -> list[Trace]:
        """The prediction of each of `validation_recordings`; empty while incomplete."""
        return self._each("validation", layout.get_trace)

    @functools.cached_property
    def residuals(self) -> list[dict[str, Floats]]:
        """For each recording, refinement's standardised one-step errors; empty if none ran."""
        return [trace.observed for trace in self._each("residuals", layout.get_trace)]

    def state(self, name: str, part: slice = _ALL) -> Band:
        """A smoothed state, as recordings x times. `part` picks times by position."""
        self._check_name(name, self.model.states, "state")
        return Band(*(self._array(f"states/{name}/{each}", (_ALL, part)) for each in Band._fields))

    def true_state(self, name: str, part: slice = _ALL) -> Floats | None:
        """Shaped as `state`. Known where the fit simulated its own data."""
        self._check_name(name, self.model.states, "state")
        with self._opened() as file:
            return file[f"states/{name}/true"][:, part] if f"states/{name}/true" in file else None

    def parameter_path(self, name: str, part: slice = _ALL) -> Band:
        """A free parameter as the first pass went."""
        self._check_name(name, self.parameters, "free parameter")
        stored = (self._array(f"parameters/{name}/{each}", part) for each in Band._fields)
        return Band(*(values.astype(float, copy=False) for values in stored))

    def diagnostic(self, name: str, part: slice = _ALL) -> NDArray[Any]:
        """One of ess, log_likelihood, resampled and scale, as the first pass went."""
        self._check_name(name, layout.DIAGNOSTICS, "diagnostic")
        return self._array(f"diagnostics/{name}", part)

    def summary(self) -> Json:
        """What `pmsossm summary --json` prints."""
        done = slice(self.observations_done)
        found: Json = {
            "complete": self.complete,
            "stage": self.stage,
            "failure": self.failure,
            "model": self.model_name,
            "particles": self.particles,
            "ranks": self.ranks,
            "observations": self.observations,
            "observations_done": self.observations_done,
            "parameters": {name: dataclasses.asdict(each) for name, each in self.parameters.items()},
            "interval_method": self.interval_method,
            "rig": self.rig,
            "fixed": self.fixed,
            "correlation": self.correlation,
            "log_likelihood": self.log_likelihood,
            "diagnostics": diagnostics(self.diagnostic("ess", done), self.diagnostic("resampled", done)),
            "refinement": self.refinement,
            "scores": self.scores,
            "characterisation": self.characterisation,
            "warnings": self.warnings,
            "timing": self.timing,
            "effort": self.effort,
            "versions": self.versions,
        }
        if not self.complete:
            found["warnings"] = [incompleteness(found), *self.warnings]
        return plain(found)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the estimates as a table, one row to a parameter."""
        table = Path(path)
        if table.exists() and self.path.exists() and table.samefile(self.path):
            raise InputError(f"{table}: this is the result itself; name another file for the table")
        write_estimates(self.summary(), self.fixed, self.model, table)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[h5py.File]:
        try:
            with self._lock, h5py.File(self._raw, "r") as file:
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, IndexError) as error:
            if "signature not found" in str(error):
                raise InputError(
                    f"{self.path}: this is not a result of `pmsossm fit`: it is not HDF5"
                ) from None
            raise InputError(f"{self.path}: the result is damaged or cut short: {error}") from None

    def _array(self, name: str, part: Any = ()) -> NDArray[Any]:
        with self._opened() as file:
            return file[name][part]

    def _each(self, name: str, read: Any) -> list[Any]:
        model = self.model
        with self._opened() as file:
            return [read(group, model) for group in layout.numbered(file, name)]

    def _check_name(self, name: str, known: Iterable[str], kind: str) -> None:
        if name not in known:
            raise InputError(f"{self.path}: there is no {kind} '{name}'{did_you_mean(name, known)}")

    def _check_format(self, file: h5py.File) -> None:
        if "format_version" not in file.attrs or "complete" not in file.attrs:
            raise InputError(f"{self.path}: this is an HDF5 file, but not a result of `pmsossm fit`")
        if (version := file.attrs["format_version"]) != layout.FORMAT_VERSION:
            raise InputError(
                f"{self.path}: the result has format {version}, and this pmsossm reads format "
                f"{layout.FORMAT_VERSION}; upgrade pmsossm"
            )

    def _read_run(self, file: h5py.File) -> None:
        run = file["run"]
        self.complete = bool(file.attrs["complete"])
        self.failure = file.attrs.get("failure")
        self.ranks = int(file.attrs["ranks"])
        self.versions = layout.get_json(file, "versions")
        self.model_name = run.attrs["model_name"]
        self.particles = int(run.attrs["particles"])
        self.fixed = layout.get_json(run, "fixed")
        self._identity: dict[str, str] = layout.get_json(run, "identity")
        self.observations = self.observations_done = len(file["time"])
        self.stage = None
        if self.complete:
            self.timing = {name: float(value) for name, value in file["timing"].attrs.items()}
        else:
            progress = Progress(*file["progress"][()].tolist())
            self.observations_done, self.stage = int(progress.observations), STAGES[int(progress.stage)]
            self.timing = {name: value for name, value in vars(progress).items() if name.endswith("seconds")}
        self.effort = layout.get_json(run, "effort", [])

    def _read_findings(self, file: h5py.File) -> None:
        findings = file["estimates"]
        self.warnings = layout.get_json(file, "warnings", [])
        self.refinement = layout.get_json(findings, "refinement")
        self.rig = layout.get_json(findings, "rig")
        self.correlation = findings["correlation"][()] if "correlation" in findings else None
        self.scores = {
            name: layout.get_json(file[name], "scores") if name in file else None
            for name in ("free_run", "validation")
        }
        self.characterisation = layout.get_json(findings, "characterisation")
        names = findings["parameter"].asstr()[()]
        self.parameters = {name: self._estimate(file, index, name) for index, name in enumerate(names)}
        given = any(each.interval for each in self.parameters.values())
        self.interval_method = layout.get_json(findings, "interval_method", FISHER) if given else None

    def _estimate(self, file: h5py.File, index: int, name: str) -> Estimate:
        findings, path = file["estimates"], file["parameters"][name]

        def found(column: str, otherwise: Any) -> Any:
            return findings[column][index].tolist() if column in findings else otherwise

        def of_smoother(column: str, moment: str) -> float:
            if column in findings:
                return float(findings[column][index])
            return float(path[moment][self.observations_done - 1]) if self.observations_done else math.nan

        smoother = of_smoother("smoother", "mean")
        low, high = found("interval", (math.nan, math.nan))
        return Estimate(
            estimate=found("estimate", smoother),
            interval=None if math.isnan(low + high) else (low, high),
            unit=path["mean"].attrs["units"],
            smoother_estimate=smoother,
            smoother_spread=of_smoother("smoother_spread", "sd"),
            bounds=tuple(np.asarray(path.attrs["bounds"]).tolist()),
            log=bool(path.attrs["log"]),
            true=float(path.attrs["true"]) if "true" in path.attrs else None,
            undetermined=found("undetermined", False),
            on_bound=found("on_bound", False),
        )
