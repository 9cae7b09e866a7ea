"""Operations that are one instruction with AVX-512, and a few portable ones on any other CPU."""

from typing import Any

from llvmlite import ir
from numba import types

from pmsossm.kernels.processor import instruction_set
from pmsossm.kernels.vector.lane_type import (
    INDEX,
    REGISTER_BITS,
    WIDE,
    Call,
    common,
    primitive,
)


def _permute(call: Call) -> Any:
    kind = "d" if call.result.scalar.bitwidth == 64 else "s"
    name = f"llvm.x86.avx512.permvar.{kind}f.512" if WIDE else "llvm.x86.avx2.permps"
    return call.intrinsic(name, call.result_type, list(call.values))


def _can_permute(lanes: Any) -> bool:
    return WIDE or (instruction_set() == "AVX2" and lanes.scalar.bitwidth == 32)


# Lane i of the result is lane order[i] of a register; `order` has integers of the register's own size.
# Where that is no single instruction, `can_permute` is false, and `permute` must not be reached.
permute = primitive(
    "permute",
    2,
    lambda values, order: values,
    lambda call: _permute(call) if _can_permute(call.result) else call.result_type(ir.Undefined),
)
can_permute = primitive(
    "can_permute", 1, lambda like: types.boolean, lambda call: call.result_type(_can_permute(call.types[0]))
)


def _scales_at_once(lanes: Any) -> bool:
    return WIDE and lanes.width * lanes.scalar.bitwidth >= REGISTER_BITS


def _within_exponents(call: Call) -> Any:
    value, builder = call.values[0], call.builder
    if not _scales_at_once(call.result):
        # At these ends the exponent field is all zeros or all ones, so the power is 0 or infinity.
        bias = 1023 if call.result.scalar.bitwidth == 64 else 127
        for sign, end in (("<", -bias), (">", bias + 1)):
            ends = value.type([end] * call.result.width)
            value = builder.select(builder.fcmp_ordered(sign, value, ends), ends, value)
    return value


def _as_exponent(call: Call) -> Any:
    whole, builder, lanes = call.values[0], call.builder, call.result
    if _scales_at_once(lanes):
        return whole
    fraction_bits = 52 if lanes.scalar.bitwidth == 64 else 23
    integers = ir.VectorType(ir.IntType(lanes.scalar.bitwidth), lanes.width)
    # Adding this leaves the number in the low bits. Those of a NaN that arithmetic made are zeros.
    shifted = builder.fadd(whole, whole.type([1.5 * 2.0**fraction_bits] * lanes.width))
    field = builder.shl(builder.bitcast(shifted, integers), integers([fraction_bits] * lanes.width))
    return builder.bitcast(field, whole.type)


def _times_power_of_two(call: Call) -> Any:
    value, exponent = call.values
    builder, bits, width = call.builder, call.result.scalar.bitwidth, call.result.width
    if _scales_at_once(call.result):
        size, halves = REGISTER_BITS // bits, []
        for start in range(0, width, size):
            lanes = ir.VectorType(INDEX, size)(list(range(start, start + size)))
            a, b = (builder.shuffle_vector(whole, whole, lanes) for whole in (value, exponent))
            name = f"llvm.x86.avx512.mask.scalef.p{'d' if bits == 64 else 's'}.512"
            halves.append(call.intrinsic(name, a.type, [a, b, a, ir.IntType(size)(-1), INDEX(4)]))
        return builder.shuffle_vector(halves[0], halves[-1], ir.VectorType(INDEX, width)(list(range(width))))
    floats, integers = value.type, ir.VectorType(ir.IntType(bits), width)
    step = builder.bitcast(exponent, integers)
    return builder.bitcast(builder.add(builder.bitcast(value, integers), step), floats)


# `times_power_of_two` takes values from 1 to 2, and `as_exponent` of whole numbers that are
# `within_exponents`. All three keep NaN.
within_exponents = primitive("within_exponents", 1, common, _within_exponents)
as_exponent = primitive("as_exponent", 1, common, _as_exponent)
times_power_of_two = primitive("times_power_of_two", 2, common, _times_power_of_two)
