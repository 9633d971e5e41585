"""Teaches Numba's CPU target to call kernels.

`register_jitable` would optimise each kernel and emit its machine code, and do so again inside every
caller. Here a kernel is only lowered, and the entry point that inlines it is optimised once. That halves
the first compilation.
"""

import functools
import inspect
from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, registry
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, type_callable

from . import random
from .phases import Kernel

# Numba widens all integer arithmetic to 64 bits, so these become single 32-bit instructions instead.
_NARROW: dict[Kernel, str] = {random.times: "mul", random.plus: "add", random.xor: "xor", random.shifted: "lshr"}


class _LinkOnly(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: ir.Module) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _lower(function: Kernel, arguments: tuple[types.Type, ...]) -> compiler.CompileResult:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
    library = _LinkOnly(target.codegen(), function.__name__)
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library=library)


def teach(function: Kernel) -> None:
    """Make a kernel callable from compiled code."""

    def typer(*arguments: types.Type) -> Signature:
        return _lower(function, tuple(map(types.unliteral, arguments))).signature

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        if function in _NARROW:
            return getattr(builder, _NARROW[function])(*values)
        lowered = _lower(function, signature.args)
        context.add_linking_libs([lowered.library])
        return context.call_internal(builder, lowered.fndesc, signature, values)
