"""Operations that are one instruction with AVX-512, and a few portable ones on any other CPU."""

import math
from typing import Any

from llvmlite import ir

from pmsossm.kernels.library import vector_bits
from pmsossm.kernels.vector.lane_type import (
    INDEX,
    REGISTER_BITS,
    Call,
    common,
    primitive,
)


def _permute(call: Call) -> Any:
    values, order = call.values
    lanes, builder = call.result, call.builder
    if vector_bits() == REGISTER_BITS:
        name = f"llvm.x86.avx512.permvar.{'d' if lanes.scalar.bitwidth == 64 else 's'}f.512"
        return call.intrinsic(name, call.result_type, [values, order])
    result = values
    for lane in map(INDEX, range(lanes.width)):
        picked = builder.extract_element(values, builder.extract_element(order, lane))
        result = builder.insert_element(result, picked, lane)
    return result


# Lane i of the result is lane order[i] of a register; `order` has integers of the register's own size.
permute = primitive("permute", 2, lambda values, order: values, _permute)


def _times_power_of_two(call: Call) -> Any:
    value, exponent = call.values
    builder, bits, width = call.builder, call.result.scalar.bitwidth, call.result.width
    if vector_bits() == REGISTER_BITS and width * bits >= REGISTER_BITS:
        size, halves = REGISTER_BITS // bits, []
        for start in range(0, width, size):
            lanes = ir.VectorType(INDEX, size)(list(range(start, start + size)))
            a, b = (builder.shuffle_vector(whole, whole, lanes) for whole in (value, exponent))
            name = f"llvm.x86.avx512.mask.scalef.p{'d' if bits == 64 else 's'}.512"
            halves.append(call.intrinsic(name, a.type, [a, b, a, ir.IntType(size)(-1), INDEX(4)]))
        return builder.shuffle_vector(halves[0], halves[-1], ir.VectorType(INDEX, width)(list(range(width))))
    # At these ends the exponent field is all zeros or all ones, so the power is 0 or infinity.
    bias, fraction_bits = (1023, 52) if bits == 64 else (127, 23)
    floats, integers = value.type, ir.VectorType(ir.IntType(bits), width)
    size = call.intrinsic(f"llvm.fabs.v{width}f{bits}", floats, [exponent])
    value = builder.select(
        builder.fcmp_ordered("==", size, floats([math.inf] * width)), floats([1.0] * width), value
    )
    for sign, end in (
        ("<", floats([-bias] * width)),
        (">", floats([bias + 1] * width)),
    ):
        exponent = builder.select(builder.fcmp_ordered(sign, exponent, end), end, exponent)
    # Adding this leaves the biased exponent in the low bits.
    shifted = builder.fadd(exponent, floats([1.5 * 2.0**fraction_bits + bias] * width))
    power = builder.shl(builder.bitcast(shifted, integers), integers([fraction_bits] * width))
    return builder.fmul(value, builder.bitcast(power, floats))


# For whole exponents. An infinite one gives 0 or infinity, even times NaN.
times_power_of_two = primitive("times_power_of_two", 2, common, _times_power_of_two)
