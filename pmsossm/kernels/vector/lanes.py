"""A numba type for a short vector, with one particle to a lane.

Code on `Lanes` is vector code by construction, however large the model: nothing is left to the
auto-vectoriser. LLVM splits each vector to fit the CPU's registers, on x86 and ARM alike. A scalar
operand takes the lanes' type, so single precision is never widened by accident. No fast-math flag
is set, so NaN survives and every copy of a formula rounds alike.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Vector = Any  # a value of a `Lanes` type
ROW_BITS = 1024
_INDEX = ir.IntType(32)

inline = numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
subroutine = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Lanes(types.Type):
    def __init__(self, scalar: Any, width: int) -> None:
        self.scalar, self.width = scalar, width
        self.is_float = isinstance(scalar, types.Float)
        super().__init__(f"Lanes({scalar}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        scalar = manager.lookup(lanes.scalar).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar, lanes.width))


class _Call:
    """One call of a primitive, while it is being turned into LLVM instructions."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.values = context, builder, values
        self.types, self.result = signature.args, signature.return_type
        self.result_type = context.get_value_type(self.result)

    def scalar(self, position: int, scalar: Any) -> Any:
        return self.context.cast(self.builder, self.values[position], self.types[position], scalar)

    def vector(self, position: int, lanes: Lanes) -> Any:
        if isinstance(self.types[position], Lanes):
            return self.values[position]
        undefined = self.context.get_value_type(lanes)(None)
        first = self.builder.insert_element(undefined, self.scalar(position, lanes.scalar), _INDEX(0))
        return self.builder.shuffle_vector(first, undefined, ir.VectorType(_INDEX, lanes.width)(None))

    def vectors(self, lanes: Lanes, start: int = 0) -> list[Any]:
        return [self.vector(position, lanes) for position in range(start, len(self.values))]

    def address(self, lanes: Lanes, by_row: bool) -> Any:
        offset = self.scalar(1, types.int64)
        if by_row:
            offset = self.builder.mul(offset, offset.type(lanes.width))
        element = self.builder.gep(self.values[0], [offset])
        return self.builder.bitcast(element, self.context.get_value_type(lanes).as_pointer())

    def intrinsic(self, name: str, result: Any, operands: list[Any]) -> Any:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), operands)


def _register(key: Any, arity: int, result: Callable[..., Any], emit: Callable[[_Call], Any]) -> None:
    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b), 3: lambda a, b, c: result(a, b, c)}
    type_callable(key)(lambda context: typers[arity])

    def lower(*state: Any) -> Any:
        return emit(_Call(*state))

    if getattr(key, "__module__", "") == __name__:
        lower_builtin(key, *[types.Any] * arity)(lower)
    elif arity == 1:
        lower_builtin(key, Lanes)(lower)
    else:
        for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(key, *pair)(lower)


def _primitive(name: str, arity: int, result: Callable[..., Any], emit: Callable[[_Call], Any]) -> Any:
    def compiled_only(*operands: Any) -> Any:
        raise TypeError(f"{name} runs only in compiled code")

    compiled_only.__name__ = compiled_only.__qualname__ = name
    _register(compiled_only, arity, result, emit)
    return compiled_only


def _common(*operands: Any) -> Any:
    """The one vector type among `operands`, the rest being scalars."""
    found = {operand for operand in operands if not isinstance(operand, types.Number)}
    lanes = found.pop() if len(found) == 1 else None
    return lanes if isinstance(lanes, Lanes) else None


def _arithmetic(for_floats: str, for_integers: str) -> Callable[[_Call], Any]:
    return lambda call: getattr(call.builder, for_floats if call.result.is_float else for_integers)(
        *call.vectors(call.result)
    )


def _mask(a: Any, b: Any) -> Any:
    lanes = _common(a, b)
    return lanes and Lanes(types.boolean, lanes.width)


def _comparison(sign: str) -> Callable[[_Call], Any]:
    def emit(call: _Call) -> Any:
        lanes = _common(*call.types)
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
    _register(_key, 2, _common, _arithmetic(*_names))
_register(operator.neg, 1, _common, _arithmetic("fneg", "neg"))
for _key, _sign in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.eq: "=="}.items():
    _register(_key, 2, _mask, _comparison(_sign))


def _llvm(name: str, arity: int) -> Any:
    def emit(call: _Call) -> Any:
        suffix = f"v{call.result.width}f{call.result.scalar.bitwidth}"
        return call.intrinsic(f"llvm.{name}.{suffix}", call.result_type, call.vectors(call.result))

    return _primitive(name, arity, _common, emit)


sqrt, absolute, floor = _llvm("sqrt", 1), _llvm("fabs", 1), _llvm("floor", 1)
multiply_add = _llvm("fmuladd", 3)  # fused where the CPU can
fused_multiply_add = _llvm("fma", 3)  # one rounding, on any CPU


def _extreme(name: str, sign: str) -> Any:
    def emit(call: _Call) -> Any:
        a, b = call.vectors(call.result)
        return call.builder.select(call.builder.fcmp_ordered(sign, b, a), b, a)

    return _primitive(name, 2, _common, emit)


# Both return their first operand if either is NaN.
minimum, maximum = _extreme("minimum", "<"), _extreme("maximum", ">")
select = _primitive(
    "select",
    3,
    lambda mask, a, b: _common(a, b),
    lambda call: call.builder.select(call.values[0], *call.vectors(call.result, start=1)),
)
filled_like = _primitive("filled_like", 2, lambda like, value: like, lambda call: call.vector(1, call.result))


def _row_of(pointer: Any) -> Lanes:
    return Lanes(pointer.dtype, ROW_BITS // pointer.dtype.bitwidth)


def _loader(name: str, result: Callable[..., Lanes], by_row: bool) -> Any:
    return _primitive(
        name,
        2,
        lambda pointer, offset: result(pointer),
        lambda call: call.builder.load(call.address(call.result, by_row), align=4),
    )


def _storer(name: str, by_row: bool) -> Any:
    def emit(call: _Call) -> Any:
        call.builder.store(call.values[2], call.address(call.types[2], by_row), align=4)
        return call.context.get_dummy_value()

    return _primitive(name, 3, lambda p, offset, value: types.none if value.scalar == p.dtype else None, emit)


# `load_row` and `store_row` count in rows; the others count in elements.
load_row = _loader("load_row", _row_of, by_row=True)
load8, load16, load32 = (
    _loader(f"load{width}", lambda pointer, width=width: Lanes(pointer.dtype, width), by_row=False)
    for width in (8, 16, 32)
)
store_row, store = _storer("store_row", by_row=True), _storer("store", by_row=False)
row_width = _primitive(
    "row_width", 1, lambda pointer: types.int64, lambda call: call.result_type(_row_of(call.types[0]).width)
)
offset_by = _primitive(
    "offset_by",
    2,
    lambda pointer, offset: pointer,
    lambda call: call.builder.gep(call.values[0], [call.scalar(1, types.int64)]),
)
lane_numbers = _primitive(
    "lane_numbers",
    1,
    lambda like: Lanes(types.uint64, like.width),
    lambda call: call.result_type(list(range(call.result.width))),
)
is_single = _primitive(
    "is_single",
    1,
    lambda x: types.boolean,
    lambda call: call.result_type(call.types[0].scalar.bitwidth == 32),
)


def _convert(call: _Call) -> Any:
    source, target = call.types[0], call.result
    wider = target.scalar.bitwidth > source.scalar.bitwidth
    if source == target:
        return call.values[0]
    if source.is_float:
        instruction = "fpext" if wider else "fptrunc"
    else:
        instruction = "uitofp" if target.is_float else "zext" if wider else "trunc"
    return getattr(call.builder, instruction)(call.values[0], call.result_type)


to_double, to_single, to_uint32 = (
    _primitive(f"to_{scalar}", 1, lambda x, scalar=scalar: Lanes(scalar, x.width), _convert)
    for scalar in (types.float64, types.float32, types.uint32)
)
convert_like = _primitive("convert_like", 2, lambda x, like: Lanes(like.scalar, x.width), _convert)


def _reinterpreter(name: str, of_32_bits: Any, of_64_bits: Any) -> Any:
    return _primitive(
        name,
        1,
        lambda x: Lanes(of_32_bits if x.scalar.bitwidth == 32 else of_64_bits, x.width),
        lambda call: call.builder.bitcast(call.values[0], call.result_type),
    )


as_bits = _reinterpreter("as_bits", types.uint32, types.uint64)
as_float = _reinterpreter("as_float", types.float32, types.float64)
as_signed = _reinterpreter("as_signed", types.int32, types.int64)
add_lanes = _primitive(
    "add_lanes",
    1,
    lambda x: types.int64 if x.scalar == types.int64 else None,
    lambda call: call.intrinsic(
        f"llvm.vector.reduce.add.v{call.types[0].width}i64", call.result_type, [call.values[0]]
    ),
)


def _prefetch(call: _Call) -> Any:
    element = call.builder.gep(call.values[0], [call.scalar(1, types.int64)])
    address = call.builder.bitcast(element, cgutils.voidptr_t)
    call.intrinsic("llvm.prefetch.p0", ir.VoidType(), [address, _INDEX(0), _INDEX(2), _INDEX(1)])
    return call.context.get_dummy_value()


prefetch = _primitive("prefetch", 2, lambda pointer, offset: types.none, _prefetch)


def _power_of_two(call: _Call) -> Any:
    exponent = call.scalar(0, types.int64)
    biased = call.builder.add(exponent, exponent.type(1023))
    return call.builder.bitcast(call.builder.shl(biased, exponent.type(52)), call.result_type)


power_of_two = _primitive("power_of_two", 1, lambda exponent: types.float64, _power_of_two)
