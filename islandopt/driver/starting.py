"""Before the search begins: checking a stored run and the known points, and sending the points to start from."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..evaluation.programs.command import Command
from ..evaluation.requests import Evaluate, Request, Scored
from ..problem.kinds.library import Library
from ..search.stages import send_first_points
from ..support import signals
from ..trials.evaluations import Evaluations
from . import known as known_points
from . import outside, restoring
from .fingerprint import Fingerprint
from .saving import Saver
from .state import RunState
from .vetting import Vetting


def prepare(
    state: RunState,
    saver: Saver | None,
    evaluate: Evaluate | None,
    say: Callable[[str], None],
    cleanup: contextlib.ExitStack,
) -> None:
    """Without `evaluate`, the caller makes all evaluations, and nothing can be checked by one."""
    evaluate = evaluate and functools.partial(_with_genomes, evaluate, state.plan.problem.space.library)
    if saver and saver.folder.saved:
        restoring.check_stored(state, saver, evaluate, say)
    state.directories.open()
    cleanup.callback(state.directories.close)
    _seed(state, evaluate, say)


def _with_genomes(evaluate: Evaluate, library: Library, request: Request) -> Scored:
    return evaluate(replace(request, genomes=library.of(request.x)))


def _seed(state: RunState, evaluate: Evaluate | None, say: Callable[[str], None]) -> None:
    """Check the known points, and have the best of them and x0 sent to the islands with their first order."""
    setup, problem, x0 = state.setup, state.plan.problem, state.setup.x0
    if isinstance(problem.fun, Command):
        state.versions = Fingerprint(problem).entries()
    if setup.known and state.known is None:
        if evaluate and any(known.names is None for known in setup.known):
            say("evaluating one point, to see which known columns are constraints")
            x0 = _probe(state, evaluate)
        say("checking the best known point")
        x0 = np.vstack([x0, _vet(state, evaluate)])
    if setup.outside:
        state.plan.outside, starts = outside.lessons(state, _versions(state))
        x0 = np.vstack([x0, starts])
    if state.serial == 0 and state.router.waiting is None:
        send_first_points(state, x0)


def _versions(state: RunState) -> dict[str, str] | None:
    """Today's fingerprint, if a table has one to compare it with."""
    setup = state.setup
    compared = not setup.ask_tell and any(known.origin.versions for known in (*setup.known, *setup.outside))
    return state.versions or (Fingerprint(state.plan.problem).entries() if compared else None)


def _vet(state: RunState, evaluate: Evaluate | None) -> np.ndarray:
    """Returns the places to start."""
    setup, problem = state.setup, state.plan.problem
    with signals.interruptible:
        vetting = Vetting(setup.known, problem, state.plan.noisy, _versions(state))
        verdict = vetting.verdict(evaluate, setup.recheck, state.budget.evals)
    for check in verdict.checks:
        state.losses.redone += 1 + check.redone
        for directory in check.directories:
            state.directories.add(directory) if directory.score is not None else directory.discard()
    state.notes += verdict.notes
    state.trust(verdict.trusted)
    return verdict.starts


def _probe(state: RunState, evaluate: Evaluate) -> np.ndarray:
    """Make the run's first evaluation ahead of time. Returns x0 with that point first; its result is replayed."""
    problem, space, x0 = state.plan.problem, state.plan.problem.space, state.setup.x0
    rng, taken = np.random.default_rng([state.plan.seed, 3]), {space.key(x) for k in state.setup.known for x in k.x}
    drawn = space.snap(rng.uniform(space.box.init_low, space.box.init_high, (1000, space.dim)).astype(space.dtype))
    points = itertools.chain(x0, map(problem.repair, drawn.astype(float)))
    x = next((x for x in points if space.key(x) not in taken and not problem.forbids(x)), None)
    if x is None:
        return x0
    with signals.interruptible:
        scored = evaluate(state.plan.request(0, np.zeros(1, int), x[None]))
    if scored.error is not None:
        raise scored.error
    made: Evaluations = scored.evaluations(None)
    if made.scores.value[0] < math.inf:
        state.learn_names(known_points.Names.of(made.details[0], problem))
    state.losses.redone += scored.redone
    state.take(made)
    state.record_results(made)
    return np.vstack([x, *(other for other in x0 if not np.array_equal(other, x))])
