"""HDF5 files: NWB, those that `simulate` writes, and any other arrangement of arrays."""

from typing import Any

import h5py
import numpy as np

from pmsossm.data.contents import Channel, Contents, Request, Trace
from pmsossm.data.formats import nwb
from pmsossm.data.formats.arrays import contents_of
from pmsossm.data.formats.clock import check_increasing
from pmsossm.data.formats.labels import SIMULATED, as_text
from pmsossm.data.formats.variables import variables_in, with_fields
from pmsossm.errors import InputError


def read(request: Request) -> Contents:
    # Shared file systems often lack locks, and every rank may open the file at once.
    with h5py.File(request.path, "r", locking=False) as file:
        if as_text(file.attrs.get("content")) == SIMULATED:
            return _simulated(file["sweeps"])
        if "complete" in file.attrs and "diagnostics" in file:
            raise InputError("this is a result of `fit`, not a recording; `pmsossm summary` reads it")
        if nwb.is_nwb(file):
            return nwb.read(file, request)
        return contents_of("HDF5", variables_in(_tree(file)), request)


def _simulated(group: h5py.Group) -> Contents:
    channels: dict[str, Channel] = {}
    for sweep in (group[str(number)] for number in range(len(group))):
        times = sweep["time"][()]
        check_increasing(times, lambda index: f"{sweep.name}/time[{index}]")  # noqa: B023
        for name, data in sweep.items():
            if data.shape != times.shape:
                raise InputError(f"{data.name} has {data.size} samples for {times.size} times")
            if name != "time":
                channel = channels.setdefault(name, Channel(name, as_text(data.attrs["units"]), []))
                channel.sweeps.append(Trace(data[()], times))
    return Contents("HDF5", list(channels.values()), is_table=True)


def _tree(file: h5py.File) -> dict[str, Any]:
    tree: dict[str, Any] = {}

    def add(path: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            tree.update(with_fields(path, node[()]))
        for name in node.attrs:
            try:
                value = node.attrs[name]
            except (OSError, TypeError):  # of a type that h5py cannot read
                continue
            if np.size(value) == 1:
                tree[f"{path}/{name}".lstrip("/")] = value

    add("", file)
    file.visititems(add)
    return tree
