"""Compiling a run's kernels on idle cores, while its first stages or Ray's start go on.

Helper processes leave the machine code in the cache, where the run finds it. They change nothing but the time that
takes: each process compiles what no other has begun, and the run waits for the rest.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator

from ...algorithms.base import Algorithm, KernelAlgorithm
from ...kernels.ingredients import is_ours
from ...problem.problem import Problem
from ...problem.space import Space
from ...support import platforms

Job = tuple[KernelAlgorithm, int]  # with its population


@contextlib.contextmanager
def compiling(problem: Problem, islands: Iterable[tuple[Algorithm, int]], cores: int, spared: int) -> Iterator[None]:
    """`islands` are in the order in which the run needs them, and it is about to compile the first `spared` kernels."""
    jobs = _wanting(problem, islands)[spared:][::-1] if cores > 0 else []
    shape = problem.space.dim, str(problem.space.dtype), problem.objectives
    with contextlib.ExitStack() as cleanup:
        for first in range(min(cores, len(jobs))):
            with contextlib.suppress(OSError):
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"import {__name__} as ahead; ahead.serve()"],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                    **platforms.apart_from_terminal(),
                )
                cleanup.callback(cleanup.enter_context(helper).kill)
                assert helper.stdin
                pickle.dump((shape, jobs[first:] + jobs[:first]), helper.stdin)
        yield


def _wanting(problem: Problem, islands: Iterable[tuple[Algorithm, int]]) -> list[Job]:
    """One for each of our kernels that is not in the cache. A helper could not import those of a user's script."""
    ours = {
        algorithm.label: (algorithm, population)
        for algorithm, population in islands
        if isinstance(algorithm, KernelAlgorithm) and is_ours(type(algorithm))
    }
    if not ours:
        return []
    from ...kernels import compiler
    from .stepper import entry_point

    found: dict[object, Job] = {}
    for job in ours.values():
        function, example = entry_point(problem, *job)
        if function not in found and compiler.is_wanting(function, *example):
            found[function] = job
    return list(found.values())


def serve() -> None:
    """A helper's life. It ends early if its input does, as the run has then gone."""
    gc.disable()  # it is short, and nearly all that the compiler makes stays in use
    from ...kernels import asktell, compiler
    from .arrays import CpuArrays
    from .stepper import entry_point

    (dim, dtype, objectives), jobs = pickle.load(sys.stdin.buffer)
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    problem = Problem(print, Space([(0, 1)] * dim, dtype=dtype), objectives=objectives)
    for job in jobs:
        function, example = entry_point(problem, *job)
        if compiler.is_wanting(function, *example):
            compiler.entry(function, *example)
    # The small kernels, of migration and of islands in NumPy, unless another process has compiled them by now.
    algorithm, population = jobs[0]
    core = CpuArrays(problem, algorithm, population, 1, compiler.entry).core
    compiler.entry(asktell.collect, core, 0)
    compiler.entry(asktell.open_iteration, core)
    os._exit(0)
