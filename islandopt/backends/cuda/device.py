"""The thin layer that needs a real GPU: CuPy's arrays and the launch.

Under `NUMBA_ENABLE_CUDASIM=1` NumPy stands in for CuPy, and Numba's simulator runs the kernels.
"""

import functools
import os
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Protocol, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from ...support.errors import WorkerError

INSTALL = 'in a clone of islandopt, pip install ".[cuda12]" (or ".[cuda13]" for a CUDA 13 driver)'

# CuPy's arrays are typed as NumPy's, whose interface they have.
Arrays = TypeVar("Arrays", bound=np.ndarray | dict[str, np.ndarray])


class Launchable(Protocol):
    def __getitem__(self, grid: tuple[int | tuple[int, int], int]) -> Callable[..., None]: ...

    def specialize(self, *arguments: object) -> "Launchable": ...


def simulated() -> bool:
    return os.environ.get("NUMBA_ENABLE_CUDASIM", "0") not in ("", "0")


@functools.cache
def require() -> ModuleType:
    """The array module; or an error that says what is missing."""
    if simulated():
        return np
    try:
        import cupy
        import numba_cuda  # noqa: F401
    except ImportError as error:
        raise WorkerError(f"device='cuda' needs CuPy and numba-cuda ({error}); {INSTALL}") from None
    try:
        trouble = "" if cupy.cuda.runtime.getDeviceCount() else "no device is visible"
    except Exception as error:
        trouble = str(error)
    if trouble:
        raise WorkerError(
            f"device='cuda' found no usable NVIDIA GPU ({trouble}). Check the driver with nvidia-smi, and "
            f"{INSTALL}; or use device='cpu'"
        )
    return cupy


def free_memory() -> float:
    xp = require()
    return np.inf if xp is np else xp.cuda.runtime.memGetInfo()[0] + xp.get_default_memory_pool().free_bytes()


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An (island, row, column) array has its rows adjacent in memory, as a thread works on each row."""
    if len(shape) != 3:
        return require().zeros(shape, dtype)
    return require().zeros((shape[0], shape[2], shape[1]), dtype).transpose(0, 2, 1)


def upload(array: Arrays) -> Arrays:
    if isinstance(array, dict):  # named columns; a choice's objects stay on the host
        return cast(Arrays, {name: c if c.dtype.hasobject else upload(c) for name, c in array.items()})
    return require().array(array)


def download(array: np.ndarray) -> np.ndarray:
    return np.array(array.get() if hasattr(array, "get") else array, order="C")


def overwrite(array: np.ndarray, values: np.ndarray) -> None:
    """Copy `values` from the host into a contiguous `array`, with no launch."""
    getattr(array, "set", functools.partial(np.copyto, array))(values)


def for_kernels(argument: object) -> object:
    """With its CuPy arrays wrapped as Numba's. Numba would else do that at every launch, and wait for each."""
    if isinstance(argument, tuple):
        parts = list(map(for_kernels, argument))
        return getattr(argument, "_make", tuple)(parts)
    if type(argument).__module__.partition(".")[0] != "cupy":
        return argument
    from numba import cuda

    return cuda.as_cuda_array(argument, sync=False)


def bind(kernel: Launchable, blocks: int | tuple[int, int], threads: int, *arguments: object) -> Callable[[], None]:
    """Compile the kernel now. Launching it by the result then works out no types."""
    wrapped = tuple(map(for_kernels, arguments))
    compiled = kernel if simulated() else kernel.specialize(*wrapped)
    return lambda: _launch(compiled, blocks, threads, wrapped)


def launch(kernel: Launchable, blocks: int | tuple[int, int], threads: int, *arguments: object) -> None:
    _launch(kernel, blocks, threads, tuple(map(for_kernels, arguments)))


def _launch(kernel: Launchable, blocks: int | tuple[int, int], threads: int, arguments: tuple[object, ...]) -> None:
    """CuPy and Numba both use the default stream, so a download waits for the launches before it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*Grid size")  # few islands mean few blocks
        warnings.filterwarnings("ignore", "overflow encountered")  # the hash wraps, which the simulator reports
        kernel[blocks, threads](*arguments)
