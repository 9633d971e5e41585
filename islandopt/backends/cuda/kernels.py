"""What runs on the device. A block works on an island, and a thread on a row."""

import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import cuda, int64

from ...evaluation.gate import to_score
from ...kernels import engine, exchange
from ...kernels import layout as at
from ...kernels.layout import Core, Moves, View
from ...kernels.phases import KERNELS, Kernel, Parameters
from ...kernels.program import Own, Program
from ...kernels.ranking import fitter
from . import device

MOST_THREADS = 256  # in a block

# Of a point, a spare row, and further arguments: whether it raised, and else its value.
DeviceObjective = Callable[[np.ndarray, np.ndarray, tuple], tuple[bool, float]]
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


def guarded(objective: Callable[..., float]) -> DeviceObjective:
    """The device function as one that also says whether it raised.

    An exception would else end its thread, and the rest of the block would wait for that at the next barrier.
    """

    def simulated(x: np.ndarray, spare: np.ndarray, extra: tuple) -> tuple[bool, float]:
        try:
            return False, objective(x, spare, extra)
        except Exception:
            return True, 0.0

    if device.simulated():
        return simulated
    from numba.cuda import types
    from numba.cuda.extending import intrinsic

    @intrinsic
    def call(typing: Any, x: Any, spare: Any, extra: Any) -> tuple[Any, Callable]:
        inner = typing.resolve_function_type(typing.resolve_value_type(objective), (x, spare, extra), {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compiled = vars(objective)["overloads"][inner.args]
            context.add_linking_libs([compiled.library])
            status, value = context.call_internal_no_propagate(builder, compiled.fndesc, inner, values)
            value = context.cast(builder, value, inner.return_type, types.float64)
            return context.make_tuple(builder, signature.return_type, [status.is_error, value])

        return types.Tuple((types.boolean, types.float64))(*inner.args), generate

    return cast(DeviceObjective, call)


def _count_scores(core: Core, sign: float, shared: np.ndarray, k: int, t: int, threads: int) -> None:
    """The threads of a block count the new scores, and find the best by halving in shared memory."""
    scores, best, counted, failed = core.trial_score[k], -1, 0, 0
    for i in range(t, core.count[k, at.WANTED], threads):
        if core.flag[k, i] == at.RETURNED:
            scores[i, at.VIOLATION] = 0.0
            to_score(scores[i], sign)
        if core.flag[k, i] == at.SCORED or core.flag[k, i] == at.RETURNED:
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


def _find_leader(core: Core, shared: np.ndarray, k: int, t: int, threads: int) -> None:
    """`ranking.best_of`, by halving."""
    scores, slack, best = core.score[k], core.level[k, at.SLACK], -1
    for i in range(t, core.count[k, at.SIZE], threads):
        best = fitter(scores, best, i, slack)
    shared[0, t] = best
    half = threads // 2
    while half:
        cuda.syncthreads()
        if t < half:
            shared[0, t] = fitter(scores, shared[0, t], shared[0, t + half], slack)
        half //= 2
    if t == 0:
        core.order[k, 0] = shared[0, 0]


def _is_last(tickets: np.ndarray, shared: np.ndarray, k: int) -> bool:
    """Whether all other blocks of the island have finished the step. This one then sees all that they wrote."""
    cuda.threadfence()
    cuda.syncthreads()
    if cuda.threadIdx.x == 0:
        shared[0, 0] = cuda.atomic.add(tickets, k, 1) == cuda.gridDim.y - 1
        if shared[0, 0]:
            tickets[k] = 0
    cuda.syncthreads()
    cuda.threadfence()
    return bool(shared[0, 0])


@functools.lru_cache(maxsize=32)
def advance_kernel(program: Program, objective: DeviceObjective) -> device.Launchable:
    turn, work, scores, leads = program.turn, program.work, program.scores, program.leads
    count_scores, find_leader, is_last = (jit(f, on_device=True) for f in (_count_scores, _find_leader, _is_last))

    @functools.partial(jit, on_device=True)
    def item(core: Core, own: Own, p: Parameters, scoring: Scoring, k: int, i: int) -> None:
        if not scores(core.count[k, at.ACTIVE]):
            work(core, own, p, k, i, i + 1)
        elif core.flag[k, i] == at.PENDING:
            extra, _, point, spare = scoring
            engine.snap(core.box, core.trial[k, i], point[k, i])
            raised, core.trial_score[k, i, at.VALUE] = objective(point[k, i], spare[k, i], extra)
            if raised:
                core.count[k, at.FAULT] = 1
            else:
                core.flag[k, i] = at.RETURNED

    def advance(core: Core, own: Own, p: Parameters, scoring: Scoring, tickets: np.ndarray) -> None:
        """An island's blocks share its open step. The last to finish goes on alone, until a step needs them all."""
        k, t, threads, blocks = cuda.blockIdx.x, cuda.threadIdx.x, cuda.blockDim.x, cuda.gridDim.y
        shared = cuda.shared.array((3, MOST_THREADS), int64)
        first, stride = cuda.blockIdx.y * threads + t, blocks * threads
        while True:
            width, step = core.count[k, at.WIDTH], core.count[k, at.ACTIVE]
            if width > 0 and leads(step):
                find_leader(core, shared, k, t, threads)
            for i in range(first, width, stride):
                item(core, own, p, scoring, k, i)
            if stride > threads and not is_last(tickets, shared, k):
                return
            first, stride = t, threads
            cuda.syncthreads()
            if scores(step):
                count_scores(core, scoring[1], shared, k, t, threads)
            if t == 0:
                turn(core, own, p, k)
            cuda.syncthreads()
            width = core.count[k, at.WIDTH]
            if width == at.STOP or (blocks > 1 and width > threads):
                return

    return launchable(advance)


@functools.lru_cache(maxsize=32)
def batch_kernel(objective: DeviceObjective) -> device.Launchable:
    def batch(x: np.ndarray, spare: np.ndarray, found: np.ndarray, extra: tuple) -> None:
        """A row of `found` has whether the objective raised, and its value."""
        i = cuda.grid(1)
        if i < len(found):
            found[i, 0], found[i, 1] = objective(x[i], spare[i], extra)

    return launchable(batch)


@functools.lru_cache(maxsize=256)
def launchable(function: Kernel) -> device.Launchable:
    return cast(device.Launchable, jit(function))
