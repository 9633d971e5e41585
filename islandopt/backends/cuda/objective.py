"""A compiled objective as a device function."""

import functools
from collections.abc import Callable

import numpy as np
from numba import cuda
from numba.core.errors import NumbaError

from ...kernels.phases import KERNELS
from ...kernels.records import Scores
from ...problem import formulas
from ...problem.formulas import moved
from ...problem.problem import Problem
from ...support.errors import UsageError
from . import device
from .kernels import MOST_THREADS, DeviceObjective, batch_kernel, guarded, jit


def fuses(problem: Problem) -> bool:
    """Whether the objective compiles into the kernels. If not it has to be batched, and gets CuPy arrays."""
    compilable = problem.compilable and problem.space.plain and problem.objectives == 1 and not problem.constraints
    if problem.timeout or not (compilable or problem.batched):
        raise UsageError(
            "device='cuda' needs an objective that runs on the GPU: a built-in or numba.njit function without "
            "constraints, named variables or log scales, or batched=True with one that takes CuPy arrays; "
            "and no eval_timeout"
        )
    return compilable


def device_objective(problem: Problem) -> tuple[DeviceObjective, tuple]:
    """The device function, and the further arguments that it takes. A batched objective has a stand-in."""
    fun, nothing = problem.fun, (device.zeros((1,), float),)
    if not fuses(problem):
        return _device_function(formulas.sphere, False), nothing
    if isinstance(fun, formulas.Formula):
        return _device_function(fun.formula, False), (device.upload(fun.data),) if len(fun.data) else nothing
    arguments = tuple(device.upload(a) if isinstance(a, np.ndarray) else a for a in problem.args)
    return _device_function(fun, bool(arguments)), arguments or nothing


@functools.lru_cache(maxsize=32)
def _device_function(given: Callable[..., float], has_arguments: bool) -> DeviceObjective:
    function = given if given in KERNELS else jit(vars(given)["py_func"], on_device=True)

    def of_formula(x: np.ndarray, spare: np.ndarray, extra: tuple) -> float:
        if len(extra[0]) < 2:
            return function(x)
        return moved(x, extra[0], spare) + function(spare)

    def with_arguments(x: np.ndarray, spare: np.ndarray, extra: tuple) -> float:
        return function(x, *extra)

    def plain(x: np.ndarray, spare: np.ndarray, extra: tuple) -> float:
        return function(x)

    return guarded(jit(of_formula if given in KERNELS else with_arguments if has_arguments else plain, on_device=True))


def on_device(problem: Problem) -> Callable[[np.ndarray], Scores]:
    """Values from the device for points from the host: migrants, and the trials of algorithms that step on the CPU.

    They end before the first point at which the objective raises.
    """
    objective, extra = device_objective(problem)
    kernel = batch_kernel(objective)

    def evaluate(x: np.ndarray) -> Scores:
        rows = max(len(x), 1)
        points, spare = (device.zeros((1, rows, x.shape[1]), problem.space.dtype)[0] for _ in range(2))
        points[: len(x)], values = device.upload(x), device.zeros((rows, 2), float)[: len(x)]
        device.launch(kernel, -(-rows // MOST_THREADS), min(rows, MOST_THREADS), points, spare, values, extra)
        found = device.download(values)
        return Scores(found[: np.append(found[:, 0], 1).argmax()])

    refusals = NumbaError, NotImplementedError, *(() if device.simulated() else (cuda.core.errors.NumbaError,))
    try:
        evaluate(np.empty((0, problem.space.dim)))
    except refusals as error:
        raise UsageError(
            "the objective does not compile for CUDA, where it can use loops, scalars and math, but make no arrays. "
            f"Rewrite it so, or give batched=True and a CuPy function.\n{error}"
        ) from error
    return evaluate
