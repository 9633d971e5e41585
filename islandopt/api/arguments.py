"""Every argument of a run, declared once.

The signatures and help of `minimize` and its like, the checks of single values, the flags and the keys of a study
all follow from `Arguments`. This module imports nothing heavy, as `islandopt --help` reads it.
"""

import dataclasses
import functools
import math
import os
import reprlib
import textwrap
import typing
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated, Any, Self

from ..problem.fidelity import Fidelity
from ..support import checks, machine
from ..support.errors import UsageError
from .options import Options, RunningOptions

OF_A_SEARCH = Options.__optional_keys__ - RunningOptions.__optional_keys__  # `evaluate` has no use for these.

# What Optuna, SciPy and scikit-learn call our arguments, so that an error can suggest the right one.
_OTHER_LIBRARIES = {
    "n_trials": "max_evals",
    "maxfev": "max_evals",
    "max_nfev": "max_evals",
    "n_jobs": "workers",
    "timeout": "max_time",
    "storage": "checkpoint",
    "popsize": "population",
    "vectorized": "batched",
    "random_state": "seed",
    "rng": "seed",
    "verbose": "progress",
    "disp": "progress",
}
# SciPy's arguments that have no counterpart of a like name, each with what to do instead.
_WITHOUT_COUNTERPART = {
    "method": "Leave it out, as the search is chosen to suit the problem; or name one of ours with `algorithm`",
    **dict.fromkeys(("tol", "ftol", "xtol", "gtol"), "A run is ended by `max_evals`, `target` or `patience`"),
    **dict.fromkeys(("full_output", "check_finite", "nan_policy", "x_scale"), "Leave it out, as it is not needed"),
}

_SUREST = 0.999999

Check = Callable[[str, object], object]  # takes the name and the value; returns the value in its plain form

PROBLEM, SEARCH, BUDGET, PLACE = "The problem", "The search", "When to stop", "Where to run"
FAULTS, WATCHING = "When things go wrong", "Watching"


@dataclass(frozen=True)
class About:
    """What there is to know of an argument, beside its type and default."""

    topic: str
    help: str
    check: Check | None = None  # None: `configure` checks it, together with others
    text: str | None = "plain"  # how flags and studies give it: see `cli.readers`. None: from Python only
    flag_help: str = ""  # where that differs
    key: str = ""  # its name in a study, where that differs
    fixed: bool = False  # `islandopt resume` has no flag for it
    ask_tell: bool = False  # an `Optimizer` takes it too


def _choice(*options: str) -> Check:
    return partial(checks.one_of, options=options)


def _count_or_all(name: str, value: object, most: int = 2**62) -> int:
    return -1 if value == -1 else checks.whole(f"{name} (or -1 for all CPUs)", value, 1, most)


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise UsageError(f"{name} must be a function, not {reprlib.repr(value)}")
    return value


def _derivatives(name: str, value: object) -> object:
    if not (callable(value) or isinstance(value, bool)):
        raise UsageError(
            f"{name} must be a function, or True if fun returns (value, derivatives), not {reprlib.repr(value)}"
        )
    return value


def _fidelity(name: str, value: object) -> object:
    if not isinstance(value, Fidelity):
        raise UsageError(f"{name} must be as in Fidelity('mesh', [8, 2], costs=[1, 20]), not {reprlib.repr(value)}")
    return value


def _chance(name: str, value: object) -> float:
    if not 0.5 <= (chance := checks.number(name, value)) <= _SUREST:
        raise UsageError(f"{name} must be a chance from 0.5 to {_SUREST}, such as 0.99, not {value!r}")
    return chance


def _dtype(name: str, value: object) -> str:
    return checks.one_of(name, getattr(value, "__name__", str(value)), ("float64", "float32"))


def _address(name: str, value: object) -> str:
    if not (isinstance(value, str) and value):
        raise UsageError(f"{name} must be 'auto' or 'host:port', not {value!r}")
    return value


def _resources(name: str, value: object) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise UsageError(f"{name} must be a dict such as {{'CPU': 2, 'GPU': 0.5}}, not {value!r}")
    known = {"cpu": "CPU", "num_cpus": "CPU", "gpu": "GPU", "num_gpus": "GPU"}
    return {known.get(str(k).lower(), str(k)): checks.number(f"{name}[{k!r}]", v, 0) for k, v in value.items()}


def _by_name(name: str, value: object) -> object:
    if not isinstance(value, Mapping):
        raise UsageError(f"{name} must be a dict of values by name, not {reprlib.repr(value)}")
    return value


def _folder(name: str, value: object) -> object:
    if not isinstance(value, str | os.PathLike):
        raise UsageError(f"{name} must be the path of a directory, not {value!r}")
    return value


@dataclass
class Arguments:
    fun: Annotated[Callable[..., object], About(PROBLEM, "the objective, called as `fun(x, *args)`.", _function, None)]
    bounds: Annotated[
        object,
        About(
            PROBLEM,
            "`[(low, high), ...]`, SciPy's `Bounds`, or `{name: (low, high) | Real | Choice | Permutation ...}`, "
            "with which `fun` gets a dict. In a dict, a plain number or string is a constant.",
            text="box",
            flag_help="low:high for every variable, a list of them, or name=low:high,...",
            fixed=True,
            ask_tell=True,
        ),
    ]
    _: KW_ONLY
    args: Annotated[
        object, About(PROBLEM, "further arguments of `fun`. Each worker opens its own `PerWorker`.", text=None)
    ] = ()
    jac: Annotated[
        Callable[..., object] | bool | None,
        About(
            PROBLEM,
            "the gradient: a function that is called like `fun` and returns its derivatives; or True if `fun` returns"
            " both.",
            _derivatives,
            text="reference",
            flag_help="file.py:function that returns the derivatives, or true if the objective returns both",
            fixed=True,
        ),
    ] = None
    x0: Annotated[
        object,
        About(
            PROBLEM,
            "an initial guess: one point or many, evaluated first; a CSV file of points; or an earlier run, as a "
            "`Result` or a folder, for its best points.",
            text="points",
            flag_help="a point to evaluate first: values, or name=value,...; a CSV file of points; or an earlier run's "
            "folder, for its best; repeatable",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    known: Annotated[
        object,
        About(
            PROBLEM,
            "a warm start from earlier evaluations, which are not repeated: a `Result`, a run's folder, a DataFrame "
            "or a CSV file, or a list of them.",
            text="words",
            flag_help="warm start from a run's folder or a CSV file of earlier evaluations; repeatable",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    earlier: Annotated[
        Mapping[str, object] | None,
        About(
            PROBLEM,
            "`{name: value}`: the value that a newly added variable had in the runs or tables of `known` and `x0`.",
            _by_name,
            text="values",
            flag_help="name=value,...: the value that a new variable had in the run of --known or --x0",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    init_bounds: Annotated[
        object,
        About(
            PROBLEM,
            "smaller bounds for the initial population and for restarts.",
            text="box",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    constraints: Annotated[
        object,
        About(
            PROBLEM,
            "functions of one point that are feasible where `g(x) <= 0`, comparisons such as `'a >= 2 * b'`, or "
            "SciPy's constraints. `fun` may also return its own, in an `Outcome`.",
            text="words",
            flag_help="a comparison such as 'stress <= 250', or file.py:function that is met at 0 or below; repeatable",
            fixed=True,
            ask_tell=True,
        ),
    ] = ()
    equality_tol: Annotated[
        float,
        About(PROBLEM, "how closely an equality constraint must hold.", checks.positive, fixed=True, ask_tell=True),
    ] = 1e-6
    integrality: Annotated[
        object,
        About(
            PROBLEM,
            "True for each variable that is an integer.",
            text="switches",
            flag_help="1 or 0 for each variable, or one for all",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    noisy: Annotated[
        bool,
        About(
            PROBLEM,
            "the same point can give another value. The result is then an estimate, with its `standard_error`.",
            checks.flag,
            fixed=True,
            ask_tell=True,
        ),
    ] = False
    fidelity: Annotated[
        Fidelity | None,
        About(
            PROBLEM,
            "a `Fidelity`: levels of detail, such as mesh sizes. Cheap ones lead the search, and the answer is the "
            "finest's.",
            _fidelity,
            text="fidelity",
            flag_help="name=level:cost,level:cost,...: levels of detail such as mesh sizes, the coarsest first",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    scatter: Annotated[
        object,
        About(
            PROBLEM,
            "`{name: spread}`: the tolerances of variables and constants. Each is a standard deviation such as 0.05 or "
            '"2%", `{"uniform": half the width}`, `{"lognormal": deviation}`, or one of SciPy\'s distributions.',
            text="scatter",
            flag_help="name=spread,...: tolerances, as in t=0.05,load=10%%,R=uniform:5%%",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    reliability: Annotated[
        float | None,
        About(
            PROBLEM,
            "with `scatter`, the chance, such as 0.99, with which a part of the design must meet all constraints.",
            _chance,
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    batched: Annotated[
        bool,
        About(
            PROBLEM,
            "the objective is vectorised: it takes one point per row, and returns one value per row.",
            checks.flag,
            fixed=True,
        ),
    ] = False

    preset: Annotated[
        str | None,
        About(
            SEARCH,
            "pgoa, woamm, mtfss or dsfo: a paper's set-up, which other arguments override.",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    algorithm: Annotated[
        object,
        About(
            SEARCH,
            "a name, an instance, or a list that the islands take in rotation. None: the default search.",
            text="plugins",
            flag_help="a name or file.py:Class; the islands take several in rotation",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    islands: Annotated[
        int | None,
        About(SEARCH, "the number of islands.", partial(checks.whole, most=100_000), fixed=True, ask_tell=True),
    ] = None
    population: Annotated[
        object, About(SEARCH, "the population size of each island.", text="numbers", fixed=True, ask_tell=True)
    ] = None
    migration: Annotated[
        object,
        About(
            SEARCH,
            "a `Strategy` or a list of them; `[]` for none.",
            text="plugins",
            flag_help="a name, file.py:Class or 'ring(every=5)'; repeatable; none for none",
            key="strategies",
            fixed=True,
            ask_tell=True,
        ),
    ] = None
    concurrency: Annotated[
        int | None,
        About(
            SEARCH,
            "how many points to propose for parallel evaluation. Unlike `workers`, it changes the search, and so the "
            "answer.",
            partial(checks.whole, most=100_000),
            ask_tell=True,
        ),
    ] = None
    seed: Annotated[
        int | None,
        About(
            SEARCH,
            "the same seed gives the same result on any workers and threads. Without it one is drawn.",
            partial(checks.whole, least=0, most=2**128),
            fixed=True,
            ask_tell=True,
        ),
    ] = None

    max_evals: Annotated[
        float | None,
        About(
            BUDGET,
            "the budget of evaluations; with no limit of any kind, 10,000 per variable, or 1,000 in a fit.",
            checks.whole,
            ask_tell=True,
        ),
    ] = None
    max_cost: Annotated[
        float | None,
        About(BUDGET, "with a `fidelity`, the budget in the unit of its costs.", checks.positive, ask_tell=True),
    ] = None
    max_iter: Annotated[
        int | None,
        About(BUDGET, "iterations after the initial population.", partial(checks.whole, least=0), ask_tell=True),
    ] = None
    max_time: Annotated[float | None, About(BUDGET, "seconds after start-up.", checks.positive)] = None
    target: Annotated[float | None, About(BUDGET, "a value that is good enough.", checks.number, ask_tell=True)] = None
    patience: Annotated[
        int | None,
        About(
            BUDGET,
            "early stopping: end after so many evaluations that have not improved the best.",
            checks.whole,
            ask_tell=True,
        ),
    ] = None
    callback: Annotated[
        Callable[[Any], object] | None,
        About(BUDGET, "gets `.x .fun .nfev .nit` after each epoch; a true return stops the run.", _function, None),
    ] = None

    workers: Annotated[
        int, About(PLACE, "1 for this process, N for N Ray actors, -1 for every CPU.", _count_or_all)
    ] = 1
    threads: Annotated[int, About(PLACE, "threads in each worker.", partial(_count_or_all, most=1024))] = 1
    blas_threads: Annotated[
        int | None,
        About(
            PLACE,
            "threads for the objective's linear algebra, in each evaluation. None: 1.",
            partial(checks.whole, most=1024),
        ),
    ] = None
    device: Annotated[str, About(PLACE, "cpu or cuda.", _choice("cpu", "cuda"))] = "cpu"
    dtype: Annotated[object, About(PLACE, "float64 or float32, for the positions.", _dtype, "word", ask_tell=True)] = (
        "float64"
    )
    address: Annotated[
        str | None, About(PLACE, "a Ray cluster: auto, host:port, or ray://host:port for Ray Client.", _address)
    ] = None
    resources: Annotated[
        Mapping[str, float] | None,
        About(
            PLACE,
            'what each worker needs, such as `{"CPU": 2, "GPU": 0.5}`.',
            _resources,
            text="amounts",
            flag_help="for each worker, such as CPU=2,GPU=0.5",
        ),
    ] = None
    cluster_wait: Annotated[float | None, About(PLACE, "seconds to wait for room on the cluster.", checks.positive)] = (
        None
    )
    mode: Annotated[
        str,
        About(
            PLACE,
            "sync; or async, which uses results as they arrive, so that a seed no longer gives one answer.",
            _choice("sync", "async"),
        ),
    ] = "sync"
    dashboard: Annotated[bool, About(PLACE, "start Ray's dashboard, and print its address.", checks.flag)] = False

    checkpoint: Annotated[
        str | os.PathLike | None,
        About(FAULTS, "a directory, from which the same call resumes.", _folder, "word", fixed=True, ask_tell=True),
    ] = None
    checkpoint_every: Annotated[float | None, About(FAULTS, "seconds between checkpoints.", checks.positive)] = None
    record: Annotated[
        bool | None,
        About(
            FAULTS,
            "keep every evaluation. None: about the first 100,000; of a compiled objective, usually none.",
            checks.flag,
            flag_help="keep every evaluation (default: about the first 100,000; of a compiled objective, usually none)",
        ),
    ] = None
    retries: Annotated[
        int, About(FAULTS, "how many more times to try a point that failed.", partial(checks.whole, least=0))
    ] = 0
    recheck: Annotated[
        bool,
        About(
            FAULTS,
            "evaluate the best point of a stored run, or of `known`, once more, to see whether its value still holds.",
            checks.flag,
        ),
    ] = True
    on_error: Annotated[
        str, About(FAULTS, "raise; or skip, to count the point as failed.", _choice("raise", "skip"))
    ] = "raise"
    eval_timeout: Annotated[
        float | None,
        About(FAULTS, "seconds after which an evaluation is killed, and counts as an error.", checks.positive),
    ] = None

    progress: Annotated[
        bool | None,
        About(
            WATCHING,
            "show the run's progress. None: on a terminal or in a notebook.",
            checks.flag,
            flag_help="show progress on standard error (default: yes)",
        ),
    ] = None

    def __post_init__(self) -> None:
        for name, declared in declarations().items():
            value = getattr(self, name)
            if declared.about.check and not (value is None and declared.default is None):
                setattr(self, name, declared.about.check(name, value))

    @property
    def slots(self) -> int:
        """The evaluations that there is room for. -1 is taken for this machine's CPUs."""
        return math.prod(machine.cpus() if count == -1 else count for count in (self.workers, self.threads))

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        for name in options:
            if name not in declarations():
                hint = checks.suggest(_OTHER_LIBRARIES.get(name, name), declarations())
                raise UsageError(f"unknown argument {name!r}. {_WITHOUT_COUNTERPART.get(name, hint)}")
        return cls(**options)


@dataclass(frozen=True)
class Declaration:
    kinds: tuple[object, ...]  # the types that it may have
    default: object
    about: About


@functools.cache
def declarations() -> dict[str, Declaration]:
    hints, found = typing.get_type_hints(Arguments, include_extras=True), {}
    for field in dataclasses.fields(Arguments):
        kind, about = typing.get_args(hints[field.name])
        found[field.name] = Declaration(typing.get_args(kind) or (kind,), field.default, about)
    return found


def reference() -> str:
    """All arguments by topic, for a docstring."""
    topics: dict[str, list[str]] = {}
    for name, declared in declarations().items():
        line = textwrap.fill(f"{name}: {declared.about.help}", 112, initial_indent=" " * 4, subsequent_indent=" " * 8)
        topics.setdefault(declared.about.topic, []).append(line)
    return "\n\n".join("\n".join([topic, *lines]) for topic, lines in topics.items())
