"""The one check of what a run asks for against what its algorithms declare. It refuses, or says what is lost."""

import logging

from ..algorithms import ALGORITHMS, Algorithm, AskTell, KernelAlgorithm
from ..islands.plan import Plan
from ..problem.problem import Problem
from ..support.errors import UsageError

log = logging.getLogger("islandopt")


def refuse_unsupported(plan: Plan) -> None:
    for algorithm in {id(algorithm): algorithm for algorithm in plan.algorithms}.values():
        refuse_unfit(algorithm, plan.problem)


def refuse_unfit(algorithm: Algorithm, problem: Problem) -> None:
    if not isinstance(algorithm, KernelAlgorithm) and getattr(type(algorithm), "ask", AskTell.ask) is AskTell.ask:
        raise UsageError(f"algorithm {algorithm.label} must subclass AskTell, and define ask and tell")
    if algorithm.multi_objective != (problem.objectives > 1) and not algorithm.any_objectives:
        mend = "islandopt.pareto" if algorithm.multi_objective else "'gde3', 'nsga3' or 'mofss'"
        mend += ", or set `multi_objective = True` in your own class" * (problem.objectives > 1)
        raise UsageError(f"algorithm {algorithm.label} is not for {problem.objectives} objective(s); use {mend}")
    if algorithm.needs_residuals and not problem.residuals:
        raise UsageError(f"algorithm {algorithm.label} needs residuals; use islandopt.least_squares")
    if (bound := problem.space.first_bound) and not algorithm.structured:
        mend = "'nsga2'" if problem.objectives > 1 else "'anneal' or 'genetic'"
        mend += (
            "" if type(algorithm) in ALGORITHMS.values() else ". If your class keeps it valid, set `structured = True`"
        )
        raise UsageError(f"algorithm {algorithm.label} would make invalid values of {bound}; use the default, {mend}")
    algorithm.check(problem.space.box.array)


def warn_of_unused(plan: Plan, slots: int, shared: bool) -> None:
    """`slots` are the evaluations that there is room for, or 0 for no word of them. `shared`: it is the default."""
    problem = plan.problem
    if problem.jac and not any(algorithm.uses_slopes for algorithm in plan.algorithms):
        log.warning(
            "jac is not used, as %s takes no derivatives. "
            "algorithm='local' does, and so does the default unless noisy=True",
            " or ".join(dict.fromkeys(plan.labels)),
        )
    on_host = dict.fromkeys(a.label for a in plan.algorithms if not getattr(a, "cuda", False))
    if plan.device == "cuda" and on_host:
        log.warning(
            "with device='cuda', the islands of %s still step on the CPU, and only evaluate on the GPU. "
            "algorithm='de' is one that stays on the device",
            ", ".join(on_host),
        )
    # In a pipeline with no lag, the default's shares seldom let all islands be out at once.
    batches = int(plan.costs.max() if plan.pipelined and shared else plan.costs.sum())
    under_way = lag.workers if plan.pipelined and (lag := plan.pipelining.lag) else batches
    if under_way < slots and not (problem.batched or problem.compilable):
        log.warning(
            "this search keeps about %d evaluation(s) under way, so some of the %d %s will sit idle. "
            "concurrency=%d (--concurrency %d) shapes it to fill them",
            *(under_way, slots, "workers" if plan.threads == 1 else "threads", slots, slots),
        )
