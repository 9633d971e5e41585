"""Between the classes of `schema` and plain data."""

import dataclasses
import types
import typing
from typing import TypeVar

from ..support import Plain

Kind = TypeVar("Kind")


def pack(value: object) -> Plain:
    if dataclasses.is_dataclass(value):
        return {field.name: pack(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, list) and value and dataclasses.is_dataclass(value[0]):
        return [pack(item) for item in value]
    return value


def unpack(kind: type[Kind], content: dict[str, Plain]) -> Kind:
    """Raises `ValueError` unless `content` has the fields of `kind`, at every depth."""
    fields = typing.get_type_hints(kind)
    optional = {f.name for f in dataclasses.fields(kind) if f.default is not dataclasses.MISSING}  # type: ignore[arg-type]
    if set(content) | optional != set(fields):
        raise ValueError(f"{kind.__name__} differs from its schema in {sorted(set(content) ^ set(fields))}")
    return kind(**{name: _part(fields[name], value) for name, value in content.items()})


def _part(kind: type, value: Plain) -> Plain:
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _part(inner[0], value)
    if origin is list:
        return [_part(inner[0], item) for item in value]
    return unpack(kind, value) if dataclasses.is_dataclass(kind) else value
