"""What the writer and the reader of a result file agree on: the version, axes, and groups of signals."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from pmsossm.arrays import Floats
from pmsossm.data.recording import Recording
from pmsossm.model.definition import Model
from pmsossm.results.records import Trace, plain

FORMAT_VERSION = 1
DIAGNOSTICS = ("ess", "log_likelihood", "resampled", "scale")
# netCDF's mark for an axis that has no values of its own.
_BARE_AXIS = "This is a netCDF dimension but not a netCDF variable."


def put(
    group: h5py.Group, name: str, values: ArrayLike, axes: Sequence[h5py.Dataset] = (), unit: str = ""
) -> h5py.Dataset:
    return label(group.create_dataset(name, data=values), axes, unit)


def label(dataset: h5py.Dataset, axes: Sequence[h5py.Dataset], unit: str) -> h5py.Dataset:
    dataset.attrs["units"] = storable(unit)
    for dimension, axis in zip(dataset.dims, axes, strict=False):
        dimension.attach_scale(axis)
    return dataset


def put_axis(group: h5py.Group, name: str, values: ArrayLike, unit: str = "") -> h5py.Dataset:
    axis = put(group, name, values, unit=unit)
    axis.make_scale(name)
    return axis


def storable(text: str) -> str:
    """HDF5 strings are UTF-8 without NUL, which a file's name need not be."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def put_json(node: h5py.HLObject, name: str, value: Any) -> None:
    node.attrs[name] = json.dumps(plain(value))


def get_json(node: h5py.HLObject, name: str, default: Any = None) -> Any:
    return json.loads(node.attrs[name]) if name in node.attrs else default


def _put_times(group: h5py.Group, time: Floats, taken: Mapping[str, Any]) -> h5py.Dataset:
    """The axis is not called "time": xarray would demand that it equal the root's."""
    name = "sample"
    while name in taken:
        name += "_"
    axis = group.create_dataset(name, time.shape, np.int8)
    axis.make_scale(f"{_BARE_AXIS}{len(time):10}")
    put(group, "time", time, [axis], "ms")
    return axis


def put_trace(group: h5py.Group, trace: Trace, model: Model) -> None:
    axis = _put_times(group, trace.time, trace.observed)
    for name, values in trace.observed.items():
        put(group, name, values, [axis], model.observations[name].unit).attrs["coordinates"] = "time"


def get_trace(group: h5py.Group, model: Model) -> Trace:
    return Trace(group["time"][()], {name: group[name][()] for name in model.observations if name in group})


def put_recording(group: h5py.Group, recording: Recording, model: Model) -> None:
    signals = recording.inputs | recording.observations
    axis = _put_times(group, recording.time, signals)
    for name, values in signals.items():
        unit = (model.inputs.get(name) or model.observations[name]).unit
        put(group, name, values, [axis], unit).attrs["coordinates"] = "time"
    group.attrs.update(source=storable(recording.source), sha256=checksum(recording))


def get_recording(group: h5py.Group, model: Model) -> Recording:
    inputs = {name: group[name][()] for name in model.inputs}
    observations = {name: group[name][()] for name in model.observations}
    return Recording(group["time"][()], inputs, observations, group.attrs["source"])


def checksum(recording: Recording) -> str:
    """SHA-256 of the times, then of each signal in order of name, as little-endian doubles."""
    signals = recording.inputs | recording.observations
    digest = hashlib.sha256()
    for values in (recording.time, *(signals[name] for name in sorted(signals))):
        digest.update(np.ascontiguousarray(values, "<f8").data)
    return digest.hexdigest()


def numbered(file: h5py.File, name: str) -> list[h5py.Group]:
    """The groups `name`/0, `name`/1 and so on."""
    return [file[f"{name}/{index}"] for index in range(len(file.get(name, ())))]
