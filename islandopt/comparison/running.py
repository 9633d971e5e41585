"""Runs configurations by problems by seeds, at equal evaluations."""

import contextlib
import copy
import itertools
import logging
import math
import os
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .. import executors, functions
from ..algorithms import ALGORITHMS
from ..api.arguments import Arguments
from ..api.configure import configure
from ..api.goal import MAXIMIZE, MINIMIZE, Goal
from ..api.presets import PRESETS
from ..api.result import Result
from ..driver import resuming
from ..driver.fingerprint import Fingerprint
from ..driver.loop import Driver
from ..driver.setup import Setup
from ..evaluation import shipping
from ..executors.local import LocalExecutor
from ..kernels.records import Scores
from ..search import capabilities
from ..storage import archive, schema
from ..storage.schema import ComparisonRun
from ..support import Plain, checks
from ..support.describe import digest
from ..support.errors import UsageError
from .milestones import MilestoneExecutor
from .outcome import Comparison

log = logging.getLogger("islandopt")

Item = TypeVar("Item", bound=Hashable)
Value = TypeVar("Value")

_MILESTONES = 50  # A run's curve has so many points, evenly spread over its budget.
_OPEN_MILESTONES = np.logspace(0, 15, 151)  # With no budget of evaluations, it has ten points a decade.
_EARLY_MILESTONES = 10  # a decade, at which a run that records no evaluations is paused too
_ROUNDED_OPTIMUM = 1e-9  # by which a run may beat it
_NOT_PER_CONFIG = ("max_evals", "max_iter", "max_time", "target", "seed", "workers", "address", "checkpoint", "mode")


class Job(NamedTuple):
    config: str
    problem: str
    seed: int

    def __str__(self) -> str:
        return f"configuration {self.config!r}, problem {self.problem!r}, seed {self.seed}"


Cells = dict[tuple[str, str], tuple[dict[str, object], Goal]]  # the arguments of each configuration on each problem


class Runner(Protocol):
    def map(self, function: Callable[[Cells, Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value]]: ...

    def close(self) -> None: ...


def compare(
    configs: Mapping[str, object] | Iterable[str],
    problems: Mapping[str, object] | Iterable[object],
    *,
    seeds: int | Iterable[int] = 10,
    max_evals: float | None = None,
    dim: int = 10,
    workers: int = 1,
    address: str | None = None,
    resources: Mapping[str, float] | None = None,
    cluster_wait: float | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool | None = None,
    recheck: bool = True,
) -> Comparison:
    """Run every configuration on every problem with every seed.

    configs: `{name: arguments of minimize}`, or a list of "default", presets and algorithm names.
    problems: `{name: problem}`, or a list of built-in functions or their names, taken in `dim` dimensions.
        A problem is also `(fun, bounds)`, or a dict of `minimize`'s arguments and perhaps `maximize=True`
        and the `optimum`, the value from which targets are measured.
    seeds: a list, or how many, counted from 0.
    workers, address, resources, cluster_wait: whole runs are spread over Ray.
    checkpoint: a directory that keeps finished runs; the same call continues, and may add more.
    recheck: evaluate a stored best point of each problem once more, and warn if its value has changed.
    """
    seeds = list(dict.fromkeys(seeds)) if isinstance(seeds, Iterable) else list(range(checks.whole("seeds", seeds)))
    named_configs = {name: _config(name, config) for name, config in _named("configs", configs).items()}
    named_problems = {name: _problem(name, problem, dim) for name, problem in _named("problems", problems).items()}
    if not seeds:
        raise UsageError("seeds is empty")
    where = {"workers": workers, "address": address, "resources": resources, "cluster_wait": cluster_wait}
    goals = {name: MAXIMIZE if problem.pop("maximize", False) else MINIMIZE for name, problem in named_problems.items()}
    optima = {name: _optimum(name, problem, goals[name]) for name, problem in named_problems.items()}
    cells: Cells = {
        (config, problem): ({"max_evals": max_evals, **given, **choice, "progress": False}, goals[problem])
        for (problem, given), (config, choice) in itertools.product(named_problems.items(), named_configs.items())
    }
    setups = {
        cell: configure(Arguments.of({**given, **where, "seed": 0}), goal) for cell, (given, goal) in cells.items()
    }
    jobs = [Job(*cell, checks.whole("seed", seed, 0)) for cell in cells for seed in seeds]
    store = _Store(Path(checkpoint), setups) if checkpoint else None
    shown, told = sys.stderr.isatty() if progress is None else progress, time.monotonic()
    with contextlib.closing(_runner(cells, list(setups.values()))) as runner:
        finished = store.take_up(jobs, runner, checks.flag("recheck", recheck)) if store else {}
        for job, found in runner.map(_run, [job for job in jobs if job not in finished]):
            finished[job] = found
            if store:
                store.keep(job, found)
            if shown and time.monotonic() - told > 3:
                told = time.monotonic()
                print(f"{len(finished)} of {len(jobs)} runs", file=sys.stderr, flush=True)
    _warn_of_beaten(optima, goals, finished.values())
    files = {(job.config, job.problem, job.seed): store.path(job) for job in jobs} if store else {}
    return Comparison.of(
        [finished[job] for job in jobs], {name: goal.sign for name, goal in goals.items()}, optima, files
    )


def _named(argument: str, given: Any) -> dict[str, object]:
    items = [given] if isinstance(given, str) or callable(given) else given
    named = dict(items) if isinstance(items, Mapping) else {str(getattr(item, "name", item)): item for item in items}
    if not named:
        raise UsageError(f"{argument} is empty")
    return named


def _config(name: str, config: object) -> dict[str, object]:
    if not isinstance(config, Mapping):
        config = (
            {}
            if config == "default"
            else {"preset" if config in PRESETS and config not in ALGORITHMS else "algorithm": config}
        )
    for argument in _NOT_PER_CONFIG:
        if argument in config:
            raise UsageError(f"configuration {name!r} sets {argument}, but all must run on equal terms")
    return dict(config)


def _problem(name: str, problem: object, dim: int) -> dict[str, object]:
    problem = functions.get(problem) if isinstance(problem, str) else problem
    if isinstance(problem, functions.Function):
        return {"fun": problem, "bounds": problem.bounds(problem.dim or dim)}
    if isinstance(problem, tuple | list) and len(problem) == 2:
        return {"fun": problem[0], "bounds": problem[1]}
    if isinstance(problem, Mapping) and {"fun", "bounds"} <= set(problem):
        return dict(problem)
    raise UsageError(f"problem {name!r} must be a built-in function, (fun, bounds), or a dict with fun and bounds")


def _optimum(name: str, problem: dict[str, Any], goal: Goal) -> float | None:
    """It is taken out of the problem. A built-in function has its own, in its own box and with no other arguments."""
    if (given := problem.pop("optimum", None)) is not None:
        return checks.number(f"the optimum of problem {name!r}", given, -sys.float_info.max, sys.float_info.max)
    fun, bounds = problem["fun"], problem["bounds"]
    if isinstance(fun, functions.Function) and goal.sign > 0 and len(problem) == 2 and isinstance(bounds, list):
        return fun.minimum(len(bounds)) if bounds and bounds == fun.bounds(fun.dim or len(bounds)) else None
    return None


def _warn_of_beaten(
    optima: Mapping[str, float | None], goals: Mapping[str, Goal], runs: Iterable[ComparisonRun]
) -> None:
    beaten: dict[str, float] = {}
    for run in runs:
        if (optimum := optima[run.problem]) is not None and run.success:
            ahead = goals[run.problem].sign * (optimum - run.fun)
            beaten |= {run.problem: run.fun} if ahead > _ROUNDED_OPTIMUM * max(abs(optimum), 1) else {}
    for problem, value in beaten.items():
        log.warning(
            "a run on %s has reached %.9g, which is better than its optimum of %.9g, so targets are too easy",
            *(problem, value, optima[problem]),
        )


class _InProcess:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def map(self, function: Callable[[Cells, Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value]]:
        return ((item, function(self._cells, item)) for item in items)

    def close(self) -> None:
        pass


def _runner(cells: Cells, setups: list[Setup]) -> Runner:
    if not setups[0].placement.uses_ray:
        return _InProcess(cells)
    from ..executors.ray.jobs import RayJobs

    for setup in setups:
        shipping.pickled(setup.plan, setup.plan.problem, *setup.plan.algorithms)
    return RayJobs(
        cells, shipping.bundle(cells, setup.plan.problem, *(setup.lineup.given_strategies or ())), setup.placement
    )


def _run(cells: Cells, job: Job) -> ComparisonRun:
    options, goal = cells[job.config, job.problem]
    try:
        fresh = {"migration": copy.deepcopy(options.get("migration")), "seed": job.seed}
        result, curves = _run_with_curves(Arguments.of({**options, **fresh}), goal)
    except Exception as error:
        error.add_note(f"islandopt: in {job}")
        raise
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    result.tables.pop("evaluations", None)
    return ComparisonRun(
        **job._asdict(),
        identity={},
        objective={},
        x=result.content()["x"],
        **{name: result[name] for name in ("fun", "violation", "success", "nfev", "nit")},
        time=result.times["run"],
        result=schema.Result(**result.content()),
        **curves,
    )


def _run_with_curves(given: Arguments, goal: Goal) -> tuple[Result, dict[str, Any]]:
    """The result; and as in a `ComparisonRun`, the best feasible value at fixed counts, and whenever it improved."""
    setup = configure(given, goal)
    budget = setup.budget.max_evals
    nfev = np.unique((np.linspace(0, budget, _MILESTONES + 1) if budget else _OPEN_MILESTONES).round())
    nfev = nfev[nfev > 0]
    early = np.logspace(1, 15, 14 * _EARLY_MILESTONES + 1).round() if setup.most_listed < (budget or 0) else nfev
    executor = MilestoneExecutor(setup.plan, np.union1d(nfev, early[early < nfev[:10].max()]).astype(int).tolist())
    driver = Driver(setup, None, (), executor)
    executor.state = driver.state
    capabilities.warn_of_unused(setup.plan, given.slots, bool(setup.lineup.spec.unit))
    with executors.compiling_ahead(setup.plan, setup.placement):
        found, error = driver.run()
    result = Result._of(found)
    if error is not None:
        vars(error)["result"] = result
        raise error
    (gain_nfev, least), nfev = executor.gains(), nfev if budget else nfev[: nfev.searchsorted(result.nfev) + 1]
    values = np.append(math.nan, goal.sign * least)[gain_nfev.searchsorted(nfev, side="right")]
    return result, {"curve_nfev": nfev, "curve_fun": values, "gain_nfev": gain_nfev, "gain_fun": goal.sign * least}


@dataclass(frozen=True, eq=False)
class _Check:
    stored: ComparisonRun
    changes: list[str]


def _recheck(cells: Cells, check: _Check) -> str:
    stored = check.stored
    options, goal = cells[stored.config, stored.problem]
    plan = configure(Arguments.of(options), goal).plan
    x, best = plan.problem.space.encode_stored(stored.x), Scores(np.array([stored.violation, goal.sign * stored.fun]))
    with contextlib.closing(LocalExecutor(plan)) as executor:
        executor.open()
        return resuming.recheck(executor.evaluate, x, best, None, goal.sign, check.changes)


class _Store:
    """Finished runs on disk, a file each, with what tells whether they belong to this comparison."""

    def __init__(self, folder: Path, setups: dict[tuple[str, str], Setup]) -> None:
        self._folder, self._setups = folder, setups
        (folder / "runs").mkdir(parents=True, exist_ok=True)
        self._objectives = {cell: Fingerprint(setup.plan.problem).entries() for cell, setup in setups.items()}

    def path(self, job: Job) -> Path:
        return self._folder / "runs" / f"{digest(repr(tuple(job)).encode())}.npz"

    def _identity(self, job: Job, stored: ComparisonRun | None = None) -> dict[str, Plain]:
        """Runs that an earlier default made are taken as they are."""
        setup = self._setups[job.config, job.problem]
        identity = setup.identity(setup.lineup.stages(0)[-1], stored.identity if stored else None)
        identity |= {"max_evals": setup.budget.evals, "max_iter": setup.budget.iterations}
        identity |= {"concurrency": setup.lineup.spec.concurrency} if setup.lineup.spec.concurrency else {}
        chosen_for_it = setup.lineup.spec.unit or any(role.compiled for role in setup.lineup.spec.roles)
        if stored and stored.earlier_default and chosen_for_it:
            identity |= {name: stored.identity[name] for name in ("islands", "algorithm", "population", "migration")}
        return identity

    def keep(self, job: Job, found: ComparisonRun) -> None:
        found.identity, found.objective = self._identity(job), self._objectives[job.config, job.problem]
        archive.write(self.path(job), found)

    def take_up(self, jobs: list[Job], runner: Runner, recheck: bool) -> dict[Job, ComparisonRun]:
        finished: dict[Job, ComparisonRun] = {}
        by_problem: dict[str, _Check] = {}
        for job in jobs:
            with contextlib.suppress(FileNotFoundError, archive.Damaged):
                stored = finished[job] = archive.read(self.path(job), ComparisonRun)
                identity = self._identity(job, stored)
                found = resuming.differences(stored.identity, identity, f"{job.config} on {job.problem}: ")
                resuming.refuse(found, reusable=False)
                changes = resuming.objective_changes(stored.objective, self._objectives[job.config, job.problem])
                if (changes or recheck) and math.isfinite(stored.fun):
                    by_problem.setdefault(job.problem, _Check(stored, changes))
        begun = {job[:2] for job, stored in finished.items() if stored.earlier_default}
        for config, problem in sorted(begun & {job[:2] for job in jobs if job not in finished}):
            log.warning(
                "%s on %s: its stored runs are by an earlier version's default, and the new ones are not",
                config,
                problem,
            )
        if finished:
            resuming.announce(
                "comparison", self._folder, len(finished) == len(jobs), f"{len(finished)} of {len(jobs)} runs"
            )
        for _, warning in runner.map(_recheck, by_problem.values()):
            resuming.warn(warning)
        return finished
