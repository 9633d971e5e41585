"""Large named tuples, such as an island's `State`, passed between kernels by address.

Numba passes a tuple field by field, and copies all of it wherever it is named. With thirty arrays that is hundreds of
instructions a line, which the optimiser takes seconds to remove again. An address takes none, and once the kernels are
inlined the machine code is the same.
"""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

_LARGE = 4  # arrays in a tuple


class Reference(types.Type):
    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target}, {target.fields})")

    @property
    def key(self) -> object:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return "Reference", (self._code,)


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: models.DataModel, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> types.Type | None:
        return kind.target[kind.target.fields.index(name)] if name in kind.target.fields else None


@lower_getattr_generic(Reference)
def _field(context: BaseContext, builder: ir.IRBuilder, kind: Reference, address: ir.Value, name: str) -> ir.Value:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name)))


def passed(kind: types.Type) -> types.Type:
    """The type that a value of this type has in a kernel that is given it, or that gets it back."""
    is_large = isinstance(kind, types.BaseNamedTuple) and sum(isinstance(k, types.Array) for k in kind) >= _LARGE
    return Reference(kind) if is_large else kind


def pass_on(builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> ir.Value:
    """`value` as one of the type `passed(kind)`. It lasts until this place in the code is reached again."""
    if passed(kind) is kind:
        return value
    with builder.goto_entry_block():
        address = builder.alloca(value.type)
    builder.store(value, address)
    return address
