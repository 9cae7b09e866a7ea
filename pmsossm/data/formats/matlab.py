"""MATLAB files: versions 4 to 7 through scipy, and 7.3, which is HDF5, through h5py."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmsossm.data.contents import Contents, Request
from pmsossm.data.formats.arrays import contents_of
from pmsossm.data.formats.labels import as_text
from pmsossm.data.formats.variables import variables_in
from pmsossm.errors import InputError

Items = Iterator[tuple[str, Any]]
_NUMERIC = ("double", "single", "int", "uint")


def read(request: Request) -> Contents:
    with request.path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    variables = variables_in(dict(_new_file(request) if is_hdf5 else _old_file(request)))
    if not variables:
        raise InputError(
            "the file holds no array of numbers; MATLAB's tables and other objects cannot be read, "
            "so save plain arrays, structs or cells"
        )
    return contents_of("MATLAB 7.3" if is_hdf5 else "MATLAB", variables, request)


def _old_file(request: Request) -> Items:
    from scipy.io import loadmat

    for name, value in loadmat(request.path, appendmat=False).items():
        if not name.startswith("__") and name != "None":  # scipy's name for an object
            yield from _old_items(name, value)


def _old_items(path: str, value: Any) -> Items:
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield path, value
        return
    for place, element in _numbered(path, value.ravel(order="F")):
        if value.dtype.names is None:
            yield from _old_items(place, element)
        for field in value.dtype.names or ():
            yield from _old_items(f"{place}/{field}", element[field])


def _numbered(path: str, elements: np.ndarray) -> Items:
    for index, element in enumerate(elements):
        yield f"{path}/{index}" if elements.size > 1 else path, element


def _new_file(request: Request) -> Items:
    import h5py

    def items(path: str, node: Any) -> Items:
        kind = as_text(node.attrs.get("MATLAB_class", "double"))
        if isinstance(node, h5py.Group):
            for field, child in node.items() if "MATLAB_sparse" not in node.attrs else ():
                # An array of structs stores each field as references, with no class of their own.
                if getattr(child, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in child.attrs:
                    for place, reference in _numbered(path, child[()].ravel()):
                        yield from items(f"{place}/{field}", node.file[reference])
                else:
                    yield from items(f"{path}/{field}", child)
        elif node.attrs.get("MATLAB_empty"):
            return
        elif node.dtype == h5py.ref_dtype:
            for place, reference in _numbered(path, node[()].ravel()):
                yield from items(place, node.file[reference])
        elif kind == "char":
            yield path, node[()].astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        elif kind.startswith(_NUMERIC):
            yield path, node[()].T  # `axes` names them in MATLAB's order

    with h5py.File(request.path, "r", locking=False) as file:
        for name, node in file.items():
            if not name.startswith("#"):
                yield from items(name, node)
