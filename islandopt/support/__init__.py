"""Small parts that every layer uses. None of them knows of islands."""

from typing import Any, TypeAlias

Plain: TypeAlias = Any  # data of a shape that the user chose; see `plain`
