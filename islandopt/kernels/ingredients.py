"""All that decides an entry point's machine code, as plain data from which its name in the cache is made.

Our own kernels are known by their files. A user's are known by their bytecode and by the values that they read, which
Numba compiles in as constants. If such a value is of a kind whose changes we could miss, nothing is cached.
"""

import contextlib
import functools
import hashlib
import linecache
import types
from pathlib import Path

import numpy as np

from ..support import sources
from .phases import KERNELS

_PACKAGE = __name__.partition(".")[0]
_LIBRARIES = ("math", "numpy")  # their versions are in the name anyway
_first_seen: dict[types.FunctionType, object] = {}  # each of the user's kernels as it was; None once it has changed


class _Unknown(Exception):
    """A value that cannot be described."""


def of(function: types.FunctionType) -> list[object] | None:
    """None if some of it cannot be known."""
    functions = [function]
    for caller in functions:
        functions += dict.fromkeys(f for f in _called(caller) if f not in functions)
    ours = [f for f in functions if is_ours(f)]
    users = [_users_kernel(f, functions) for f in functions if f not in ours]
    if None in users:
        return None
    constants = [(n, v) for f in ours for n, v in sources.references(f).items() if isinstance(v, int | float)]
    files = {*map(str, Path(__file__).parent.glob("*.py")), *(f.__code__.co_filename for f in ours)}
    return [[f.__qualname__ for f in functions], constants, sorted(map(_digest, files)), users]


def is_ours(defined: types.FunctionType | type) -> bool:
    """Whether it is from this package, and not from a user."""
    return (defined.__module__ or "").startswith(f"{_PACKAGE}.")


def _called(caller: types.FunctionType) -> list[types.FunctionType]:
    found = (value for value in sources.references(caller).values() if isinstance(value, types.FunctionType))
    return [f for f in found if (not f.__module__.startswith("numba") if is_ours(caller) else f in KERNELS)]


def _users_kernel(function: types.FunctionType, functions: list[types.FunctionType]) -> object:
    """None also if it has changed in this process, which may still hold code that was compiled from its old form."""
    if function not in KERNELS:  # Numba may compile another function in its place
        return None
    references, now = sources.references(function), None
    called = {name: f for name, f in references.items() if isinstance(f, types.FunctionType) and f in KERNELS}
    with contextlib.suppress(_Unknown):
        now = _code(function.__code__), {name: _value(v) for name, v in references.items() if name not in called}
    if now is None or _first_seen.setdefault(function, (now, called)) != (now, called):
        _first_seen[function] = None
        return None
    return now, {name: functions.index(f) for name, f in called.items()}


def _code(code: types.CodeType) -> str:
    constants = [_code(c) if isinstance(c, types.CodeType) else repr(c) for c in code.co_consts]
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_argcount
    return repr((code.co_code, code.co_exceptiontable, constants, names))


def _value(value: object) -> str:
    if value is None or type(value) in (bool, int, float, complex, str):
        return repr(value)
    if type(value) is tuple:
        return repr(list(map(_value, value)))
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        return repr((type(value), value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
    if isinstance(value, types.ModuleType):
        if value.__name__ in _LIBRARIES or f"{value.__name__}.".startswith(f"{__package__}."):
            return f"module {value.__name__}"
    elif getattr(value, "__module__", None) in _LIBRARIES and hasattr(value, "__name__"):
        return f"{value.__module__}.{value.__name__}"
    raise _Unknown


@functools.cache
def _digest(file: str) -> str:
    generated = file.startswith("<")
    return hashlib.sha256(
        "".join(linecache.getlines(file)).encode() if generated else Path(file).read_bytes()
    ).hexdigest()
