"""`minimize`, `maximize`, `least_squares` and `pareto`."""

import contextlib
import inspect
import logging
import typing
from collections.abc import Callable, Sequence
from typing import TypeVar, Unpack

from ..driver.loop import Driver
from ..driver.view import Observer
from ..monitor import listing, observers
from ..search import capabilities
from ..support import checks
from . import result_files, surroundings
from .arguments import Arguments, reference
from .configure import open_run
from .fit_bounds import warn_if_ambiguous
from .goal import MAXIMIZE, MINIMIZE, Goal
from .options import Options
from .result import Result

log = logging.getLogger("islandopt")
Function = TypeVar("Function", bound=Callable[..., Result])


def _spelt_out(function: Function) -> Function:
    """For `help` and notebooks: the signature of `Arguments` in the place of `**options`, and each one's meaning."""
    parameters = inspect.signature(Arguments).parameters.values()
    plain = [parameter.replace(annotation=typing.get_args(parameter.annotation)[0]) for parameter in parameters]
    vars(function)["__signature__"] = inspect.Signature(plain, return_annotation=Result)
    if function.__name__ != "minimize":
        function.__doc__ = f"{inspect.getdoc(function)}\n\n{reference()}"
    return function


@_spelt_out
def minimize(fun: Callable[..., object], bounds: object, **options: Unpack[Options]) -> Result:
    """Find the point within `bounds` where `fun(x, *args)` is lowest.

    An exception from `fun` is raised again with the point in `.x` and the best so far in `.result`.
    Ctrl-C returns the best so far.

    >>> import islandopt
    >>> result = islandopt.minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [(-5, 5)] * 2, max_evals=50, seed=1)
    >>> round(result.fun, 6), result.nfev
    (0.0, 50)

    The problem
        fun: the objective, called as `fun(x, *args)`.
        bounds: `[(low, high), ...]`, SciPy's `Bounds`, or `{name: (low, high) | Real | Choice | Permutation ...}`,
            with which `fun` gets a dict. In a dict, a plain number or string is a constant.
        args: further arguments of `fun`. Each worker opens its own `PerWorker`.
        jac: the gradient: a function that is called like `fun` and returns its derivatives; or True if `fun`
            returns both.
        x0: an initial guess: one point or many, evaluated first; a CSV file of points; or an earlier run, as a
            `Result` or a folder, for its best points.
        known: a warm start from earlier evaluations, which are not repeated: a `Result`, a run's folder, a
            DataFrame or a CSV file, or a list of them.
        earlier: `{name: value}`: the value that a newly added variable had in the runs or tables of `known` and
            `x0`.
        init_bounds: smaller bounds for the initial population and for restarts.
        constraints: functions of one point that are feasible where `g(x) <= 0`, comparisons such as `'a >= 2 * b'`,
            or SciPy's constraints. `fun` may also return its own, in an `Outcome`.
        equality_tol: how closely an equality constraint must hold.
        integrality: True for each variable that is an integer.
        noisy: the same point can give another value. The result is then an estimate, with its `standard_error`.
        fidelity: a `Fidelity`: levels of detail, such as mesh sizes. Cheap ones lead the search, and the answer is
            the finest's.
        scatter: `{name: spread}`: the tolerances of variables and constants. Each is a standard deviation such as
            0.05 or "2%", `{"uniform": half the width}`, `{"lognormal": deviation}`, or one of SciPy's
            distributions.
        reliability: with `scatter`, the chance, such as 0.99, with which a part of the design must meet all
            constraints.
        batched: the objective is vectorised: it takes one point per row, and returns one value per row.

    The search
        preset: pgoa, woamm, mtfss or dsfo: a paper's set-up, which other arguments override.
        algorithm: a name, an instance, or a list that the islands take in rotation. None: the default search.
        islands: the number of islands.
        population: the population size of each island.
        migration: a `Strategy` or a list of them; `[]` for none.
        concurrency: how many points to propose for parallel evaluation. Unlike `workers`, it changes the search,
            and so the answer.
        seed: the same seed gives the same result on any workers and threads. Without it one is drawn.

    When to stop
        max_evals: the budget of evaluations; with no limit of any kind, 10,000 per variable, or 1,000 in a fit.
        max_cost: with a `fidelity`, the budget in the unit of its costs.
        max_iter: iterations after the initial population.
        max_time: seconds after start-up.
        target: a value that is good enough.
        patience: early stopping: end after so many evaluations that have not improved the best.
        callback: gets `.x .fun .nfev .nit` after each epoch; a true return stops the run.

    Where to run
        workers: 1 for this process, N for N Ray actors, -1 for every CPU.
        threads: threads in each worker.
        blas_threads: threads for the objective's linear algebra, in each evaluation. None: 1.
        device: cpu or cuda.
        dtype: float64 or float32, for the positions.
        address: a Ray cluster: auto, host:port, or ray://host:port for Ray Client.
        resources: what each worker needs, such as `{"CPU": 2, "GPU": 0.5}`.
        cluster_wait: seconds to wait for room on the cluster.
        mode: sync; or async, which uses results as they arrive, so that a seed no longer gives one answer.
        dashboard: start Ray's dashboard, and print its address.

    When things go wrong
        checkpoint: a directory, from which the same call resumes.
        checkpoint_every: seconds between checkpoints.
        record: keep every evaluation. None: about the first 100,000; of a compiled objective, usually none.
        retries: how many more times to try a point that failed.
        recheck: evaluate the best point of a stored run, or of `known`, once more, to see whether its value still
            holds.
        on_error: raise; or skip, to count the point as failed.
        eval_timeout: seconds after which an evaluation is killed, and counts as an error.

    Watching
        progress: show the run's progress. None: on a terminal or in a notebook.
    """
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}))


@_spelt_out
def maximize(fun: Callable[..., object], bounds: object, **options: Unpack[Options]) -> Result:
    """Find the point within `bounds` where `fun(x, *args)` is highest.

    fun: the objective, which returns a number.
    bounds: `[(low, high), ...]`, or a dict by name, with which `fun` gets a dict.
    options: those of `minimize`, such as `max_evals`, `x0`, `constraints`, `workers` and `seed`. `target` is a value
        that is high enough.

    >>> import islandopt
    >>> result = islandopt.maximize(lambda p: p["t"] * (4 - p["t"]), {"t": (0, 9)}, max_evals=30, seed=1)
    >>> round(result.x["t"], 3), round(result.fun, 3)
    (2.0, 4.0)
    """
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}), MAXIMIZE)


@_spelt_out
def least_squares(fun: Callable[..., object], bounds: object, **options: Unpack[Options]) -> Result:
    """Find the point within `bounds` where the residuals `fun(x, *args)` have the least sum of squares.

    fun: returns the residuals, as many each time.
    bounds: `[(low, high), ...]`, or a dict by name, with which `fun` gets a dict.
    options: those of `minimize`, such as `max_evals`, `x0` and `seed`. `jac` returns a row for each residual.

    The result's `fun` is that sum, and it also has `residuals`, `standard_errors` and `covariance`.

    >>> import islandopt
    >>> fit = islandopt.least_squares(lambda p: [p[0] - y for y in (1, 2, 6)], [(0, 9)], max_evals=100, seed=1)
    >>> fit.x.round(3).tolist(), round(fit.fun, 3)
    ([3.0], 14.0)
    """
    warn_if_ambiguous(bounds)
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}), Goal(residuals=True))


def pareto(
    fun: Callable[..., object],
    bounds: object,
    *,
    n_objectives: int,
    front_size: int | None = None,
    objective_names: Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find the trade-offs among the values that `fun` returns, all to be minimised.

    fun: returns `n_objectives` numbers.
    bounds: `[(low, high), ...]`, or a dict by name, with which `fun` gets a dict.
    front_size: the most points returned; by default as many as the islands hold, and at least 100.
    objective_names: for the summary, the report and `result.front`.
    options: those of `minimize`, except `target`, `patience`, `preset` and `jac`. With `noisy=True`, `fun` has
        estimates, and `standard_error` their errors.

    The result's `x` and `fun` have a row for each non-dominated point of all that were evaluated, in order of the first
    objective. The first 300 evaluations are chosen by models, which take some milliseconds for each.

    >>> import islandopt
    >>> front = islandopt.pareto(lambda x: (x[0], 1 - x[0]), [(0, 1)], n_objectives=2, front_size=5, max_evals=300)
    >>> front.fun.shape
    (5, 2)
    """
    goal = Goal(objectives=checks.whole("n_objectives", n_objectives, 2), front_size=front_size, names=objective_names)
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}), goal)


def run(given: Arguments, goal: Goal = MINIMIZE, watchers: Sequence[Observer] = ()) -> Result:
    with contextlib.ExitStack() as cleanup:
        setup, folder = open_run(given, goal, cleanup)
        watchers = [*watchers, *observers(given.progress, setup.placement, folder.folder if folder else None)]
        if designs := listing.Listing.of(setup.circumstances):
            watchers = [listing.Presenting(watcher, designs) for watcher in watchers]
        else:
            capabilities.warn_of_unused(setup.plan, given.slots, bool(setup.lineup.spec.unit))
        surroundings.notice_idle_cpus(given, setup.plan, setup.placement)
        found, error = Driver(setup, folder, watchers).run()
        result = listing.presented(Result._of(found))
        if folder:
            result_files.renew_report(folder.folder, result)
    if error is not None:
        vars(error)["result"] = result
        raise error
    if result.stop == "interrupted":
        held = "the result holds the best so far" if result.nfev else "no point of this run has a value yet"
        log.warning("interrupted after %d evaluations; %s", result.nfev, held)
    return result
