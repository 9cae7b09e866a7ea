"""Writing a result file as the run goes. One rank does it.

Every array gets its full, contiguous space at the start. Rows then go straight to their offsets, and
HDF5's own structures are never touched, so a kill at any moment leaves a file that opens. What is known
only at the end goes into a copy, which then takes the file's place.
"""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.methods.outcome import Refinement
from pmsossm.results import layout, parameter_paths
from pmsossm.results.files import copy_rest, new_hdf5, writing
from pmsossm.results.locking import claim_check
from pmsossm.results.records import Json, Progress, Trace
from pmsossm.smoother.output import FilterRows, Outcome, StateRows
from pmsossm.smoother.problem import SmootherProblem
from pmsossm.version import __version__


@dataclass(frozen=True)
class Provenance:
    """What a result keeps so that it stands alone, beyond the problem."""

    settings: str  # the resolved run file
    identity: dict[str, str]  # what must be equal for a run to continue this one
    validation: Sequence[Recording] = ()
    files: Mapping[str, str] = field(default_factory=dict)  # the SHA-256 of each that was read
    true_parameters: Mapping[str, float] = field(default_factory=dict)
    true_states: Sequence[Mapping[str, Floats]] = ()
    warnings: Sequence[str] = ()  # doubts about the data


@dataclass(frozen=True)
class Findings:
    """What is known only at the end of a fit."""

    outcome: Outcome
    refinement: Refinement | None
    warnings: Sequence[str]
    predictions: Mapping[str, Sequence[Trace]]  # "free_run" and "validation"
    scores: Mapping[str, Json]  # with the same keys
    characterisation: Json | None
    timing: Mapping[str, float]
    effort: Sequence[Json]
    ranks: int


def create_result(path: Path, problem: SmootherProblem, provenance: Provenance, ranks: int) -> None:
    """Put a result with no rows yet in the place of `path`."""
    model, space = problem.model, problem.space
    claim_check(path)()
    with new_hdf5(path) as file:
        file.attrs.update(format_version=layout.FORMAT_VERSION, complete=np.int8(0), ranks=ranks)
        layout.put_json(file, "versions", _versions())
        layout.put_json(file, "warnings", provenance.warnings)
        _put_run(file, problem, provenance)
        time = layout.put_axis(file, "time", problem.time, "ms")
        recording = layout.put_axis(file, "recording", np.arange(len(problem.recordings)))
        for name, state in model.states.items():
            for moment in ("mean", "sd"):
                _reserve(file, f"states/{name}/{moment}", [recording, time], state.unit)
            if provenance.true_states:
                true = _reserve(file, f"states/{name}/true", [recording, time], state.unit)
                for index, states in enumerate(provenance.true_states):
                    true[index, : len(states[name])] = states[name]
        parameters = file.create_group("parameters")
        columns = (space.free, space.lower, space.upper, space.log, parameter_paths.running_types(problem))
        for name, lower, upper, log, kind in zip(*columns, strict=True):
            for moment in ("mean", "sd"):
                _reserve(parameters, f"{name}/{moment}", [time], model.parameters[name].unit, kind)
            parameters[name].attrs.update(bounds=[lower, upper], log=np.int8(log))
            if name in provenance.true_parameters:
                parameters[name].attrs["true"] = provenance.true_parameters[name]
        for name in layout.DIAGNOSTICS:
            _reserve(file, f"diagnostics/{name}", [time], "", "?" if name == "resampled" else "<f8")
        layout.put_axis(file.create_group("estimates"), "parameter", _texts(space.free))
        layout.put_axis(file, "progress", np.array(dataclasses.astuple(Progress()), "<f8"))


def _versions() -> dict[str, str]:
    python = ".".join(map(str, sys.version_info[:3]))
    loaded = [name for name in ("numpy", "h5py", "llvmlite", "mpi4py") if name in sys.modules]
    return {"pmsossm": __version__, "python": python} | {
        name: sys.modules[name].__version__ for name in loaded
    }


def _texts(names: Sequence[str]) -> NDArray[Any]:
    return np.array(names, h5py.string_dtype())


def _put_run(file: h5py.File, problem: SmootherProblem, provenance: Provenance) -> None:
    run = file.create_group("run")
    run.attrs.update(
        settings=layout.storable(provenance.settings),
        model=layout.storable(problem.model.text),
        model_name=layout.storable(problem.model.name),
        particles=problem.particles,
    )
    layout.put_json(run, "fixed", problem.space.fixed)
    layout.put_json(run, "identity", provenance.identity)
    layout.put_json(file.create_group("data"), "files", dict(provenance.files))
    for kind, recordings in (("recordings", problem.recordings), ("validation", provenance.validation)):
        for index, recording in enumerate(recordings):
            layout.put_recording(file.create_group(f"data/{kind}/{index}"), recording, problem.model)


def _reserve(
    group: h5py.Group, name: str, axes: Sequence[h5py.Dataset], unit: str, kind: str = "<f8"
) -> h5py.Dataset:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    fill = False if kind == "?" else np.nan
    dataset = group.create_dataset(name, tuple(map(len, axes)), kind, fillvalue=fill, dcpl=properties)
    return layout.label(dataset, axes, unit)


@dataclass(frozen=True)
class _Rows:
    """Columns on disk, as one array with time first."""

    read: Callable[[str, int, int], Floats]
    columns: Sequence[str]
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, part: slice) -> Floats:
        start, stop, step = part.indices(len(self))
        block = np.empty((len(range(start, stop, step)), len(self.columns)))
        for index, name in enumerate(self.columns):
            block[:, index] = self.read(name, start, max(stop - start, 0))[::step]
        return block.reshape(len(block), *self.shape[1:])


class ResultWriter:
    """Fills in a file that `create_result` made, in this run or in the one that it continues."""

    def __init__(self, path: Path, problem: SmootherProblem) -> None:
        self._path, self._problem, self._require_claim = path, problem, claim_check(path)
        names = ["progress", *(f"diagnostics/{name}" for name in layout.DIAGNOSTICS)]
        for group, members in (("states", problem.model.states), ("parameters", problem.space.free)):
            names += [f"{group}/{name}/{moment}" for name in members for moment in ("mean", "sd")]
        with writing(path):
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                self._places = {name: (file[name].id.get_offset(), file[name].dtype) for name in names}
            self._raw = path.open("r+b", buffering=0)

    def close(self) -> None:
        with writing(self._path):
            self._raw.close()

    def write_filter(self, rows: FilterRows) -> None:
        for column, name in enumerate(self._problem.space.free):
            self._write(f"parameters/{name}/mean", rows.start, rows.parameter_mean[:, column])
            self._write(f"parameters/{name}/sd", rows.start, rows.parameter_sd[:, column])
        for name in layout.DIAGNOSTICS:
            self._write(f"diagnostics/{name}", rows.start, getattr(rows, name))

    def write_states(self, rows: StateRows) -> None:
        steps = self._problem.steps
        for recording in range(rows.mean.shape[1]):
            for column, name in enumerate(self._problem.model.states):
                start = (rows.first_recording + recording) * steps + rows.start
                self._write(f"states/{name}/mean", start, rows.mean[:, recording, column])
                self._write(f"states/{name}/sd", start, rows.sd[:, recording, column])

    def write_progress(self, progress: Progress) -> None:
        """Call it after the rows that it counts."""
        self._write("progress", 0, np.array(dataclasses.astuple(progress)))

    def sync(self) -> None:
        """Put the rows on disk, before a checkpoint relies on them."""
        with writing(self._path):
            os.fsync(self._raw.fileno())

    def whole_run(self) -> tuple["_Rows", "_Rows", "_Rows"]:
        """The effective sizes, the log-likelihoods and the parameters' spreads, read as they are sliced."""
        steps, spreads = self._problem.steps, [f"parameters/{name}/sd" for name in self._problem.space.free]
        return (
            _Rows(self._read, ["diagnostics/ess"], (steps,)),
            _Rows(self._read, ["diagnostics/log_likelihood"], (steps,)),
            _Rows(self._read, spreads, (steps, len(spreads))),
        )

    def record_failure(self, cause: str) -> None:
        with self._next_version() as file:
            file.attrs["failure"] = layout.storable(cause)

    def finish(self, findings: Findings) -> None:
        with self._next_version(packed=parameter_paths.are_long(self._problem)) as file:
            self._put_estimates(file, findings)
            for kind, traces in findings.predictions.items():
                group = file.create_group(kind)
                layout.put_json(group, "scores", findings.scores.get(kind))
                for index, trace in enumerate(traces):
                    layout.put_trace(group.create_group(str(index)), trace, self._problem.model)
            layout.put_json(file, "warnings", findings.warnings)
            layout.put_json(file["run"], "effort", findings.effort)
            file.create_group("timing").attrs.update(findings.timing)
            file.attrs.update(complete=np.int8(1), ranks=findings.ranks)
            file.attrs.pop("failure", None)
            del file["progress"]

    @contextlib.contextmanager
    def _next_version(self, *, packed: bool = False) -> Iterator[h5py.File]:
        """A copy of the file, which takes its place at the end of the block."""
        self.close()
        self._require_claim()
        with new_hdf5(self._path, copy=not packed) as file:
            if packed:
                with self._path.open("rb") as raw, h5py.File(raw, "r") as source:
                    for name, group in source["parameters"].items():
                        parameter_paths.pack(group, file.create_group(f"parameters/{name}"))
                    copy_rest(source, file)
            yield file
            self._require_claim()

    def _read(self, name: str, start: int, count: int) -> Floats:
        offset, kind = self._places[name]
        self._raw.seek(offset + kind.itemsize * start)
        return np.fromfile(self._raw, kind, count).astype(float, copy=False)

    def _write(self, name: str, start: int, values: NDArray[Any]) -> None:
        self._require_claim()
        offset, kind = self._places[name]
        offset += start * kind.itemsize
        rest = np.ascontiguousarray(values, kind).view(np.uint8).data
        with writing(self._path):
            while rest:
                written = os.pwrite(self._raw.fileno(), rest, offset)
                rest, offset = rest[written:], offset + written

    def _put_estimates(self, file: h5py.File, findings: Findings) -> None:
        group, free = file["estimates"], self._problem.space.free
        outcome, refinement = findings.outcome, findings.refinement
        axis = group["parameter"]
        layout.put(group, "estimate", (refinement or outcome).estimate, [axis])
        layout.put(group, "smoother", outcome.estimate, [axis])
        layout.put(group, "smoother_spread", outcome.spread, [axis])
        layout.put_json(group, "characterisation", findings.characterisation)
        if refinement is None:
            return
        ends = layout.put_axis(group, "quantile", [0.025, 0.975])
        other = layout.put_axis(group, "other_parameter", _texts(free))
        layout.put(group, "interval", refinement.interval, [axis, ends])
        layout.put(group, "correlation", refinement.correlation, [axis, other])
        for flag in ("undetermined", "on_bound"):
            layout.put(group, flag, np.isin(free, getattr(refinement, flag)), [axis])
        facts = ("accepted", "log_likelihood", "start_log_likelihoods", "dt")
        layout.put_json(group, "refinement", {name: getattr(refinement, name) for name in facts})
        layout.put_json(group, "interval_method", refinement.interval_method)
        layout.put_json(group, "rig", refinement.rig)
        model = self._problem.model
        for index, residuals in enumerate(refinement.residuals):
            by_name = dict(zip(model.observations, residuals.T, strict=True))
            stored = file.create_group(f"residuals/{index}")
            layout.put_trace(stored, Trace(self._problem.recordings[index].time, by_name), model)
            for name in by_name:
                stored[name].attrs["units"] = ""
