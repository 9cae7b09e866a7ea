"""Compiled kernels, loaded into this process and bound to their arrays."""

import ctypes
import functools
import itertools
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import DTypeLike, NDArray

from pmsossm.kernels.processor import target_machine

Signature = tuple[list[tuple[str, str]], str]  # (name, kind) of each argument, and the result's kind
_RESULTS = {"int": ctypes.c_int64, "float": ctypes.c_double, "None": None}


@dataclass(frozen=True)
class Build:
    code: bytes
    signatures: dict[str, Signature]


def aligned(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line. Pages take no memory until they are written."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Library:
    def __init__(self, build: Build, prefix: str) -> None:
        self._signatures, self._prefix = build.signatures, prefix
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(build.code))
        self._engine.finalize_object()

    def __contains__(self, kernel: str) -> bool:
        return kernel in self._signatures

    def bind(self, kernel: str, /, **known: Any) -> Callable[..., Any]:
        """`kernel` with its leading arguments taken from `known`, which may hold more than it needs.

        Arrays are checked once, here. A pointer that is left to the call is passed as an address.
        """
        arguments, result = self._signatures[kernel]
        prototype = ctypes.CFUNCTYPE(_RESULTS[result], ctypes.c_void_p)
        function: Any = prototype(self._engine.get_function_address(self._prefix + kernel))
        leading = list(itertools.takewhile(lambda argument: argument[0] in known, arguments))
        function.needs = self, [known[name] for name, _ in leading]  # keeps the code and arrays in memory
        # ctypes takes long over each argument, so a kernel reads them all from one frame of 8-byte slots.
        frame, codes = (
            np.zeros(len(arguments) + 1),
            ["d" if kind == "float" else "q" for _, kind in arguments],
        )
        bound = [_converted(known[name], name, kind) for name, kind in leading]
        struct.pack_into("".join(codes[: len(bound)]), frame.data, 0, *bound)
        address = frame.ctypes.data_as(ctypes.c_void_p)
        if len(bound) == len(arguments):
            return functools.partial(function, address)
        fill, rest = struct.Struct("".join(codes[len(bound) :])).pack_into, frame.data[len(bound) :]

        def call(*values: float) -> Any:
            fill(rest, 0, *values)
            return function(address)

        return call


def _converted(value: Any, name: str, kind: str) -> float:
    if kind in ("int", "float"):
        return ctypes.c_int64(value).value if kind == "int" else float(value)
    if value.dtype != kind or not value.flags.c_contiguous:
        raise TypeError(f"{name} must be a contiguous {kind} array")
    return int(value.ctypes.data)
