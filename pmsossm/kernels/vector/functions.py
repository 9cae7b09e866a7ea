"""Functions that numba types and lowers, but does not optimise or turn into machine code.

`numba.njit` would do both for every small function, and again for each caller. Doing them once, for the
linked library, is several times quicker.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import codegen, compiler, registry, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


def align_stacks(module: Any) -> None:
    """Or spilled vectors straddle cache lines in three processes out of four, at up to 40% more time."""
    for function in module.functions:
        if not function.is_declaration:
            function.attributes.add("nounwind")  # llvmlite leaves out the alignment if it stands alone
            function.attributes.alignstack = 64


class _Unoptimised(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        align_stacks(module)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to `compiler.optimise`."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def lowered(function: Callable[..., Any], arguments: tuple[Any, ...], inlined: bool) -> Any:
    """numba's compile result for `function`."""
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.error_model, flags.forceinline = "numpy", inlined
    target = registry.cpu_target
    with global_compiler_lock:
        library = _Unoptimised(target.target_context.codegen(), function.__name__)
        result = compiler.compile_extra(
            target.typing_context,
            target.target_context,
            function,
            arguments,
            None,
            flags,
            {},
            library,
        )
        library.finalize()
    return result


def _callable_from_kernels(function: Callable[..., Any], inlined: bool) -> Any:
    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            plain = tuple(map(types.unliteral, arguments))
            return typing.signature(lowered(function, plain, inlined).signature.return_type, *plain)

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = lowered(function, signature.args, inlined)
        context.add_linking_libs([result.library])
        return context.call_internal_no_propagate(builder, result.fndesc, signature, values)[1]

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def inline(function: Callable[..., Any]) -> Any:
    return _callable_from_kernels(function, inlined=True)


def subroutine(function: Callable[..., Any]) -> Any:
    return _callable_from_kernels(function, inlined=False)
