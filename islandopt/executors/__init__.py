"""Where islands live: in this process, or in Ray actors. Only the second imports Ray."""

from ..islands.plan import Plan
from .base import Executor, Losses, Placement
from .local import LocalExecutor

__all__ = ["Executor", "Losses", "Placement", "create"]


def create(plan: Plan, placement: Placement, losses: Losses) -> Executor:
    """The executor adds to `losses` as they happen."""
    if not placement.uses_ray:
        return LocalExecutor(plan)
    from .ray.executor import RayExecutor

    return RayExecutor(plan, placement, losses)
