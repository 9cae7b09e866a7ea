"""Writing recordings that `load_recordings` reads back to the same bits."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pmsossm.arrays import Floats
from pmsossm.data.formats.labels import SIMULATED, split_label
from pmsossm.data.recording import Recording
from pmsossm.errors import InputError
from pmsossm.model.definition import Model

_ROWS_AT_ONCE = 65_536


def write_recordings(
    path: Path,
    recordings: Sequence[Recording],
    model: Model,
    true_states: Sequence[Mapping[str, Floats]] = (),
    true_parameters: Mapping[str, float] | None = None,
) -> None:
    """Write a .csv table, or an .h5 file that also holds the truth. The file appears whole or not at all."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".h5", ".hdf5"):
        raise InputError(f"{path}: recordings are written as .csv or .h5")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        try:
            if suffix == ".csv":
                _write_table(partial, recordings, model)
            else:
                _write_hdf5(partial, recordings, model, true_states, true_parameters or {})
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"{path}: cannot write the file: {cause}") from None


def read_true_parameters(path: Path) -> dict[str, float]:
    """The parameters that made a simulated HDF5 file. Empty for any other file."""
    if path.suffix.lower() not in (".h5", ".hdf5"):
        return {}
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("content")) != SIMULATED:
                return {}
            return {name: float(value[()]) for name, value in file["true_parameters"].items()}
    except (OSError, KeyError):
        return {}


def _units(model: Model) -> dict[str, str]:
    return {name: each.unit for group in (model.inputs, model.observations) for name, each in group.items()}


def _write_table(path: Path, recordings: Sequence[Recording], model: Model) -> None:
    units, several = _units(model), len(recordings) > 1
    header = ["time (ms)", *(_heading(name, unit) for name, unit in units.items())]
    if several:
        header.insert(0, next(name for name in ("sweep", "sweep number") if name not in units))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_quoted, header)) + "\n")
        for sweep, recording in enumerate(recordings):
            signals = recording.inputs | recording.observations
            columns = [recording.time, *(signals[name] for name in units)]
            prefix = f"{sweep}," if several else ""
            for first in range(0, recording.time.size, _ROWS_AT_ONCE):
                cells = [map(repr, column[first : first + _ROWS_AT_ONCE].tolist()) for column in columns]
                file.write("".join(f"{prefix}{','.join(row)}\n" for row in zip(*cells, strict=True)))


def _heading(name: str, unit: str) -> str:
    """Empty brackets keep the end of a name such as `lag_ms` from being read as its unit."""
    return f"{name} ({unit})" if unit or split_label(name)[1] else name


def _quoted(cell: str) -> str:
    cell = " ".join(cell.split())
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set(',;"') else cell


def _write_hdf5(
    path: Path,
    recordings: Sequence[Recording],
    model: Model,
    true_states: Sequence[Mapping[str, Floats]],
    true_parameters: Mapping[str, float],
) -> None:
    import h5py

    def store(group: h5py.Group, name: str, values: Floats | float, unit: str) -> None:
        group.create_dataset(name, data=np.asarray(values, dtype=np.float64)).attrs["units"] = unit

    with h5py.File(path, "w", locking=False, track_order=True) as file:
        file.attrs.update(content=SIMULATED, format_version=1, model=model.text)
        for sweep, recording in enumerate(recordings):
            group = file.create_group(f"sweeps/{sweep}", track_order=True)
            store(group, "time", recording.time, "ms")
            signals = recording.inputs | recording.observations
            for name, unit in _units(model).items():
                store(group, name, signals[name], unit)
        for sweep, states in enumerate(true_states):
            group = file.create_group(f"true_states/{sweep}", track_order=True)
            for name, values in states.items():
                store(group, name, values, model.states[name].unit)
        group = file.create_group("true_parameters", track_order=True)
        for name, value in true_parameters.items():
            store(group, name, value, model.parameters[name].unit)
