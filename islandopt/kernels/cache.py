"""Compiling entry points through Numba's private classes, with a cache on disk.

Numba's own cache would not notice that a function's callees changed. Here machine code is kept under a hash of
its `ingredients`, its types and the machine.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

import numba
import numpy as np
from numba.core import caching, ccallback, compiler, registry, serialize, sigutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

from ..support import files
from . import ingredients
from .inlining import EntryCompiler, teach
from .phases import Kernel

__all__ = ["c_function", "entry", "is_wanting", "teach", "try_out"]

# Without the runtime a kernel cannot allocate, and slicing an array counts no references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_LONGEST_WAIT = 120.0  # seconds, for another process to compile the same
_TESTED = (0, 68)  # the newest Numba that the tests have run on
_owners: list[object] = []  # of the machine code


def entry(function: Kernel, signature: tuple[numba.types.Type, ...]) -> Callable:
    cache = _Cache(function, signature)
    dispatcher = numba.njit(cache.renamed(function), pipeline_class=EntryCompiler, **_OPTIONS)
    dispatcher._cache = cache
    _owners.append(dispatcher)
    with cache.turn():
        return dispatcher.compile(signature)


def c_function(function: Kernel, signature: Signature) -> ccallback.CFunc:
    cache, options = _Cache(function, signature.args), {"error_model": "numpy"}
    made = ccallback.CFunc(cache.renamed(function), sigutils.normalize_signature(signature), {}, options, EntryCompiler)
    made._cache = cache
    with cache.turn():
        made.compile()
    return made


def is_wanting(function: Kernel, signature: tuple[numba.types.Type, ...]) -> bool:
    with contextlib.suppress(OSError, RuntimeError):
        if (path := _cache_file(function, signature)) and not path.exists():
            return not _is_begun(path) and os.access(path.parent, os.W_OK)
    return False


def _is_begun(path: Path) -> bool:
    try:
        with _lock(path, 0):
            return False
    except (OSError, NotImplementedError) as error:  # unless it is a time-out, this file system has no locks
        return isinstance(error, TimeoutError)


def _lock(path: Path, seconds: float) -> contextlib.AbstractContextManager[object]:
    """Whoever compiles the file's code holds it."""
    import filelock

    path.parent.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(path.with_suffix(".lock"), seconds, fallback_to_soft=False)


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

    def renamed(self, function: Kernel) -> Kernel:
        """Machine code is linked by name, so two versions of a user's kernel from the cache must not share one."""
        if not self._path:
            return function
        twin = types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        twin.__defaults__, twin.__qualname__ = function.__defaults__, self._path.stem.replace("-", "_")
        return twin

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Of workers that start together on one machine, one compiles and the others then load."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError, NotImplementedError):  # a time-out too
                if self._path and not self._path.exists():
                    held.enter_context(_lock(self._path, _LONGEST_WAIT))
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
    if (made_from := ingredients.of(cast(types.FunctionType, function))) is None:
        return None
    kinds = [(str(kind), getattr(kind, "fields", ())) for kind in signature]
    machine = registry.cpu_target.target_context.codegen().magic_tuple(), numba.config.BOUNDSCHECK
    versions = sys.version, numba.__version__, np.__version__
    digest = hashlib.sha256(repr((made_from, kinds, machine, versions)).encode()).hexdigest()[:24]
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = os.environ.get("ISLANDOPT_CACHE_DIR") or Path(home, "islandopt")
    return Path(folder, f"{function.__name__}-{digest}.nbc")
