"""Checks of a run against the machine, the queue's job or the Ray job that it starts in."""

import functools
import importlib.util
import logging
import os
import platform
from pathlib import Path

from ..evaluation.programs.command import Command
from ..executors import Placement
from ..islands import memory
from ..islands.plan import Plan, Stage
from ..support import machine
from ..support.errors import UsageError
from .arguments import Arguments

log = logging.getLogger("islandopt")

_MOST_ROWS = 2**22
_RAYS_COPIES = ("runtime_resources", "working_dir_files")  # the folders in which Ray unpacks a job's files


def require_ray(placement: Placement) -> None:
    if placement.uses_ray and importlib.util.find_spec("ray") is None:
        python = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
        raise UsageError(
            "workers, address, resources and dashboard need Ray, which is not installed. Install ray[default] if it "
            f"has a wheel for {python}; or leave them out, and use threads= to evaluate in parallel"
        )


def check_machine(plan: Plan, placement: Placement, stages: list[Stage]) -> None:
    """Refuse what this machine cannot do. A cluster's workers check for themselves as they start."""
    here = not placement.uses_ray or (placement.address is None and "RAY_ADDRESS" not in os.environ)
    if plan.device == "cuda":
        from ..backends.cuda import device

        if not placement.uses_ray:
            device.require()
        from ..backends.cuda import objective

        objective.fuses(plan.problem)
    elif here:  # on Ray, snapshots are a second copy
        for stage in stages:
            memory.require(plan, stage.live, machine.available_memory(), copies=1 + placement.uses_ray)
    if plan.rows > _MOST_ROWS:
        raise UsageError(f"an island holds at most {_MOST_ROWS} rows; lower population, and use more islands")


def notice_idle_cpus(given: Arguments, plan: Plan, placement: Placement) -> None:
    """A program is left to use its CPUs as it will, and whoever gives `blas_threads` has thought of them."""
    if given.blas_threads or isinstance(given.fun, Command):
        return
    if placement.uses_ray:
        _say_idle("each worker", int(placement.resources.get("CPU", 0)), plan.threads)
    elif (reserved := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit() and "RAY_RAYLET_PID" not in os.environ:
        _say_idle_once("this Slurm task", int(reserved), plan.threads)


def _say_idle(holder: str, reserved: int, threads: int) -> None:
    if (each := reserved // threads) > 1:
        log.warning(
            "%s reserves %d CPUs, of which %d sit idle unless the objective starts threads or processes of its own. "
            "Raise threads to evaluate more points at once, or give blas_threads=%d for its linear algebra; "
            "blas_threads=1 ends this warning",
            *(holder, reserved, reserved - threads, each),
        )


_say_idle_once = functools.cache(_say_idle)


def notice_fleeting(folder: Path) -> None:
    if set(_RAYS_COPIES) <= set(folder.resolve().parts):
        log.warning(
            "%s is inside the folder that Ray made for this job, and may delete when it ends; "
            "give checkpoint or --out an absolute path on a lasting disk",
            folder,
        )
