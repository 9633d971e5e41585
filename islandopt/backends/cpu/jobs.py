"""A queue of jobs that the pool's threads take from without leaving compiled code.

Waking a thread through Python takes longer than a short epoch's work. So helpers wait awake for a moment
after each job, and the leading thread takes whatever they have not: it never waits for one that is asleep.
"""

import sys
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from ...kernels import kernel
from ..threads import BUSY, FAILED, NONE, SERVE

Lowering = tuple[Signature, Callable[..., ir.Value]]

# A job is a range of islands, and perhaps a range of items in their open step.
STATE, FIRST_ISLAND, LAST_ISLAND, FIRST, LAST = range(5)
_FREE, _OFFERED, _TAKEN = range(3)
ABANDONED = -2
_PATIENCE = 3000  # looks at an idle table, about a millisecond, before a helper goes back to sleep


def table(jobs: int) -> np.ndarray:
    return np.zeros((jobs, 16), np.int64)  # padded, so that no two jobs share a cache line


def _cell(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


@intrinsic
def _load(typing: Context, cells: types.Type, i: types.Type) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load_atomic(_cell(context, builder, signature, args), "acquire", 8)

    return types.int64(cells, types.int64), generate


@intrinsic
def _change(typing: Context, cells: types.Type, i: types.Type, old: types.Type, new: types.Type) -> Lowering:
    """Compare and swap. It also publishes all that this thread wrote before."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        outcome = builder.cmpxchg(_cell(context, builder, signature, args), args[2], args[3], "seq_cst")
        return builder.extract_value(outcome, 1)

    return types.boolean(cells, types.int64, types.int64, types.int64), generate


@intrinsic
def _give_way(typing: Context) -> Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.int32(), generate


@kernel
def offer(jobs: np.ndarray, island: int, n: int) -> None:
    """Share out `n` items of one island's step; or, with NONE for the island, `n` islands."""
    for j in range(len(jobs)):
        job, first, last = jobs[j], n * j // len(jobs), n * (j + 1) // len(jobs)
        if last > first:
            whole = island == NONE
            job[FIRST_ISLAND], job[LAST_ISLAND] = first if whole else island, last if whole else island + 1
            job[FIRST], job[LAST] = 0 if whole else first, 0 if whole else last
            _change(job, STATE, _FREE, _OFFERED)


@kernel
def take(jobs: np.ndarray, control: np.ndarray, name: int, start: int, leading: bool) -> int:
    """The next job from row `start` on.

    NONE tells the leader that all are finished, and a helper to leave. ABANDONED says that a job has raised.
    """
    idle = 0
    while True:
        if _load(control, FAILED):
            return ABANDONED
        unfinished = False
        for turn in range(len(jobs)):
            j = (start + turn) % len(jobs)
            state = _load(jobs[j], STATE)
            if state == _OFFERED and _change(jobs[j], STATE, _OFFERED, _TAKEN):
                return j
            unfinished = unfinished or state != _FREE
        idle = 0 if _load(control, BUSY) else idle + 1
        if leading and not unfinished:
            return NONE
        if not leading and (idle > _PATIENCE or _load(control, SERVE) != name):
            return NONE
        _give_way()


@kernel
def finish(jobs: np.ndarray, j: int) -> None:
    _change(jobs[j], STATE, _TAKEN, _FREE)
