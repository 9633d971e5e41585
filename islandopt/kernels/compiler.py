"""Compiling kernels for the CPU.

The quick way, in `inlining` and `cache`, leans on Numba's private classes. On a version that has changed them, kernels
are compiled through its public interface instead: to the same results, but more slowly, and in each process anew.
"""

import contextlib
import functools
import gc
import logging
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core.typing import Signature
from numba.extending import register_jitable

from .phases import KERNELS, Kernel

log = logging.getLogger("islandopt")

Compiled = TypeVar("Compiled", bound=Kernel)

_OPTIONS = {"error_model": "numpy", "nogil": True}
_entries: dict[tuple[Kernel, tuple[numba.types.Type, ...]], Callable] = {}
_taught: set[Kernel] = set()


def entry(function: Compiled, *example: object) -> Compiled:
    """`function` compiled for arguments like `example`. The result may check no types, which makes it quick."""
    signature = tuple(numba.typeof(argument) for argument in example)
    if (function, signature) not in _entries:
        with _compiling() as quick:
            made = quick.entry(function, signature) if quick else numba.njit(signature, **_OPTIONS)(function)
            _entries[function, signature] = made
    return cast(Compiled, _entries[function, signature])


def is_wanting(function: Kernel, *example: object) -> bool:
    """Whether no process has begun to compile this entry point, and one could leave it in the cache."""
    signature = tuple(numba.typeof(argument) for argument in example)
    if (function, signature) in _entries:
        return False
    with _compiling() as quick:
        return bool(quick and quick.is_wanting(function, signature))


def c_function(function: Kernel, signature: Signature) -> Any:
    """`function` compiled so that it can be called by its `address`."""
    with _compiling() as quick:
        return quick.c_function(function, signature) if quick else numba.cfunc(signature, error_model="numpy")(function)


def cause(error: Exception) -> str:
    """The innermost complaint of Numba's, with its line. The rest repeats it for each kernel on the way."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    head, place, tail = re.split(r'(File ".*", line \d+)', text + 'File "", line 0', maxsplit=1)
    said = head.rpartition("(step: nopython frontend)")[2].partition("There are ")[0].partition("During:")[0]
    lines = tail.partition("^")[0].strip().splitlines()
    return f"{' '.join(said.split())[:400]}\n{place}: {lines[-1].strip() if lines else ''}"


@contextlib.contextmanager
def _compiling() -> Iterator[Any]:
    """Yields the quick way, if it works. Every kernel defined so far can then be called from compiled code.

    NUMBA_DISABLE_JIT is for debugging users' functions. Kernels call machine code, so they are still compiled.
    """
    with _compiler_lock():
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and looking through them takes an eighth of its time
        try:
            quick = _quick_way()
            for function in (function for function in KERNELS if function not in _taught):
                _taught.add(function)
                quick.teach(function) if quick else register_jitable(error_model="numpy")(function)
            yield quick
        finally:
            numba.config.DISABLE_JIT = disabled
            if collecting:
                gc.enable()


def _compiler_lock() -> contextlib.AbstractContextManager[object]:
    module = getattr(numba.core, "compiler_lock", None)
    return getattr(module, "global_compiler_lock", None) or contextlib.nullcontext()


@functools.cache
def _quick_way() -> Any:
    try:
        from . import cache

        cache.try_out()
    except Exception as error:
        log.warning("Numba %s has changed (%r), so kernels compile slowly and are not cached", numba.__version__, error)
        return None
    return cache
