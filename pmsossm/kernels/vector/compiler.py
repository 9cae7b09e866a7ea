"""Compile kernels with numba, and link them into one object file that needs only llvmlite to load."""

import inspect
import typing
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from pmsossm.kernels.layout import DTYPE, Precision
from pmsossm.kernels.library import Build, Signature, target_machine

_SCALARS = {"int": types.int64, "float": types.float64, "None": types.none}


def _kind(annotation: Any, precision: Precision) -> str:
    if typing.get_origin(annotation) is typing.Annotated:
        return annotation.__metadata__[0].replace("real", DTYPE[precision])
    return "None" if annotation is None else annotation.__name__


def _numba_type(kind: str) -> Any:
    return _SCALARS[kind] if kind in _SCALARS else types.CPointer(getattr(types, kind))


def compile_kernels(kernels: Sequence[Callable[..., Any]], precision: Precision, prefix: str) -> Build:
    """Object code in which each of `kernels` is the C function `prefix` + its name."""
    linked = _link(kernels, precision, prefix)
    return Build(
        target_machine().emit_object(linked), {k.__name__: _signature(k, precision) for k in kernels}
    )


def assembly(kernels: Sequence[Callable[..., Any]], precision: Precision) -> str:
    return str(target_machine().emit_assembly(_link(kernels, precision, "")))


def _signature(kernel: Callable[..., Any], precision: Precision) -> Signature:
    declared = inspect.signature(kernel)
    arguments = [(name, _kind(p.annotation, precision)) for name, p in declared.parameters.items()]
    return arguments, _kind(declared.return_annotation, precision)


def _link(kernels: Sequence[Callable[..., Any]], precision: Precision, prefix: str) -> Any:
    context = llvm.create_context()
    linked = None
    for kernel in kernels:
        arguments, result = _signature(kernel, precision)
        signature = _numba_type(result)(*(_numba_type(kind) for _, kind in arguments))
        compiled = numba.cfunc(signature, error_model="numpy")(kernel)
        module = llvm.parse_assembly(compiled.inspect_llvm(), context)
        module.get_function(compiled.native_name).name = prefix + kernel.__name__
        if linked is None:
            linked = module
        else:
            linked.link_in(module)
    assert linked is not None
    exported = {prefix + kernel.__name__ for kernel in kernels}
    for value in (*linked.functions, *linked.global_variables):
        if not value.is_declaration and value.name not in exported:
            value.linkage = "internal"
    # No kernel can raise. Once LLVM sees that, the calls into Python's error handling go.
    builder = llvm.create_pass_builder(target_machine(), llvm.create_pipeline_tuning_options(speed_level=0))
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(linked, builder)
    for function in linked.functions:
        if function.is_declaration and function.name.startswith(("numba", "Py", "NRT")):
            raise TypeError(f"a kernel needs the Python runtime, for {function.name}")
    return linked
