"""Compile kernels with numba, and link them into one object file that needs only llvmlite to load."""

import contextlib
import gc
import inspect
import typing
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import registry

from pmsossm.kernels.layout import DTYPE, Precision
from pmsossm.kernels.library import Build, Signature
from pmsossm.kernels.processor import target_machine
from pmsossm.kernels.vector.functions import align_stacks, lowered
from pmsossm.kernels.vector.lane_type import WIDE

_SCALARS = {"int": types.int64, "float": types.float64, "None": types.none}


def _kind(annotation: Any, precision: Precision) -> str:
    if typing.get_origin(annotation) is typing.Annotated:
        return annotation.__metadata__[0].replace("real", DTYPE[precision])
    return "None" if annotation is None else annotation.__name__


def _numba_type(kind: str) -> Any:
    return _SCALARS[kind] if kind in _SCALARS else types.CPointer(getattr(types, kind))


def compile_kernels(kernels: Sequence[Callable[..., Any]], precision: Precision, prefix: str) -> Build:
    """Object code in which each of `kernels` is the C function `prefix` + its name."""
    collecting = gc.isenabled()
    gc.disable()  # numba makes millions of objects, and searching them for cycles takes a fifth of its time
    try:
        linked = _link(kernels, precision, prefix)
    finally:
        if collecting:
            gc.enable()
    with _in_written_order():
        code = target_machine().emit_object(linked)
    return Build(code, {k.__name__: _signature(k, precision) for k in kernels})


def assembly(kernels: Sequence[Callable[..., Any]], precision: Precision) -> str:
    linked = _link(kernels, precision, "")
    with _in_written_order():
        return str(target_machine().emit_assembly(linked))


@contextlib.contextmanager
def _in_written_order() -> Iterator[None]:
    """Short of registers, LLVM's scheduler would finish one register's chain before it starts the next's.

    The CPU cannot look far enough ahead to overlap them again. The option belongs to the whole process.
    """
    llvm.set_option("", f"-enable-misched={int(WIDE)}")
    try:
        yield
    finally:
        llvm.set_option("", "-enable-misched=1")


def _signature(kernel: Callable[..., Any], precision: Precision) -> Signature:
    declared = inspect.signature(kernel)
    arguments = [(name, _kind(p.annotation, precision)) for name, p in declared.parameters.items()]
    return arguments, _kind(declared.return_annotation, precision)


def _link(kernels: Sequence[Callable[..., Any]], precision: Precision, prefix: str) -> Any:
    target = registry.cpu_target.target_context
    entries = target.create_module("entries")
    modules = []
    for kernel in kernels:
        arguments, result = _signature(kernel, precision)
        compiled = lowered(kernel, tuple(_numba_type(kind) for _, kind in arguments), True)
        _add_entry(target, entries, prefix + kernel.__name__, compiled, result)
        modules.append(compiled.library._get_module_for_linking())
    align_stacks(entries)
    linked = llvm.parse_assembly(str(entries))
    for module in modules:
        linked.link_in(module, preserve=True)
    exported = {prefix + kernel.__name__ for kernel in kernels}
    for value in (*linked.functions, *linked.global_variables):
        if not value.is_declaration and value.name not in exported:
            value.linkage = "internal"
    optimise(linked)
    for function in linked.functions:
        if function.is_declaration and function.name.startswith(("numba", "Py", "NRT")):
            raise TypeError(f"a kernel needs the Python runtime, for {function.name}")
    return linked


def _add_entry(target: Any, module: Any, name: str, compiled: Any, result: str) -> None:
    """A C function that calls `compiled` with the arguments in a frame. No kernel raises, so no status."""
    signature = compiled.signature
    returned = ir.VoidType() if result == "None" else target.get_value_type(_numba_type(result))
    slot = ir.IntType(64)
    function = ir.Function(module, ir.FunctionType(returned, [slot.as_pointer()]), name)
    builder = ir.IRBuilder(function.append_basic_block())
    arguments = [
        builder.load(builder.bitcast(builder.gep(function.args[0], [slot(index)]), kind.as_pointer()))
        for index, kind in enumerate(map(target.get_value_type, signature.args))
    ]
    _, value = target.call_internal_no_propagate(builder, compiled.fndesc, signature, arguments)
    if result == "None":
        builder.ret_void()
    else:
        builder.ret(target.cast(builder, value, signature.return_type, _numba_type(result)))


def optimise(module: Any) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.loop_interleaving, options.slp_vectorization = (
        True,
        False,
        False,
    )
    options.loop_unrolling = WIDE  # with 16 registers, unrolled loops spill
    builder = llvm.create_pass_builder(target_machine(), options)
    builder.getModulePassManager().run(module, builder)
