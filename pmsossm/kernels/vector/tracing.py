"""Straight-line code, made by running a Python function on stand-ins for its values.

Each operation on a stand-in emits its instructions at once. That is many times quicker than numba's typing
of a long function, and Python's loops and lists unroll into values that can stay in registers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, typing
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pmsossm.kernels.vector.lane_type import ROUTINE_BITS, ROW_BITS, Lanes, Traced
from pmsossm.kernels.vector.lanes import filled_like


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

    def __init__(self, array: Traced, first_lane: Any, rows: Callable[[int], Any] = cgutils.intp_t) -> None:
        self._array, self._rows, bits = array, rows, array.type.dtype.bitwidth
        self._lanes = Lanes(array.type.dtype, ROUTINE_BITS // bits)
        vector = array.context.get_value_type(self._lanes)
        self._start = array.builder.bitcast(array.builder.gep(array.value, [first_lane]), vector.as_pointer())

    def _address(self, row: int) -> Any:
        builder = self._array.builder
        return builder.gep(
            self._start, [builder.mul(self._rows(row), cgutils.intp_t(ROW_BITS // ROUTINE_BITS))]
        )

    def __getitem__(self, row: int) -> Traced:
        array = self._array
        return Traced(
            array.context, array.builder, self._lanes, array.builder.load(self._address(row), align=4)
        )

    def __setitem__(self, row: int, value: Traced) -> None:
        self._array.builder.store(value.value, self._address(row), align=4)


def _slices(work: Traced) -> Any:
    bits = work.type.dtype.bitwidth
    return cgutils.for_range_slice(
        work.builder, *map(cgutils.intp_t, (0, ROW_BITS // bits, ROUTINE_BITS // bits))
    )


def routine(function: Callable[[Any, Any], None]) -> Any:
    """A generated routine, which reads and writes `work[row]`, and reads `draws[row]`.

    It takes as many lanes of the rows at a time as the registers can hold the values of.
    """

    def emit(work: Traced, draws: Traced) -> None:
        with _slices(work) as (lane, _):
            function(_Rows(work, lane), _Rows(draws, lane))

    return _callable_from_kernels(function, emit)


class _Constants:
    """The fields of an entry, read as numbers."""

    def __init__(self, fields: list[Any], like: Traced) -> None:
        self._fields, self._like = fields, like

    def __getitem__(self, field: int) -> Traced:
        like = self._like
        number = like.builder.bitcast(self._fields[field], ir.DoubleType())
        return filled_like(like, Traced(like.context, like.builder, types.float64, number))


def looped(table: bytes, *shapes: tuple[Callable[[Any, Any, Any], None], int]) -> Any:
    """A routine that follows a table of `kernels.rerolling`. Each shape comes with its number of fields."""

    def emit(work: Traced, draws: Traced) -> None:
        builder, number = work.builder, cgutils.intp_t
        data = cgutils.global_constant(
            builder, builder.module.get_unique_name("table"), cgutils.make_bytearray(table)
        )
        data.align = 8
        first, at = builder.bitcast(data, number.as_pointer()), cgutils.alloca_once_value(builder, number(0))

        def take(count: int) -> list[Any]:
            place = builder.load(at)
            builder.store(builder.add(place, number(count)), at)
            return [builder.load(builder.gep(first, [builder.add(place, number(k))])) for k in range(count)]

        run, check, end = (builder.append_basic_block(name) for name in ("run", "check", "end"))
        builder.branch(run)
        builder.position_at_end(run)
        kind, count = take(2)
        switch = builder.switch(kind, check)
        for index, (shape, size) in enumerate(shapes):
            switch.add_case(number(index), block := builder.append_basic_block("shape"))
            builder.position_at_end(block)
            with cgutils.for_range(builder, count):
                fields = take(size)
                with _slices(work) as (lane, _):
                    rows = _Rows(work, lane, fields.__getitem__)
                    shape(rows, _Rows(draws, lane, fields.__getitem__), _Constants(fields, rows[0]))
            builder.branch(check)
        builder.position_at_end(check)
        builder.cbranch(builder.icmp_signed("<", builder.load(at), number(len(table) // 8)), run, end)
        builder.position_at_end(end)

    return _callable_from_kernels(lambda work, draws: None, emit)
