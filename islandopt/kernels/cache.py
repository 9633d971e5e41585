"""Compiling entry points through Numba's private classes, with a cache on disk.

Numba's own cache would not notice that a function's callees changed. Here machine code is kept under a hash of
every file, closure and type that went into it. Kernels from outside the package are not cached.
"""

import contextlib
import functools
import hashlib
import linecache
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
from numba.core import caching, ccallback, compiler, registry, serialize, sigutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from ..support import files, sources
from .inlining import EntryCompiler, teach
from .phases import Kernel

__all__ = ["c_function", "entry", "is_wanting", "teach", "try_out"]

_PACKAGE = Path(__file__).parent.parent
# Without the runtime a kernel cannot allocate, and slicing an array counts no references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_LONGEST_WAIT = 120.0  # seconds, for another process to compile the same
_TESTED = (0, 68)  # the newest Numba that the tests have run on
_owners: list[object] = []  # of the machine code


def entry(function: Kernel, signature: tuple[numba.types.Type, ...]) -> Callable:
    dispatcher = numba.njit(function, pipeline_class=EntryCompiler, **_OPTIONS)
    dispatcher._cache = cache = _Cache(function, signature)
    _owners.append(dispatcher)
    with cache.turn():
        return dispatcher.compile(signature)


def c_function(function: Kernel, signature: Signature) -> ccallback.CFunc:
    made = ccallback.CFunc(
        function, sigutils.normalize_signature(signature), {}, {"error_model": "numpy"}, EntryCompiler
    )
    made._cache = cache = _Cache(function, signature.args)
    with cache.turn():
        made.compile()
    return made


def is_wanting(function: Kernel, signature: tuple[numba.types.Type, ...]) -> bool:
    with contextlib.suppress(OSError, RuntimeError):
        if (path := _cache_file(function, signature)) and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            return os.access(path.parent, os.W_OK)
    return False


def try_out() -> None:
    """On a newer Numba, raise unless all this still works. A function is compiled and stored, or else loaded."""
    if tuple(numba.version_info[:2]) <= _TESTED:
        return
    teach(_doubled)
    signature = (numba.int64,)
    results = [entry(_trial, signature)(20), entry(_trial, signature)(20)]
    if [*results, c_function(_trial_by_address, numba.int64(*signature)).ctypes(20)] != [41, 41, 40]:
        raise ArithmeticError("a trial function gave a wrong result")


def _doubled(n: int) -> int:
    return 2 * n


def _trial(n: int) -> int:
    return _doubled(n) + 1


def _trial_by_address(n: int) -> int:
    return _doubled(n)


class _Cache(caching.NullCache):
    """One file for one function and signature."""

    def __init__(self, function: Kernel, signature: tuple[numba.types.Type, ...]) -> None:
        self._path: Path | None = None
        with contextlib.suppress(OSError, RuntimeError):  # with no home or no sources, each process compiles
            self._path = _cache_file(function, signature)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Of workers that start together on one machine, one compiles and the others then load."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError, NotImplementedError):  # a time-out too
                if self._path and not self._path.exists():
                    import filelock

                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    lock = self._path.with_suffix(".lock")
                    held.enter_context(filelock.FileLock(lock, _LONGEST_WAIT, fallback_to_soft=False))
            yield

    def load_overload(self, signature: object, context: BaseContext) -> compiler.CompileResult | None:
        with contextlib.suppress(OSError, RuntimeError, EOFError, pickle.UnpicklingError):
            if self._path:
                stored = self._path.read_bytes()
                if b"NRT_" in stored:  # only Numba's runtime needs this, which takes longer than all the rest
                    context.refresh()
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: object, compiled: compiler.CompileResult) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # with nowhere to write, each process compiles
            if self._path and not compiled.library.has_dynamic_globals:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with files.replacing(self._path) as file:
                    file.write(serialize.dumps(compiled._reduce()))


def _cache_file(function: Kernel, signature: tuple[numba.types.Type, ...]) -> Path | None:
    ingredients = _ingredients(function)
    if ingredients is None:
        return None
    kinds = [(str(kind), getattr(kind, "fields", ())) for kind in signature]
    machine = registry.cpu_target.target_context.codegen().magic_tuple(), sys.version, numba.__version__
    digest = hashlib.sha256(repr((ingredients, kinds, machine)).encode()).hexdigest()[:24]
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = os.environ.get("ISLANDOPT_CACHE_DIR") or Path(home, "islandopt")
    return Path(folder, f"{function.__name__}-{digest}.nbc")


@functools.cache
def _ingredients(function: types.FunctionType) -> list[object] | None:
    """All that decides the function's machine code; None if some of it is the user's."""
    functions, constants = [function], []
    for caller in functions:
        for name, value in sources.references(caller).items():
            if isinstance(value, types.FunctionType):
                functions += [value] * (value not in functions and not value.__module__.startswith("numba"))
            elif isinstance(value, int | float):
                constants.append((name, value))
    if not all(f.__module__.startswith(f"{_PACKAGE.name}.") for f in functions):
        return None
    names = {*map(str, Path(__file__).parent.glob("*.py")), *(f.__code__.co_filename for f in functions)}
    return [[f.__qualname__ for f in functions], constants, sorted(map(_digest, names))]


@functools.cache
def _digest(file: str) -> str:
    generated = file.startswith("<")
    return hashlib.sha256(
        "".join(linecache.getlines(file)).encode() if generated else Path(file).read_bytes()
    ).hexdigest()
