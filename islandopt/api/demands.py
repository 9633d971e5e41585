"""What a call asks of the search, from which the default mix and the way of taking turns follow."""

import logging
import math
from dataclasses import dataclass

from ..evaluation.programs.command import Command
from ..islands.plan import Plan
from ..problem.problem import Problem
from ..support import machine
from .arguments import Arguments
from .goal import Goal

log = logging.getLogger("islandopt")

MOST_MODELLED = 50  # variables
_FEW, _FEW_LAUNCHES = 500, 2000  # evaluations a variable below which models are used: for a function, for a program
LONG = 30_000  # evaluations
_LAG = 4  # points out for each evaluation under way, so that a slow one seldom holds up the rest


@dataclass(frozen=True)
class Demands:
    dim: int
    evals: int
    models: bool = False  # an evaluation is worth a millisecond of thought
    turns: bool = False  # islands must take turns at one line of evaluations, whatever their algorithms
    noisy: bool = False
    lag: int | None = None  # see `Sequencing`
    in_rounds: bool = False  # all points that are out come back together
    constrained: bool = False  # as far as is known beforehand
    residuals: bool = False
    slopes: bool = False  # `jac` is given

    @property
    def long(self) -> bool:
        """Whether the run repays compiling the kernels of more algorithms."""
        return self.evals >= LONG

    @property
    def under_way(self) -> int:
        """What the islands' batches must add up to. Outside rounds, one is being refilled while the others are out."""
        lag = self.lag or 1
        return lag if self.in_rounds else lag * 3 // 2


def demands_of(given: Arguments, goal: Goal, problem: Problem, evals: int) -> Demands:
    space, program = problem.space, isinstance(problem.fun, Command)
    default = given.algorithm is None and goal.objectives == 1
    launches = program or goal.told or space.unordered.any()
    models = (
        default
        and not (goal.residuals or problem.jac)
        and space.dim <= MOST_MODELLED
        and evals < (_FEW_LAUNCHES if launches else _FEW) * space.dim
    )
    exhaustible = problem.size <= evals and given.device == "cpu"
    wanted = (
        models or program or goal.residuals or problem.guarded or exhaustible or (default and space.unordered.any())
    )
    turns, lag = bool(wanted or goal.told or given.noisy or given.concurrency), given.concurrency
    if given.mode == "async":
        lag = lag or (_slots(given) if turns else None)
    elif lag and lag > 1 and not goal.told:
        lag *= _LAG
    return Demands(
        space.dim,
        evals,
        bool(models),
        turns,
        given.noisy,
        lag,
        goal.told,
        bool(problem.constraints),
        goal.residuals,
        bool(problem.jac),
    )


def mention_idle_workers(given: Arguments, plan: Plan, default_mix: bool) -> None:
    if plan.sequencing and plan.sequencing.lag:
        under_way = given.concurrency or plan.sequencing.lag
    else:  # where islands take turns, a mix's shares seldom let them all be out at once
        under_way = int(plan.costs.max() if plan.sequencing and default_mix else plan.costs.sum())
    if under_way < (slots := _slots(given)) and not given.batched and not plan.problem.compilable:
        log.warning(
            "this search keeps about %d evaluation(s) under way, so some of the %d %s will sit idle. "
            "concurrency=%d (--concurrency %d) shapes it to fill them",
            *(under_way, slots, "workers" if plan.threads == 1 else "threads", slots, slots),
        )


def mention_unused_jac(plan: Plan) -> None:
    if plan.problem.jac and not plan.problem.differentiated:
        log.warning(
            "jac is not used, as %s takes no derivatives. "
            "algorithm='local' does, and so does the default unless noisy=True",
            " or ".join(dict.fromkeys(plan.labels)),
        )


def mention_host_steps(plan: Plan) -> None:
    on_host = dict.fromkeys(a.label for a in plan.algorithms if not getattr(a, "cuda", False))
    if plan.device == "cuda" and on_host:
        log.warning(
            "with device='cuda', the islands of %s still step on the CPU, and only evaluate on the GPU. "
            "algorithm='de' is one that stays on the device",
            ", ".join(on_host),
        )


def _slots(given: Arguments) -> int:
    """The evaluations that there is room for. -1 is taken for this machine's CPUs."""
    return math.prod(machine.cpus() if count == -1 else count for count in (given.workers, given.threads))
