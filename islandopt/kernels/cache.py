"""Compiling kernels for the CPU, with a cache on disk.

Numba's own cache would not notice that a function's callees changed. Here machine code is kept under a hash of
every file, closure and type that went into it. Kernels from outside the package are not cached.
"""

import contextlib
import functools
import hashlib
import linecache
import os
import pickle
import re
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import caching, ccallback, compiler, registry, serialize, sigutils
from numba.core.base import BaseContext
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature

from ..support import files, sources
from .inlining import teach
from .phases import Kernel

Compiled = TypeVar("Compiled", bound=Kernel)

_PACKAGE = Path(__file__).parent.parent
# Without the runtime a kernel cannot allocate, and slicing an array counts no references.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_LONGEST_WAIT = 120.0  # seconds, for another process to compile the same
_entries: dict[tuple[Kernel, tuple[numba.types.Type, ...]], tuple[object, Callable]] = {}


def entry(function: Compiled, *example: object) -> Compiled:
    """`function` compiled for arguments like `example`. The result checks no types, which makes it quick."""
    signature = tuple(numba.typeof(argument) for argument in example)
    if (function, signature) not in _entries:
        with _jit_enabled():
            teach()
            dispatcher = numba.njit(function, **_OPTIONS)
            dispatcher._cache = cache = _Cache(function, signature)
            with cache.turn():
                _entries[function, signature] = dispatcher, dispatcher.compile(signature)
    return cast(Compiled, _entries[function, signature][1])


def cause(error: Exception) -> str:
    """The innermost complaint of Numba's, with its line. The rest repeats it for each kernel on the way."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    head, place, tail = re.split(r'(File ".*", line \d+)', text + 'File "", line 0', maxsplit=1)
    said = head.rpartition("(step: nopython frontend)")[2].partition("There are ")[0].partition("During:")[0]
    lines = tail.partition("^")[0].strip().splitlines()
    return f"{' '.join(said.split())[:400]}\n{place}: {lines[-1].strip() if lines else ''}"


def c_function(function: Kernel, signature: Signature) -> ccallback.CFunc:
    """`function` compiled so that it can be called by address."""
    with _jit_enabled():
        teach()
        made = ccallback.CFunc(function, sigutils.normalize_signature(signature), {}, {"error_model": "numpy"})
        made._cache = cache = _Cache(function, signature.args)
        with cache.turn():
            made.compile()
    return made


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging users' functions. Kernels call machine code, so they are still compiled."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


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
                    held.enter_context(filelock.FileLock(self._path.with_suffix(".lock"), _LONGEST_WAIT))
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
