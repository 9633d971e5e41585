"""Where islands step and points are evaluated: the only package that knows threads or devices."""

from ..evaluation.programs.keeping import Keeping
from ..problem.problem import Problem
from .cpu.backend import CpuBackend as Backend

__all__ = ["Backend", "create"]


def create(problem: Problem, threads: int, device: str, keeping: Keeping | None = None) -> Backend:
    if device == "cuda":
        from .cuda.backend import CudaBackend

        return CudaBackend(problem, threads, keeping)
    return Backend(problem, threads, keeping)
