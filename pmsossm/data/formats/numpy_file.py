"""NumPy's .npy and .npz files. Pickled objects could run code, so they are never loaded."""

import contextlib
from typing import Any

import numpy as np

from pmsossm.data.contents import Contents, Request
from pmsossm.data.formats.arrays import contents_of
from pmsossm.data.formats.variables import variables_in, with_fields
from pmsossm.errors import InputError


def read(request: Request) -> Contents:
    tree: dict[str, Any] = {}
    pickled = []
    with request.path.open("rb") as file, contextlib.ExitStack() as stack:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        archive = stack.enter_context(np.lib.npyio.NpzFile(file, allow_pickle=False)) if is_archive else None
        for name in archive.files if archive is not None else [""]:
            try:
                array = archive[name] if archive is not None else np.lib.format.read_array(file)
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                pickled.append(name or "the array")
            else:
                tree.update(with_fields(name.replace("/", "_per_"), array))
    variables = variables_in(tree)
    refusal = f"{', '.join(pickled)}: pickled objects could run code, so they are not read; save plain arrays"
    if pickled and not variables:
        raise InputError(refusal)
    contents = contents_of("NumPy", variables, request)
    contents.warnings += [refusal] if pickled else []
    return contents
