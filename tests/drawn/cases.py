"""The combination of features that a seed stands for."""

import random
from dataclasses import dataclass, replace

# Evaluations a variable, one in each regime of the default; and a long run.
EFFORTS, LONG = {"tiny": 2, "trust": 25, "models": 70, "short": 650, "ample": 3100}, 30_000
ASYNC_CHANCE, KILL_CHANCE = 0.3, 0.2


@dataclass(frozen=True)
class Case:
    seed: int
    goal: str
    variables: str
    dim: int
    constraint: str
    form: str
    known: str
    noisy: bool
    concurrency: int | None
    failures: str
    stop: str
    resume: str
    algorithm: str | None
    evals: int
    x0: bool
    threads: int
    mode: str = "sync"


def draw(seed, long=None):
    rng = random.Random(seed)

    def pick(usual, *others):
        return usual if rng.random() < 0.4 else rng.choice(others)

    long = rng.random() < 0.03 if long is None else long
    goal = rng.choice(["minimize", "minimize", "maximize", "fit", "pareto", "tell"])
    form = rng.choice(["plain", "plain", "batched", "compiled", "outcome", "outcome", "program"])
    variables = pick("box", "integers", "named", "named", "few", "fixed")
    dim, effort = rng.choice([2, 2, 3, 4]), rng.choice(["tiny", "trust", "trust", "models", "models", "short", "ample"])
    if rng.random() < 0.04:
        dim, effort = 52, "tiny"
    if long:
        goal, form = rng.choice(["minimize", "maximize", "pareto"]), rng.choice(["plain", "batched", "compiled"])
    if goal == "tell":
        form = "outcome" if form in ("outcome", "program") else "plain"
    if form == "compiled":
        variables = {"named": "box", "few": "integers"}.get(variables, variables)
    evals = LONG if long else rng.randint(EFFORTS[effort] * dim // 2 if dim < 5 else 1, EFFORTS[effort] * dim)
    evals = EFFORTS[effort] * dim if effort in ("short", "ample") and not long else evals
    slow = variables == "named"
    algorithm = None if goal == "pareto" or rng.random() < 0.7 else rng.choice(["de", "cmaes", "local", "trust"])
    most = (
        40
        if form == "program"
        else 200
        if algorithm == "trust" or goal == "tell"
        else 1100
        if slow and not long
        else evals
    )
    stop = pick("max_evals", "max_iter", "target", "callback", "max_time", "patience")
    case = Case(
        seed,
        goal,
        variables,
        dim,
        pick("none", "function", "linear", "kept", "equality"),
        form,
        pick("none", "none", "run", "table", "stale"),
        rng.random() < 0.12,
        pick(None, None, 1, 3, 16),
        pick("none", "nan", "error"),
        "max_evals" if goal == "tell" and stop in ("callback", "max_time") else stop,
        pick("none", "callback", "error", "more"),
        algorithm,
        min(evals, most),
        rng.random() < 0.25,
        rng.choice([2, 3]),
    )
    # An `Optimizer` has no mode, as its caller decides the order of the values.
    if rng.random() < ASYNC_CHANCE and goal != "tell":
        case = replace(case, mode="async")
    # A resume need not stop where a callback or the clock would have stopped the killed run.
    if rng.random() < KILL_CHANCE and case.stop not in ("callback", "max_time"):
        case = replace(case, resume="kill")
    return case
