"""Kernel algorithms on CPU threads."""

import functools
from collections.abc import Callable
from concurrent import futures
from typing import NamedTuple

import numpy as np
from numba.core.errors import NumbaError

from ...algorithms.base import KernelAlgorithm
from ...evaluation.compiled import CompiledObjective, call
from ...evaluation.gate import to_score
from ...kernels import compiler, kernel
from ...kernels import layout as at
from ...kernels.dispatch import tagged
from ...kernels.engine import copy, snap
from ...kernels.layout import Core
from ...kernels.phases import Parameters
from ...kernels.program import Own, Program
from ...kernels.ranking import best_of
from ...problem.problem import Problem
from ...support import machine
from ...support.errors import PluginError
from ..arrays import IslandArrays, Shape, Stepper, allocate, program_of, shapes
from ..threads import BUSY, FAILED, NONE, SERVE, ThreadPool
from .arrays import aligned_zeros
from .jobs import ABANDONED, FIRST, FIRST_ISLAND, LAST, LAST_ISLAND, finish, offer, table, take

# A step must have about this many numbers before sharing its rows among threads pays.
SPLIT_ROWS_FROM = 10_000
_COSTLY = 50_000  # with a lower allowance an evaluation takes microseconds, and is worth sharing in any island
_JOBS_A_THREAD = 4  # so that one slow thread holds up little

# How finely threads share the work. Each also shares all that the earlier ones do within an island.
ISLANDS, EVALUATIONS, ROWS, COLUMNS = range(4)


class Fused(NamedTuple):
    """The objective as kernels call it."""

    address: int
    data: np.ndarray
    sign: float
    integers: bool


class Seat(NamedTuple):
    """What one thread needs to take jobs. The thread in seat 0 leads."""

    jobs: np.ndarray
    control: np.ndarray
    name: int  # of the table
    start: int  # the job that it looks at first
    scratch: np.ndarray


@kernel
def score_trials(core: Core, k: int, first: int, last: int, fused: Fused, scratch: np.ndarray) -> None:
    """Evaluate the waiting trials in a range, up to one at which the objective raises."""
    for i in range(max(first, 0), last):
        if core.flag[k, i] == at.PENDING:
            if fused.integers:
                snap(core.box, core.trial[k, i], scratch[0])
            else:
                copy(core.trial[k, i], scratch[0])
            if not call(fused.address, fused.data, scratch, core.trial_score[k, i]):
                core.count[k, at.FAULT] = 1
                return
            to_score(core.trial_score[k, i], fused.sign)
            core.flag[k, i] = at.SCORED


@functools.cache
def _advance(program: Program) -> Callable[..., None]:
    turn, work = program.turn, program.work
    scores, by_columns, leads = program.scores, program.by_columns, program.leads

    def advance(core: Core, own: Own, p: Parameters, fused: Fused, seat: Seat, sharing: int) -> None:
        """Run the islands until they stop.

        The leader offers whole islands as jobs; or it leads one island after another, and offers parts of its steps.
        """
        jobs, leading, islands = seat.jobs, seat.start == 0, len(core.count)
        led = 0 if leading and sharing != ISLANDS else islands
        if leading and sharing == ISLANDS:
            offer(jobs, NONE, islands)
        while True:
            j = take(jobs, seat.control, seat.name, seat.start, leading)
            if j >= 0:
                first_island, last_island = jobs[j, FIRST_ISLAND], jobs[j, LAST_ISLAND]
                first, last = jobs[j, FIRST], jobs[j, LAST]
            elif j != ABANDONED and led < islands:
                first_island, last_island, first, last = led, led + 1, 0, 0
            else:
                return
            for k in range(first_island, last_island):
                count = core.count[k]
                while last or turn(core, own, p, k) != at.STOP:
                    end, scoring = last if last else count[at.WIDTH], scores(count[at.ACTIVE])
                    grain = EVALUATIONS if scoring else COLUMNS if by_columns(count[at.ACTIVE]) else ROWS
                    if j == NONE and end > 1 and sharing >= grain:
                        offer(jobs, k, end)
                        break
                    if leads(count[at.ACTIVE]):
                        core.order[k, 0] = best_of(core.score[k], count[at.SIZE], core.level[k, at.SLACK])
                    if scoring:
                        score_trials(core, k, first, end, fused, seat.scratch)
                    else:
                        work(core, own, p, k, first, end)
                    if last:
                        break
            if j != NONE:
                finish(jobs, j)
            elif core.count[led, at.WIDTH] == at.STOP:
                led += 1

    return tagged(advance, program.tag)


def entry_point(problem: Problem, algorithm: KernelAlgorithm, population: int) -> tuple[Callable[..., None], tuple]:
    """The function that a `CpuStepper` compiles, and arguments of the types that it is given."""
    one = {
        name: Shape((1,) * len(axes), dtype) for name, (axes, dtype) in shapes(problem, algorithm, population).items()
    }
    program, state = program_of(algorithm, *allocate(one, 1, problem.space.box.array.copy()))
    seat = Seat(table(1), np.zeros(1, np.int64), 0, 0, np.zeros((2, 1)))
    return _advance(program), (*state, Fused(0, np.empty(0), 1.0, False), seat, ISLANDS)


class CpuStepper(Stepper):
    """Threads share out the islands, or each step's rows when islands are few."""

    def __init__(
        self,
        arrays: IslandArrays,
        algorithm: KernelAlgorithm,
        problem: Problem,
        objective: CompiledObjective | None,
        pool: ThreadPool,
    ) -> None:
        super().__init__(arrays, algorithm)
        self.fuses, self._pool = objective is not None, pool
        objective, dim = objective or CompiledObjective(0, np.empty(0)), problem.space.dim
        fused = Fused(objective.address, objective.data, problem.sign, bool(problem.space.integer.size))
        threads = min(pool.size, machine.cpus())  # a larger pool is for evaluations that wait; here it would only spin
        jobs = table(threads * _JOBS_A_THREAD if threads > 1 else 1)
        seats = [  # each scratch is padded, to share no cache line
            Seat(jobs, pool.control, id(self), t * _JOBS_A_THREAD, aligned_zeros((10, dim))[:2]) for t in range(threads)
        ]
        try:
            advance = compiler.entry(_advance(self.program), *self.state, fused, seats[0], ISLANDS)
        except NumbaError as error:
            raise PluginError(
                f"algorithm {algorithm.label}: a kernel does not compile. {compiler.cause(error)}"
            ) from None
        self._lead, *self._helpers = (functools.partial(advance, *self.state, fused, seat) for seat in seats)
        self._helping: list[futures.Future[None] | None] = [None] * len(self._helpers)
        self._large = arrays.core.x[0].size >= SPLIT_ROWS_FROM
        self._wide = dim >= SPLIT_ROWS_FROM / 10  # narrow strips of columns would share cache lines

    def _sharing(self, allowance: int) -> int:
        if len(self.counters) > len(self._helpers):
            return ISLANDS
        if self._large:
            return COLUMNS if self._wide else ROWS
        return EVALUATIONS if 0 < allowance < _COSTLY else ISLANDS

    def step(self, allowance: int) -> None:
        self.counters.allowed, self.counters.fault = allowance, 0
        sharing = self._sharing(allowance)
        if self._helpers and (sharing != ISLANDS or (len(self.counters) > 1 and (allowance or self._large))):
            self._step_together(sharing)
        else:
            self._run(self._lead, ISLANDS)

    def _step_together(self, sharing: int) -> None:
        """Helpers linger after a call, so most calls find them at the table already."""
        control = self._pool.control
        control[SERVE], control[BUSY] = id(self), 1
        try:
            for t, future in enumerate(self._helping):
                if future is None or future.done():
                    self._helping[t] = self._pool.submit(functools.partial(self._run, self._helpers[t], 0), id(self))
            self._run(self._lead, sharing)
        finally:
            control[BUSY] = 0
            if control[FAILED]:  # no thread may go on writing to the arrays
                helping = [future for future in self._helping if future]
                futures.wait(helping)
        if control[FAILED]:
            for future in helping:
                future.result()

    def _run(self, advance: Callable[[int], None], sharing: int) -> None:
        try:
            advance(sharing)
        except Exception:
            self._pool.control[FAILED] = 1  # its job will never be finished, so no thread may wait for that
            raise
