"""A numba type for a short vector, with one particle to a lane.

Code on `Lanes` is vector code by construction, however large the model: nothing is left to the
auto-vectoriser. LLVM splits each vector to fit the CPU's registers, on x86 and ARM alike. A scalar
operand takes the lanes' type, so single precision is never widened by accident. No fast-math flag
is set, so NaN survives and every copy of a formula rounds alike.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

ROW_BITS, REGISTER_BITS = 1024, 512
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
        undefined = self.context.get_value_type(lanes)(None)
        first = self.builder.insert_element(undefined, self.scalar(position, lanes.scalar), INDEX(0))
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


def register(key: Any, arity: int, result: Callable[..., Any], emit: Callable[[Call], Any]) -> None:
    typers: dict[int, Callable[..., Any]] = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
    }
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
        raise TypeError(f"{name} runs only in compiled code")

    compiled_only.__name__ = compiled_only.__qualname__ = name
    register(compiled_only, arity, result, emit)
    return compiled_only


def common(*operands: Any) -> Any:
    """The one vector type among `operands`, the rest being scalars."""
    found = {operand for operand in operands if not isinstance(operand, types.Number)}
    lanes = found.pop() if len(found) == 1 else None
    return lanes if isinstance(lanes, Lanes) else None
