"""What runs on the device. A block works on an island, and a thread on a row."""

import functools
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numba import cuda, int64

from ...evaluation.gate import admit
from ...kernels import engine, exchange
from ...kernels import layout as at
from ...kernels.layout import Core, Moves, View
from ...kernels.phases import KERNELS, Kernel, Parameters
from ...kernels.program import Own, Program
from . import device

MOST_THREADS = 256  # in a block

DeviceObjective = Callable[[np.ndarray, np.ndarray, tuple], float]  # of a point, a spare row, and further arguments
Scoring = tuple[tuple, float, np.ndarray, np.ndarray]  # those arguments, the sign, and two scratch rows a trial

_taught: set[Kernel] = set()


def jit(function: Kernel, on_device: bool = False) -> Callable:
    """A kernel to launch; or, `on_device`, a function for kernels to call."""
    if not device.simulated():
        from numba.cuda.extending import register_jitable

        for kernel in set(KERNELS) - _taught:
            _taught.add(register_jitable(kernel))
    return cuda.jit(function, device=on_device)


def look(core: Core, view: View) -> None:
    exchange.look(core, cuda.blockIdx.x, view)


def count_moves(core: Core, islands: np.ndarray, moves: Moves) -> None:
    exchange.count_moves(core, cuda.blockIdx.x, islands[cuda.blockIdx.x], moves)


def place(core: Core, islands: np.ndarray, moves: Moves) -> None:
    exchange.place(core, cuda.blockIdx.x, islands[cuda.blockIdx.x], moves)


def _count_scores(core: Core, shared: np.ndarray, k: int, t: int, threads: int) -> None:
    """The threads of a block count the new scores, and find the best by halving in shared memory."""
    scores, best, counted, failed = core.trial_score[k], -1, 0, 0
    for i in range(t, core.count[k, at.WIDTH], threads):
        if core.flag[k, i] == at.SCORED:
            core.flag[k, i] = at.COUNTED
            counted += 1
            failed += engine.fails(scores[i])
            best = engine.earlier(scores, best, i)
    shared[0, t], shared[1, t], shared[2, t] = best, counted, failed
    half = threads // 2
    while half:
        cuda.syncthreads()
        if t < half:
            shared[0, t] = engine.earlier(scores, shared[0, t], shared[0, t + half])
            shared[1, t] += shared[1, t + half]
            shared[2, t] += shared[2, t + half]
        half //= 2
    if t == 0:
        engine.enter(core, k, shared[0, 0], shared[1, 0], shared[2, 0])


class StepKernels(NamedTuple):
    epoch: device.Launchable  # a whole epoch, where a block has a thread for each row
    turns: device.Launchable  # else three launches a step: open it,
    items: device.Launchable  # do its items over the grid,
    tally: device.Launchable  # and count its scores


@functools.lru_cache(maxsize=32)
def step_kernels(program: Program, objective: DeviceObjective) -> StepKernels:
    turn, work, scores = program.turn, program.work, program.scores
    count_scores = jit(_count_scores, on_device=True)

    @functools.partial(jit, on_device=True)
    def item(core: Core, own: Own, p: Parameters, scoring: Scoring, k: int, i: int) -> None:
        if not scores(core.count[k, at.ACTIVE]):
            work(core, own, p, k, i, i + 1)
        elif core.flag[k, i] == at.PENDING:
            extra, sign, point, spare = scoring
            engine.snap(core.box, core.trial[k, i], point[k, i])
            core.trial_score[k, i, at.VIOLATION] = 0.0
            core.trial_score[k, i, at.VALUE] = objective(point[k, i], spare[k, i], extra)
            admit(core.trial_score[k, i], sign)
            core.flag[k, i] = at.SCORED

    def epoch(core: Core, own: Own, p: Parameters, scoring: Scoring) -> None:
        k, t, threads = cuda.blockIdx.x, cuda.threadIdx.x, cuda.blockDim.x
        shared = cuda.shared.array((3, MOST_THREADS), int64)
        while True:
            if t == 0:
                turn(core, own, p, k)
            cuda.syncthreads()
            width, counting = core.count[k, at.WIDTH], scores(core.count[k, at.ACTIVE])
            if width == at.STOP:
                return
            for i in range(t, width, threads):
                item(core, own, p, scoring, k, i)
            if counting:
                count_scores(core, shared, k, t, threads)
            cuda.syncthreads()

    def turns(core: Core, own: Own, p: Parameters) -> None:
        turn(core, own, p, cuda.blockIdx.x)

    def items(core: Core, own: Own, p: Parameters, scoring: Scoring) -> None:
        k, i = cuda.blockIdx.x, cuda.blockIdx.y * cuda.blockDim.x + cuda.threadIdx.x
        if i < core.count[k, at.WIDTH]:
            item(core, own, p, scoring, k, i)

    def tally(core: Core) -> None:
        shared = cuda.shared.array((3, MOST_THREADS), int64)
        if scores(core.count[cuda.blockIdx.x, at.ACTIVE]):
            count_scores(core, shared, cuda.blockIdx.x, cuda.threadIdx.x, cuda.blockDim.x)

    return StepKernels(*map(launchable, (epoch, turns, items, tally)))


@functools.lru_cache(maxsize=32)
def batch_kernel(objective: DeviceObjective) -> device.Launchable:
    def batch(x: np.ndarray, spare: np.ndarray, values: np.ndarray, extra: tuple) -> None:
        i = cuda.grid(1)
        if i < len(values):
            values[i] = objective(x[i], spare[i], extra)

    return launchable(batch)


@functools.lru_cache(maxsize=256)
def launchable(function: Kernel) -> device.Launchable:
    return cast(device.Launchable, jit(function))
