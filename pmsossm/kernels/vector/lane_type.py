"""A numba type for a short vector, with one particle to a lane.

Code on `Lanes` is vector code by construction, however large the model: nothing is left to the
auto-vectoriser. LLVM splits each vector to fit the CPU's registers, on x86 and ARM alike. A scalar
operand takes the lanes' type, so single precision is never widened by accident. No fast-math flag
is set, so NaN survives and every copy of a formula rounds alike.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils, typing
from numba.extending import lower_builtin, models, register_model, type_callable

from pmsossm.kernels.processor import vector_bits

ROW_BITS = 1024
WIDE = vector_bits() == 512
# NEON has 32 registers of 128 bits, which in pairs do the work of AVX2's 16.
REGISTER_BITS = 512 if WIDE else 256
ROUTINE_BITS = ROW_BITS if WIDE else REGISTER_BITS
INDEX = ir.IntType(32)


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


class Call:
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
        return self.spread(self.values[position], self.types[position], lanes)

    def spread(self, number: Any, kind: Any, lanes: Lanes) -> Any:
        undefined = self.context.get_value_type(lanes)(None)
        number = self.context.cast(self.builder, number, kind, lanes.scalar)
        first = self.builder.insert_element(undefined, number, INDEX(0))
        return self.builder.shuffle_vector(first, undefined, ir.VectorType(INDEX, lanes.width)(None))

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


_operations: dict[Any, tuple[Callable[..., Any], Callable[[Call], Any]]] = {}


def _operator(key: Any, swapped: bool = False) -> Callable[..., Any]:
    return lambda *operands: _trace(key, operands[::-1] if swapped else operands)


class Traced:
    """A stand-in for a value, in a function that `tracing.py` runs."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.type, self.value = context, builder, kind, value

    def __bool__(self) -> bool:
        raise TypeError("traced code can branch only on constants")


for _name in ("add", "sub", "mul", "truediv", "and", "or", "xor", "lshift", "rshift"):
    setattr(Traced, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), swapped=True))
    setattr(Traced, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name in ("neg", "lt", "le", "gt", "eq"):
    setattr(Traced, f"__{_name}__", _operator(getattr(operator, _name)))
Traced.__ge__ = _operator(operator.le, swapped=True)  # type: ignore[operator]


def _trace(key: Any, operands: tuple[Any, ...]) -> Any:
    """Emit one operation. A result that is known already, such as a number of lanes, is a plain number."""
    like = next((each for each in operands if isinstance(each, Traced)), None)
    if like is None:
        raise TypeError(f"{key.__name__} runs only in compiled code")
    context, (result, emit) = like.context, _operations[key]
    kinds = [each.type if isinstance(each, Traced) else typeof(each) for each in operands]
    values = [
        each.value if isinstance(each, Traced) else context.get_constant_generic(like.builder, kind, each)
        for each, kind in zip(operands, kinds, strict=True)
    ]
    kind = result(*kinds)
    if kind is None:
        raise TypeError(f"{key.__name__} does not take {kinds}")
    value = emit(Call(context, like.builder, typing.signature(kind, *kinds), values))
    if isinstance(value, ir.Constant) and isinstance(kind, types.Integer | types.Boolean):
        return value.constant
    return Traced(context, like.builder, kind, value)


def register(key: Any, arity: int, result: Callable[..., Any], emit: Callable[[Call], Any]) -> None:
    typers: dict[int, Callable[..., Any]] = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
    }
    _operations[key] = result, emit
    type_callable(key)(lambda context: typers[arity])

    def lower(*state: Any) -> Any:
        return emit(Call(*state))

    if getattr(key, "__module__", "") == __name__:  # a primitive, not an operator
        lower_builtin(key, *[types.Any] * arity)(lower)
    elif arity == 1:
        lower_builtin(key, Lanes)(lower)
    else:
        for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(key, *pair)(lower)


def primitive(name: str, arity: int, result: Callable[..., Any], emit: Callable[[Call], Any]) -> Any:
    def compiled_only(*operands: Any) -> Any:
        return _trace(compiled_only, operands)

    compiled_only.__name__ = compiled_only.__qualname__ = name
    register(compiled_only, arity, result, emit)
    return compiled_only


def common(*operands: Any) -> Any:
    """The one vector type among `operands`, the rest being scalars."""
    found = {operand for operand in operands if not isinstance(operand, types.Number)}
    lanes = found.pop() if len(found) == 1 else None
    return lanes if isinstance(lanes, Lanes) else None
