"""Straight-line code, made by running a Python function on stand-ins for its values.

Each operation on a stand-in emits its instructions at once. That is many times quicker than numba's typing
of a long function, and Python's loops and lists unroll into values that can stay in registers.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils, typing
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pmsossm.kernels.vector.lane_type import ROUTINE_BITS, ROW_BITS, Lanes, Traced


def _callable_from_kernels(function: Callable[..., None], emit: Callable[..., None]) -> Any:
    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return typing.signature(types.none, *map(types.unliteral, arguments))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit(*(Traced(context, builder, *each) for each in zip(signature.args, values, strict=True)))
        return context.get_dummy_value()

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


class _Rows:
    """The same few lanes of every row of an array."""

    def __init__(self, array: Traced, first_lane: Any) -> None:
        self._array, bits = array, array.type.dtype.bitwidth
        self._lanes = Lanes(array.type.dtype, ROUTINE_BITS // bits)
        vector = array.context.get_value_type(self._lanes)
        self._start = array.builder.bitcast(array.builder.gep(array.value, [first_lane]), vector.as_pointer())

    def _address(self, row: int) -> Any:
        return self._array.builder.gep(self._start, [cgutils.intp_t(row * (ROW_BITS // ROUTINE_BITS))])

    def __getitem__(self, row: int) -> Traced:
        array = self._array
        return Traced(
            array.context, array.builder, self._lanes, array.builder.load(self._address(row), align=4)
        )

    def __setitem__(self, row: int, value: Traced) -> None:
        self._array.builder.store(value.value, self._address(row), align=4)


def routine(function: Callable[[Any, Any], None]) -> Any:
    """A generated routine, which reads and writes `work[row]`, and reads `draws[row]`.

    It takes as many lanes of the rows at a time as the registers can hold the values of.
    """

    def emit(work: Traced, draws: Traced) -> None:
        bits = work.type.dtype.bitwidth
        bounds = map(cgutils.intp_t, (0, ROW_BITS // bits, ROUTINE_BITS // bits))
        with cgutils.for_range_slice(work.builder, *bounds) as (lane, _):
            function(_Rows(work, lane), _Rows(draws, lane))

    return _callable_from_kernels(function, emit)
