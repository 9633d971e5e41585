"""A shorter way from a kernel's typed code to LLVM's, with the same result.

Numba indexes an array by copying its description to the stack, for any kind of index. Kernels do little else than index
contiguous arrays by integers, so that is written out directly here. Our own kernels also skip the passes for features
that they do not use.
"""

import operator

from llvmlite import ir
from numba import types
from numba.core import compiler, lowering
from numba.core import ir as numba_ir
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.typed_passes import NativeLowering
from numba.core.typing import Signature

from .ingredients import is_ours

_ITEMS, _DATA, _SHAPE, _STRIDES = 2, 4, 5, 6  # an array's fields; before the data are its owners and its item size
_HIGHEST_POWER = 64  # that is written out as products
_UNUSED_PASSES = (
    *("WithLifting", "InlineClosureLikes", "RewriteSemanticConstants", "DeadBranchPrune", "RewriteDynamicRaises"),
    *("MakeFunctionToJitFunction", "InlineInlinables", "FindLiterallyCalls", "LiteralUnroll", "NopythonRewrites"),
    "LiteralPropagationSubPipelinePass",
)


class _Lower(lowering.Lower):
    def _indices(self, array: numba_ir.Var, index: numba_ir.Var) -> list[tuple[ir.Value, bool]] | None:
        """Each with whether it is signed. None unless they are integers, and the array has numbers in C's order."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        plain = (
            type(kind) is types.Array and kind.layout == "C" and kind.aligned and not self.context.enable_boundscheck
        )
        plain = plain and isinstance(kind.dtype, types.Integer | types.Float) and 0 < len(kinds) <= kind.ndim
        if not (plain and all(isinstance(k, types.Integer) for k in kinds)):
            return None
        value = self.loadvar(index.name)
        values = [self.builder.extract_value(value, i) for i in range(len(kinds))] if is_tuple else [value]
        return [
            (self.context.cast(self.builder, v, k, types.intp if k.signed else types.uintp), k.signed)
            for v, k in zip(values, kinds, strict=True)
        ]

    def _address(self, array: ir.Value, ndim: int, indices: list[tuple[ir.Value, bool]]) -> ir.Value:
        builder, offset = self.builder, None
        for axis in range(ndim):
            length = builder.extract_value(array, [_SHAPE, axis])
            offset = offset and builder.mul(offset, length)
            if axis < len(indices):
                index, signed = indices[axis]
                if signed:  # it may count from the end
                    index = builder.select(
                        builder.icmp_signed("<", index, index.type(0)), builder.add(index, length), index
                    )
                offset = builder.add(offset, index) if offset else index
        return builder.gep(builder.extract_value(array, _DATA), [offset])

    def lower_getitem(
        self,
        result: types.Type,
        expression: numba_ir.Expr,
        array: numba_ir.Var,
        index: numba_ir.Var,
        signature: Signature,
    ) -> ir.Value:
        if (indices := self._indices(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        whole, ndim = self.loadvar(array.name), self.typeof(array.name).ndim
        address = self._address(whole, ndim, indices)
        if len(indices) == ndim:
            found = self.builder.load(address)
        else:
            found = self._view(whole, address, range(len(indices), ndim), signature.return_type)
        return self.context.cast(self.builder, found, signature.return_type, result)

    def _view(self, whole: ir.Value, address: ir.Value, axes: range, kind: types.Array) -> ir.Value:
        builder, view, items = self.builder, self.context.get_value_type(kind)(None), None
        for field in range(_DATA):
            view = builder.insert_value(view, builder.extract_value(whole, field), field)
        for place, axis in enumerate(axes):
            length = builder.extract_value(whole, [_SHAPE, axis])
            items = builder.mul(items, length) if items else length
            view = builder.insert_value(view, length, [_SHAPE, place])
            view = builder.insert_value(view, builder.extract_value(whole, [_STRIDES, axis]), [_STRIDES, place])
        return builder.insert_value(builder.insert_value(view, items, _ITEMS), address, _DATA)

    def lower_setitem(
        self, array: numba_ir.Var, index: numba_ir.Var, value: numba_ir.Var, signature: Signature
    ) -> None:
        kind, given, indices = self.typeof(array.name), self.typeof(value.name), self._indices(array, index)
        if indices is None or len(indices) < kind.ndim or not isinstance(given, types.Number | types.Boolean):
            super().lower_setitem(array, index, value, signature)
            return
        number = self.context.cast(self.builder, self.loadvar(value.name), given, signature.args[2])
        number = self.context.cast(self.builder, number, signature.args[2], kind.dtype)
        self.builder.store(number, self._address(self.loadvar(array.name), kind.ndim, indices))

    def lower_binop(self, result: types.Type, expression: numba_ir.Expr, operation: object) -> ir.Value:
        """`x ** 2` and the like become the products that Numba's loop would make, as that loop does not vectorise."""
        base, power = self.typeof(expression.lhs.name), self.typeof(expression.rhs.name)
        is_whole = isinstance(power, types.IntegerLiteral) and 0 < power.literal_value <= _HIGHEST_POWER
        if not (operation is operator.pow and base == types.float64 and is_whole):
            return super().lower_binop(result, expression, operation)
        product, square = self.context.get_constant(base, 1.0), self.loadvar(expression.lhs.name)
        for bit in reversed(f"{power.literal_value:b}"):
            product = self.builder.fmul(product, square) if bit == "1" else product
            square = self.builder.fmul(square, square)
        return self.context.cast(self.builder, product, base, result)

    def delvar(self, name: str) -> None:
        """Kernels count no references, so there is nothing to release."""
        if self.context.enable_nrt:
            super().delvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "islandopt_lowering"

    @property
    def lowering_class(self) -> type:
        return _Lower


class KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        ours = is_ours(self.state.func_id.func)
        passes = PassManager("nopython")
        for step, description in compiler.DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if not (ours and step.__name__ in _UNUSED_PASSES):
                passes.add_pass(_Lowering if step is NativeLowering else step, description)
        passes.finalize()
        return [passes]
