"""Where islands live: in this process, or in Ray actors. Only the second imports Ray."""

import contextlib

from ..algorithms.base import KernelAlgorithm
from ..backends.cpu import ahead
from ..islands.plan import Plan
from ..support import machine
from .base import Executor, Losses, Placement
from .local import LocalExecutor

__all__ = ["Executor", "Losses", "Placement", "compiling_ahead", "create"]


def create(plan: Plan, placement: Placement, losses: Losses) -> Executor:
    """The executor adds to `losses` as they happen."""
    if not placement.uses_ray:
        return LocalExecutor(plan)
    from .ray.executor import RayExecutor

    return RayExecutor(plan, placement, losses)


def compiling_ahead(plan: Plan, placement: Placement) -> contextlib.AbstractContextManager[None]:
    """For a run on this machine's CPUs. Until Ray has started, they are all idle."""
    here, own = placement.address is None and plan.device == "cpu", int(not placement.uses_ray)
    islands = list(zip(plan.algorithms, plan.populations, strict=True))
    now = [islands[i] for i in plan.stage.live]
    spared = own * any(isinstance(algorithm, KernelAlgorithm) for algorithm, _ in now)
    return ahead.compiling(plan.problem, now + islands[plan.islands :], here * (machine.cpus() - own), spared)
