"""This core's top speed. The probe is written in LLVM's own language, so it needs no numba and no cache."""

import statistics
import timeit

import llvmlite.binding as llvm

from pmsossm.kernels.layout import BLOCK, Precision
from pmsossm.kernels.library import Build, Library
from pmsossm.kernels.processor import target_machine, vector_bits

_SUMS, _TURNS = 12, 20_000  # enough independent sums to fill every unit, and few enough for the registers


def multiply_add_seconds(precision: Precision) -> float:
    """For one lane."""
    lanes = BLOCK[precision] * vector_bits() // 1024
    scalar, bits = ("double", 64) if precision == "double" else ("float", 32)
    vector, fma = f"<{lanes} x {scalar}>", f"@llvm.fmuladd.v{lanes}f{bits}"

    def each(line: str) -> str:
        return "\n".join(line.replace("#", str(index)) for index in range(_SUMS))

    source = f"""
        declare {vector} {fma}({vector}, {vector}, {vector})
        @zeros = internal global {vector} zeroinitializer
        define void @peak(ptr %frame) {{
        start:
            {each(f"%first# = load volatile {vector}, ptr @zeros")}
            br label %loop
        loop:
            %turn = phi i64 [{_TURNS}, %start], [%left, %loop]
            {each(f"%sum# = phi {vector} [%first#, %start], [%next#, %loop]")}
            {each(f"%next# = call {vector} {fma}({vector} %first0, {vector} %first0, {vector} %sum#)")}
            %left = sub i64 %turn, 1
            %more = icmp ne i64 %left, 0
            br i1 %more, label %loop, label %end
        end:
            {each(f"store volatile {vector} %next#, ptr @zeros")}
            ret void
        }}
    """
    machine, module = target_machine(), llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    probe = Library(Build(machine.emit_object(module), {"peak": ([], "None")}), "").bind("peak")
    return statistics.median(timeit.repeat(probe, number=1, repeat=50)) / (_TURNS * _SUMS * lanes)
