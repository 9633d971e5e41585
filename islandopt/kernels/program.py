"""Joins an algorithm's phases into the kernels that every backend runs.

An island's life is a numbered list of steps: those of its start, and then those of an iteration, over and over.
A phase is one step, except that `Evaluate` is two: clipping the trials, and scoring them.
"""

import functools
from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass

from . import dispatch, engine
from . import layout as at
from .layout import Core
from .phases import Columns, Evaluate, Leader, Parameters, Phase, kernel

Own = tuple  # the algorithm's own arrays: a named tuple, with an entry an island on each first axis


@dataclass(frozen=True, eq=False)
class Program:
    turn: Callable[[Core, Own, Parameters, int], int]
    work: Callable[..., None]  # see `Dispatch`
    scores: Callable[[int], bool]  # whether a step is the scoring of trials
    by_columns: Callable[[int], bool]
    leads: Callable[[int], bool]  # whether the backend must find the best row for it
    own: Callable[..., Own]  # makes the named tuples that the kernels take
    parameters: Callable[..., Parameters]
    tag: str


def _steps(phases: tuple[Phase, ...]) -> list[tuple[Phase, bool]]:
    return [(phase, scoring) for phase in phases for scoring in (False, True)[: 1 + isinstance(phase, Evaluate)]]


@functools.cache
def build(
    start: tuple[Phase, ...], loop: tuple[Phase, ...], arrays: tuple[str, ...], names: tuple[str, ...]
) -> Program:
    """`arrays` and `names` are those of the algorithm's own arrays and of its parameters."""
    steps = _steps(start + loop)
    first, end = len(_steps(start)), len(steps)
    if end >= engine.MIGRANT_PHASE or not loop or isinstance(loop[0], Evaluate):
        raise ValueError(f"it needs fewer than {engine.MIGRANT_PHASE} phases, the first being no evaluation")
    scoring = [i for i, (_, scores) in enumerate(steps) if scores]
    island, items, work, tag = dispatch.generate([phase for phase, _ in steps], scoring, arrays)
    scoring_bits = sum(1 << i for i in scoring)
    column_bits = sum(1 << i for i, (phase, _) in enumerate(steps) if isinstance(phase, Columns))
    leader_bits = sum(1 << i for i, (phase, _) in enumerate(steps) if isinstance(phase, Leader))

    def scores(step: int) -> bool:
        return (scoring_bits >> step) & 1 == 1

    def by_columns(step: int) -> bool:
        return (column_bits >> step) & 1 == 1

    def leads(step: int) -> bool:
        return (leader_bits >> step) & 1 == 1

    def turn(core: Core, own: Own, p: Parameters, k: int) -> int:
        """Open the island's next step, and return how many items it has; or STOP."""
        count = core.count[k]
        width = engine.COMPLETE
        while width == engine.COMPLETE:
            fresh = count[at.PHASE] != count[at.ACTIVE]
            if not engine.ready(core, k, first, end):
                width = at.STOP
                break
            width = items(island(core, own, p, k), count[at.ACTIVE])
            if scores(count[at.ACTIVE]):
                width = engine.outstanding(core, k, width, fresh)
            else:
                count[at.PHASE] += 1
                width = width if width else engine.COMPLETE
        count[at.WIDTH] = width
        return width

    for function in scores, by_columns, leads, turn:
        kernel(dispatch.tagged(function, tag))
    return Program(turn, work, scores, by_columns, leads, _tuple("Own", arrays), _tuple("Parameters", names), tag)


def _tuple(name: str, fields: tuple[str, ...]) -> type:
    return namedtuple(name, fields)
