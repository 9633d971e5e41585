"""What each worker is sent as it starts: the user's objects, and the state of the caller's process."""

import os
import pickle
import sys
from collections.abc import Mapping

import ray

from ...evaluation import inheritance
from ...evaluation.programs.command import BLAS_THREADS
from ...evaluation.shipping import Bundle
from ...support import families, machine, reach, sources
from .session import Session

# These get the worker's share of CPUs, unless the user has set them. BLAS gets `blas_threads`.
_POOLS = (
    *("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS", "RAYON_NUM_THREADS", "POLARS_MAX_THREADS"),
    *("TF_NUM_INTRAOP_THREADS", "OPENCV_FOR_THREADS_NUM", "JULIA_NUM_THREADS", "LOKY_MAX_CPU_COUNT"),
)


class Startup:
    """It is made at the call, so a worker that starts later sees the same."""

    def __init__(self, session: Session, bundle: Bundle, value: object, threads: int = 1) -> None:
        """`value` is what the bundle holds."""
        self.placement, self._session, self._threads = session.placement, session, threads
        reached = list(reach.reachable([value], through_modules=True))
        self._environments = {same: inheritance.environment(reached, same) for same in (False, True)}
        self._bundle, self._stored = pickle.dumps(bundle), None
        os.umask(umask := os.umask(0o077))
        path = [os.path.abspath(folder) for folder in map(str, sys.path)]
        self.mark = families.new_mark()  # of every process that the workers start
        self._process = {"folder": os.getcwd(), "umask": umask, "path": path, "limits": _limits(), "mark": self.mark}

    def arguments(self, identity: tuple[str, str], resources: Mapping[str, float]) -> tuple[object, ...]:
        """Of the actor's `start`, on the machine with that identity."""
        same, share = identity == machine.identity(), max(int(resources["CPU"]) // self._threads, 1)
        environment = dict(self._environments[same])
        for name in _POOLS:
            environment[name] = self._environments[True].get(name) or str(share)
        environment |= dict.fromkeys(BLAS_THREADS, str(self.placement.blas_threads))
        talk = self._session.owned or self.placement.dashboard  # else Ray would copy the log to the caller's terminal
        process = {"same_machine": same, "environment": environment, "share": share, "talk": talk}
        self._stored = self._stored or ray.put(self._bundle)
        return {**self._process, **process}, sources.package_digest(), self._stored


def _limits() -> dict[int, int]:
    """The stack's size, which solvers in Fortran often need raised, and that of a core dump."""
    if sys.platform == "win32":
        return {}
    import resource

    return {limit: resource.getrlimit(limit)[0] for limit in (resource.RLIMIT_STACK, resource.RLIMIT_CORE)}
