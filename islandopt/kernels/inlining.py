"""Teaches Numba's CPU target to call kernels.

`register_jitable` would optimise each kernel and emit its machine code, and do so again inside every
caller. Here a kernel is only lowered, and the entry point that inlines it is optimised once. That halves
the first compilation.
"""

import functools
import graphlib
import inspect
from collections.abc import Sequence

from llvmlite import binding, ir
from numba import types
from numba.core import codegen, compiler, config, registry
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, type_callable

from . import random
from .lowering import KernelCompiler
from .phases import Kernel
from .references import pass_on, passed

# Numba widens all integer arithmetic to 64 bits, so these become single 32-bit instructions instead.
_NARROW: dict[Kernel, str] = {random.times: "mul", random.plus: "add", random.xor: "xor", random.shifted: "lshr"}


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: ir.Module) -> None:
        module.data_layout = self._codegen._data_layout


class _Unlinked(_Library):
    """Of a kernel. It only notes the libraries that it calls."""

    def finalize(self) -> None:
        self._finalized = True


class _Linked(_Library):
    """Of an entry point, which takes in each kernel once, and is optimised in one pass."""

    _linking_libraries: list[codegen.CodeLibrary]

    def finalize(self) -> None:
        needed = list(dict.fromkeys(self._linking_libraries))
        for library in needed:
            called = library._linking_libraries if isinstance(library, _Unlinked) else ()
            needed += [other for other in dict.fromkeys(called) if other not in needed]
        self._linking_libraries = _callers_first(needed)
        super().finalize()

    def _optimize_final_module(self) -> None:
        if not hasattr(self._codegen, "_pass_builder"):  # before Numba 0.62
            return super()._optimize_final_module()
        # Unrolled copies of loops would take over half of LLVM's time. Most kernels are as quick without them.
        tuning = binding.create_pipeline_tuning_options(int(config.OPT))
        tuning.loop_vectorization, tuning.slp_vectorization = bool(config.LOOP_VECTORIZE), False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def _callers_first(libraries: list[codegen.CodeLibrary]) -> list[codegen.CodeLibrary]:
    """The linker drops a function that nothing calls yet."""
    calls = {library: library._linking_libraries if isinstance(library, _Unlinked) else () for library in libraries}
    return [*graphlib.TopologicalSorter(calls).static_order()][::-1]


class EntryCompiler(KernelCompiler):
    def compile_extra(self, function: Kernel) -> compiler.CompileResult:
        self.state.library = _Linked(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


@functools.cache
def _lower(function: Kernel, arguments: tuple[types.Type, ...]) -> compiler.CompileResult:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.nrt, flags.error_model = False, "numpy"
    typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
    library = _Unlinked(target.codegen(), function.__name__)
    return compiler.compile_extra(
        typing, target, function, arguments, None, flags, {}, library=library, pipeline_class=KernelCompiler
    )


def teach(function: Kernel) -> None:
    """Make a kernel callable from compiled code."""

    def typer(*arguments: types.Type) -> Signature:
        given = tuple(map(types.unliteral, arguments))
        return passed(_lower(function, tuple(map(passed, given))).signature.return_type)(*given)

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        if function in _NARROW:
            return getattr(builder, _NARROW[function])(*values)
        lowered = _lower(function, tuple(map(passed, signature.args)))
        context.add_linking_libs([lowered.library])
        values = [pass_on(builder, kind, value) for kind, value in zip(signature.args, values, strict=True)]
        returned = context.call_internal(builder, lowered.fndesc, lowered.signature, values)
        return pass_on(builder, lowered.signature.return_type, returned)
