"""The operations on `Lanes` that are the same LLVM instructions on every CPU."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from pmsossm.kernels.vector.lane_type import (
    INDEX,
    REGISTER_BITS,
    ROW_BITS,
    WIDE,
    Call,
    Lanes,
    common,
    primitive,
    register,
)

Vector = Any  # a value of a `Lanes` type


def _arithmetic(for_floats: str, for_integers: str) -> Callable[[Call], Any]:
    return lambda call: getattr(call.builder, for_floats if call.result.is_float else for_integers)(
        *call.vectors(call.result)
    )


def _mask(a: Any, b: Any) -> Any:
    lanes = common(a, b)
    return lanes and Lanes(types.boolean, lanes.width)


def _comparison(sign: str) -> Callable[[Call], Any]:
    def emit(call: Call) -> Any:
        lanes = common(*call.types)
        compare = call.builder.fcmp_ordered if lanes.is_float else call.builder.icmp_unsigned
        return compare(sign, *call.vectors(lanes))

    return emit


for _key, _names in {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.truediv: ("fdiv", "udiv"),
    operator.and_: ("and_", "and_"),
    operator.or_: ("or_", "or_"),
    operator.xor: ("xor", "xor"),
    operator.lshift: ("shl", "shl"),
    operator.rshift: ("lshr", "lshr"),
}.items():
    register(_key, 2, common, _arithmetic(*_names))
register(operator.neg, 1, common, _arithmetic("fneg", "neg"))
for _key, _sign in {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.eq: "==",
}.items():
    register(_key, 2, _mask, _comparison(_sign))


def _llvm(name: str, arity: int) -> Any:
    def emit(call: Call) -> Any:
        suffix = f"v{call.result.width}f{call.result.scalar.bitwidth}"
        return call.intrinsic(f"llvm.{name}.{suffix}", call.result_type, call.vectors(call.result))

    return primitive(name, arity, common, emit)


sqrt, absolute, floor = _llvm("sqrt", 1), _llvm("fabs", 1), _llvm("floor", 1)
multiply_add = _llvm("fmuladd", 3)  # fused where the CPU can
fused_multiply_add = _llvm("fma", 3)  # one rounding, on any CPU


def _horner(call: Call) -> Any:
    lanes, x = call.result, call.values[0]
    total, *rest = (
        call.spread(each, types.float64, lanes) for each in cgutils.unpack_tuple(call.builder, call.values[1])
    )
    for coefficient in rest:
        name = f"llvm.fmuladd.v{lanes.width}f{lanes.scalar.bitwidth}"
        total = call.intrinsic(name, call.result_type, [total, x, coefficient])
    return total


polynomial = primitive("polynomial", 2, lambda x, coefficients: x, _horner)  # the highest power first


def _extreme(name: str, sign: str) -> Any:
    def emit(call: Call) -> Any:
        a, b = call.vectors(call.result)
        return call.builder.select(call.builder.fcmp_ordered(sign, b, a), b, a)

    return primitive(name, 2, common, emit)


# Both return their first operand if either is NaN.
minimum, maximum = _extreme("minimum", "<"), _extreme("maximum", ">")
select = primitive(
    "select",
    3,
    lambda mask, a, b: common(a, b),
    lambda call: call.builder.select(call.values[0], *call.vectors(call.result, start=1)),
)
filled_like = primitive("filled_like", 2, lambda like, value: like, lambda call: call.vector(1, call.result))


def _row_of(pointer: Any) -> Lanes:
    return Lanes(pointer.dtype, ROW_BITS // pointer.dtype.bitwidth)


def _loader(name: str, result: Callable[..., Lanes], by_row: bool) -> Any:
    return primitive(
        name,
        2,
        lambda pointer, offset: result(pointer),
        lambda call: call.builder.load(call.address(call.result, by_row), align=4),
    )


def _storer(name: str, by_row: bool) -> Any:
    def emit(call: Call) -> Any:
        call.builder.store(call.values[2], call.address(call.types[2], by_row), align=4)
        return call.context.get_dummy_value()

    return primitive(
        name,
        3,
        lambda p, offset, value: types.none if value.scalar == p.dtype else None,
        emit,
    )


# `load_row` and `store_row` count in rows; the others count in elements.
load_row = _loader("load_row", _row_of, by_row=True)
load8, load16, load32 = (
    _loader(
        f"load{width}",
        lambda pointer, width=width: Lanes(pointer.dtype, width),
        by_row=False,
    )
    for width in (8, 16, 32)
)
load_register = _loader(
    "load_register",
    lambda pointer: Lanes(pointer.dtype, REGISTER_BITS // pointer.dtype.bitwidth),
    by_row=False,
)
# As many lanes of a row as a short loop should take in a turn. Only the result's type means anything.
slice_of = primitive(
    "slice_of",
    1,
    lambda row: Lanes(types.float32, row.width if WIDE else 16),
    lambda call: call.result_type(None),
)


def _half_of(whole: Lanes) -> Lanes:
    return Lanes(whole.scalar, whole.width // 2)


def _shuffled(call: Call, start: int) -> Any:
    lanes = ir.VectorType(INDEX, call.result.width)(list(range(start, start + call.result.width)))
    return call.builder.shuffle_vector(call.values[0], call.values[-1], lanes)


joined = primitive("joined", 2, lambda a, b: Lanes(a.scalar, 2 * a.width), lambda call: _shuffled(call, 0))
lower_half = primitive("lower_half", 1, _half_of, lambda call: _shuffled(call, 0))
upper_half = primitive("upper_half", 1, _half_of, lambda call: _shuffled(call, call.result.width))


def _transpose_eight(call: Call) -> Any:
    builder, width = call.builder, _row_of(call.types[0]).width
    eight = ir.VectorType(call.values[0].type.pointee, 8).as_pointer()
    target, source = (
        [builder.bitcast(builder.gep(start, [INDEX(row * width)]), eight) for row in range(8)]
        for start in call.values
    )
    rows = [builder.load(each, align=4) for each in source]
    for bit in (1, 2, 4):  # exchange this bit of the row's number with the column's
        picks = [[(lane & ~bit | own) + 8 * bool(lane & bit) for lane in range(8)] for own in (0, bit)]
        rows = [
            builder.shuffle_vector(
                rows[k & ~bit], rows[k | bit], ir.VectorType(INDEX, 8)(picks[bool(k & bit)])
            )
            for k in range(8)
        ]
    for row, place in zip(rows, target, strict=True):
        builder.store(row, place, align=4)
    return call.context.get_dummy_value()


# Eight numbers of each of eight rows, from the second pointer to the first.
transpose_eight = primitive("transpose_eight", 2, lambda target, source: types.none, _transpose_eight)


def _gather(call: Call) -> Any:
    builder, result = call.builder, call.result_type(None)
    for lane in map(INDEX, range(call.result.width)):
        element = builder.gep(call.values[0], [builder.extract_element(call.values[1], lane)])
        result = builder.insert_element(result, builder.load(element), lane)
    return result


gather = primitive("gather", 2, lambda pointer, offsets: Lanes(pointer.dtype, offsets.width), _gather)
load_like = primitive(
    "load_like",
    3,
    lambda pointer, offset, like: Lanes(pointer.dtype, like.width),
    lambda call: call.builder.load(call.address(call.result, False), align=4),
)
lane_count = primitive(
    "lane_count",
    1,
    lambda x: types.int64,
    lambda call: call.result_type(call.types[0].width),
)
as_singles = primitive(
    "as_singles",
    1,
    lambda pointer: types.CPointer(types.float32),
    lambda call: call.builder.bitcast(call.values[0], call.result_type),
)
store_row, store = _storer("store_row", by_row=True), _storer("store", by_row=False)
row_width = primitive(
    "row_width",
    1,
    lambda pointer: types.int64,
    lambda call: call.result_type(_row_of(call.types[0]).width),
)
offset_by = primitive(
    "offset_by",
    2,
    lambda pointer, offset: pointer,
    lambda call: call.builder.gep(call.values[0], [call.scalar(1, types.int64)]),
)
lane_numbers = primitive(
    "lane_numbers",
    1,
    lambda like: Lanes(types.uint64, like.width),
    lambda call: call.result_type(list(range(call.result.width))),
)
is_single = primitive(
    "is_single",
    1,
    lambda x: types.boolean,
    lambda call: call.result_type(call.types[0].scalar.bitwidth == 32),
)


def _convert(call: Call) -> Any:
    source, target = call.types[0], call.result
    wider = target.scalar.bitwidth > source.scalar.bitwidth
    if source == target:
        return call.values[0]
    if source.is_float:
        instruction = "fpext" if wider else "fptrunc"
    elif target.is_float and source.scalar.signed:
        instruction = "sitofp"
    else:
        instruction = "uitofp" if target.is_float else "zext" if wider else "trunc"
    return getattr(call.builder, instruction)(call.values[0], call.result_type)


to_double, to_single, to_uint32 = (
    primitive(f"to_{scalar}", 1, lambda x, scalar=scalar: Lanes(scalar, x.width), _convert)
    for scalar in (types.float64, types.float32, types.uint32)
)
convert_like = primitive("convert_like", 2, lambda x, like: Lanes(like.scalar, x.width), _convert)


def _reinterpreter(name: str, of_32_bits: Any, of_64_bits: Any) -> Any:
    return primitive(
        name,
        1,
        lambda x: Lanes(of_32_bits if x.scalar.bitwidth == 32 else of_64_bits, x.width),
        lambda call: call.builder.bitcast(call.values[0], call.result_type),
    )


as_bits = _reinterpreter("as_bits", types.uint32, types.uint64)
as_float = _reinterpreter("as_float", types.float32, types.float64)
as_signed = _reinterpreter("as_signed", types.int32, types.int64)


def _add_lanes(call: Call) -> Any:
    lanes = call.types[0]
    name = f"llvm.vector.reduce.add.v{lanes.width}i{lanes.scalar.bitwidth}"
    return call.intrinsic(name, call.result_type, [call.values[0]])


def _running_maximum(call: Call) -> Any:
    values, builder, width = call.values[0], call.builder, call.result.width
    for power in range(width.bit_length() - 1):
        lanes = ir.VectorType(INDEX, width)([max(lane - 2**power, 0) for lane in range(width)])
        earlier = builder.shuffle_vector(values, values, lanes)
        values = builder.select(builder.icmp_signed(">", earlier, values), earlier, values)
    return values


running_maximum = primitive("running_maximum", 1, lambda x: None if x.is_float else x, _running_maximum)
add_lanes = primitive("add_lanes", 1, lambda x: None if x.is_float else x.scalar, _add_lanes)
largest_lane = primitive(
    "largest_lane",
    1,
    lambda x: types.float64,
    lambda call: call.intrinsic(
        f"llvm.vector.reduce.fmax.v{call.types[0].width}f64",
        call.result_type,
        [call.values[0]],
    ),
)
mask_bits = primitive(
    "mask_bits",
    1,
    lambda mask: types.int64,
    lambda call: call.builder.zext(
        call.builder.bitcast(call.values[0], ir.IntType(call.types[0].width)),
        call.result_type,
    ),
)


def _bit_counter(name: str) -> Any:
    return primitive(
        name,
        1,
        lambda bits: types.int64,
        lambda call: getattr(call.builder, name)(call.values[0], cgutils.true_bit),
    )


lowest_bit, leading_zeros = _bit_counter("cttz"), _bit_counter("ctlz")


def _prefetcher(name: str, locality: int) -> Any:
    def emit(call: Call) -> Any:
        element = call.builder.gep(call.values[0], [call.scalar(1, types.int64)])
        address = call.builder.bitcast(element, cgutils.voidptr_t)
        call.intrinsic("llvm.prefetch.p0", ir.VoidType(), [address, INDEX(0), INDEX(locality), INDEX(1)])
        return call.context.get_dummy_value()

    return primitive(name, 2, lambda pointer, offset: types.none, emit)


# Into the first-level cache, and into the second. Any address will do.
prefetch, prefetch_far = _prefetcher("prefetch", 3), _prefetcher("prefetch_far", 2)


def _power_of_two(call: Call) -> Any:
    exponent = call.scalar(0, types.int64)
    biased = call.builder.add(exponent, exponent.type(1023))
    return call.builder.bitcast(call.builder.shl(biased, exponent.type(52)), call.result_type)


power_of_two = primitive("power_of_two", 1, lambda exponent: types.float64, _power_of_two)
