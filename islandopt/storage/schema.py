"""Format 4: what each kind of file holds.

Every name in this file is on users' disks. To change one, raise `FORMAT`, add a step to `migrations`, and add
fixtures with a script in `tests/fixtures`. The classes that a run works with are others, and may be renamed freely.
A field with a default may be missing from a file.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..support import Plain

FORMAT = 4

# Tables are stored as structured arrays with these fields.
Table: TypeAlias = np.ndarray
COUNTERS = (
    *("iteration", "phase", "active", "nfev", "nfail", "size", "population", "started", "seeded", "restart"),
    *("restarts", "born", "improved", "best_at", "tallied", "wanted", "key", "serial", "until", "quota", "horizon"),
    *("last_iteration", "done", "allowed", "fault", "width", "advanced", "heritage", "best_heritage"),
)
LEVELS = ("progress", "slack", "first_slack", "target", "search_violation", "search_value")
LIMITS = ("until", "quota", "horizon", "last_iteration")
ROUTING = (
    *("target", "copies", "replace", "if_better", "status", "accepted", "number", "sent", "strategy", "source"),
    *("evaluation", "bettered", "parent"),
)
# These fields may be missing from a table, and then have these values.
OPTIONAL_FIELDS = dict.fromkeys(("advanced", "heritage", "best_heritage", "bettered", "parent"), 0.0)
OPTIONAL_FIELDS |= dict.fromkeys(("search_violation", "search_value"), np.inf)
FLOW = ("iteration", "strategy", "source", "target", "sent", "admitted", "improved", "accepted")
HOPS = ("iteration", "strategy", "source", "target", "parent")

# The arrays of every island, and then the arrays or attributes of each shipped algorithm.
ISLAND_ARRAYS = "x score trial trial_score flag arrived best_x best_score start_box"
_FISH = "weight gain shift drift centre per_width swell heaviest"
_NICHES = f"{_FISH} leader pace centres"
_CMAES = (
    "sigma diagonal growth free width low least_std record first_step size separable mean step D C B p_sigma "
    "p_c generation decomposed best first_best bests medians mu mu_eff c_sigma d_sigma c_c c_1 c_mu weights z y "
    "earlier gathered"
)
_COMPILED_CMAES = "v watch C A weights mean p_sigma p_c shift width corner z y asked"
_HOPPING = "v served walker probe here found gradient direction width steps changes rho alpha"
_ANNEAL = "v walker walker_score blocks weights visits moves draws candidate"
_JSO = "archive rates gain memory slot archived born"
ALGORITHM_STATE = {
    "goa": "leader leader_score mean exploring step",
    "woa": "leader leader_score",
    "woamm": "leader leader_score partner",
    "fss": _FISH,
    "fss-sar": f"{_FISH} gambled",
    "bfss": _FISH,
    "mofss": f"{_FISH} room",
    "wfss": _NICHES,
    "dfss": f"{_NICHES} memory food gaps partner",
    "sfo": "leader leader_score injured injured_score step sardine sardine_score runner left",
    "de": "nothing",
    "gde3": "nothing",
    "jso": _JSO,
    "short-jso": _JSO,
    "compiled-cmaes": _COMPILED_CMAES,
    "small-cmaes": _COMPILED_CMAES,
    "hopping": _HOPPING,
    "multistart": _HOPPING,
    "gauss-newton": "free best_x best_f unpolished roughness stage to_beat x values m penalty damping central relative "
    "trail spacing h scale jacobian tries bent step expected wider narrowing tried",
    "anneal": _ANNEAL,
    "quench": _ANNEAL,
    "genetic": "move",
    "nsga2": "move",
    "nsga3": "directions ideal extremes attempts",
    "bayes": "settings fitted_at idle to_beat attempts barred guest visits",
    "residual-trust": "free stage record jitter floor leads early x f radius axes failed surveyed trail length poised "
    "expected keen_until leap polled jacobian revision",
    "pso": "position velocity",
    "cmaes": _CMAES,
    "noisy-cmaes": f"{_CMAES} noise_share",
    "surrogate-cmaes": f"{_CMAES} least lowest idle named chances settings error points scores asked predicted",
    "surrogate-eda": "elite_size apart free width named chances settings mean covariance elite elite_scores seen asks "
    "fresh searches lowest idle record",
    "trust": "free width record descents stage radius x values f shape hessians penalties margins roughness trail "
    "failed length expected poised polled polling guest keenness path ties awaited aim origin visits survey "
    "revision reach",
    "local": "free width best_x best_f unpolished origin improved wins stage leading to_beat x values hessian penalty "
    "last_step slopes multipliers central refreshed trail direction slope longest t tries found_x found_values unit "
    "tied given steps changes",
    "coordinate": "thrifty free x f single_x single_f separable tested idle unit hint hint_f done stage t v change new "
    "winners",
}
# These are state only with some `variant` or `rules`, or were in earlier releases.
OF_OTHER_FORMS = {"de": "best", "mofss": "standing", "surrogate-cmaes": "frame"}


@dataclass
class Result:
    """The fields of `islandopt.Result`."""

    x: Plain
    fun: float | np.ndarray
    nfev: int
    nit: int
    success: bool
    message: str
    seed: int
    stop: str
    violation: float
    nfail: int
    recoveries: int
    redone: int
    history_stride: int
    times: dict[str, float]
    setup: dict[str, Plain]
    tables: dict[str, dict[str, Plain]]  # by table, then by column


@dataclass
class Migrants:
    x: np.ndarray
    scores: np.ndarray
    routing: Table


@dataclass
class AskTell:
    attributes: dict[str, Plain]
    batch: int
    constraints: dict[int, list[float]]
    vectors: dict[int, list[np.ndarray | None]] | None = None  # residuals and slopes, by row
    origins: np.ndarray | None = None  # for each row, the asks since its own and its place there; None for one batch


@dataclass
class Island:
    index: int
    counters: Table
    levels: Table
    arrays: dict[str, np.ndarray]
    migrants: Migrants | None
    ask_tell: AskTell | None


@dataclass
class Allotment:
    weights: np.ndarray
    total: int
    budget: int


@dataclass
class Order:
    serial: int
    epoch: int
    islands: np.ndarray
    limits: Table
    migrants: Migrants | None
    elites: int
    record: bool


@dataclass
class Pipeline:
    """From `number` to `x`, each has a row for each slot of its window."""

    entered: int
    clocks: list[float]
    repeats: list[int]
    number: list[int]
    island: list[int]
    row: list[int]
    migrant: list[bool]
    repeat: list[bool]
    x: np.ndarray
    handed_out: int
    allotment: Allotment | None  # of the open epoch
    told: list[int]  # the slots' numbers whose results the search has been told
    received: np.ndarray | None  # each result's island and number, as islands had them; None in sync mode
    residuals: int = 0  # of a fit: how many a whole evaluation has
    due: list[float] | None = None  # for each slot; see `Window.now`
    now: float = 0.0
    purposes: list[Plain] | None = None  # for each slot, its name, round and track; or None


@dataclass
class Finished:
    """An event of the ledger: evaluations. The first four have a row each, as little-endian bytes in base 64."""

    places: str  # turn, island and number, in 64-bit integers
    seconds: str
    x: str
    scores: str
    variables: dict[str, list[Plain]] | None  # as the objective was given them, if they have names
    details: list[list[Plain]]  # pairs of a row and [g, constraints, equalities, info, error], and any
    # residuals and slopes as [shape, bytes], entries, and purpose
    spans: str | None = None  # see `Evaluations.spans`


@dataclass
class Proposed:
    """An event of the ledger: the search was asked. See `trials.proposals`."""

    serial: int
    told: list[int]
    wanted: int | None
    outlook: int
    first: int
    islands: list[int]
    x: str  # as in `Finished`


@dataclass
class Forgotten:
    """An event of the ledger: evaluations were declared void, or with `undo` brought back."""

    keys: list[list[int]]  # the island and number of each
    undo: bool


@dataclass
class Genomes:
    """An event of the ledger: genomes were made. It comes before any point that holds their keys."""

    keys: list[int]
    texts: list[str]  # as JSON


EVENTS: dict[str, type[Finished | Proposed | Forgotten | Genomes]] = {
    "genomes": Genomes,
    "finished": Finished,
    "proposed": Proposed,
    "forgotten": Forgotten,
}


@dataclass
class Archipelago:
    """What the driver knows of the islands, which may be more than their snapshots do."""

    counters: Table
    best_x: np.ndarray
    best_scores: np.ndarray
    diversity: np.ndarray
    seconds: np.ndarray
    busy: np.ndarray
    serial: np.ndarray
    quota: np.ndarray
    elite_x: list[np.ndarray]
    elite_scores: list[np.ndarray]


@dataclass
class Arrivals:
    """The moves that have arrived since their strategies were last called."""

    routing: Table
    scores: np.ndarray  # the violation and the value of each migrant, and then those of its target's best until then


@dataclass
class Router:
    states: list[Plain]  # each strategy's `ctx.state`
    rounds: list[int]
    called: int
    waiting: Migrants | None
    names: list[str] | None = None  # of the strategies of all stages so far
    ever_called: list[bool] | None = None
    islands: list[int] | None = None  # the island that each index stands for; None for those at work
    changes: "list[PendingChange] | None" = None
    arrivals: Arrivals | None = None
    bests: np.ndarray | None = None  # each island's violation and value when it was last sent migrants


@dataclass
class Gain:
    """The latest improvement of the best point."""

    violation: float
    value: float
    nfev: int


@dataclass
class History:
    """Each array has a row an epoch; from `nfev` on, also a column an island."""

    epochs: int
    stride: int
    iteration: np.ndarray
    seconds: np.ndarray
    nfev: np.ndarray
    nfail: np.ndarray
    violation: np.ndarray
    value: np.ndarray
    diversity: np.ndarray
    spread: np.ndarray | None = None  # an entry an epoch


@dataclass
class Change:
    """A strategy has reconfigured, spawned or retired an island."""

    iteration: int
    nfev: int
    strategy: int
    island: int
    action: str
    algorithm: str  # the label of what the island has since run, or for a retired one had run
    population: int
    before: str  # that of a reconfigured island until then; else empty


@dataclass
class MigrationLog:
    routing: Table
    values: np.ndarray
    flow: np.ndarray  # of the moves that were dropped, with the columns of `FLOW`
    hops: np.ndarray  # those of them that bettered their islands, with the columns of `HOPS`
    hop_values: np.ndarray
    changes: list[Change]


@dataclass
class Portfolio:
    base: np.ndarray
    activity: np.ndarray
    incumbent: np.ndarray
    leader: int = -1
    constrained: bool = False


@dataclass
class Pacing:
    clock: int
    until: int
    reserved: np.ndarray | None  # None: as much as x0 takes
    portfolio: Portfolio | None
    offset: int = 0  # see `search.pacing.Pacing`


@dataclass
class Role:
    """One island. From `floor` to `standby` is its share of the budget under the default; see `search.allocator`."""

    algorithm: str  # as `algorithm=` takes it; empty if the call names it
    population: int
    floor: float = 0.0
    bonus: float = 0.0
    patience: float = 1.0
    lead: float = 0.0
    opening: float = 0.0
    standby: float = 0.0
    joins: int = 0  # when so many evaluations have been made
    retires: int | None = None
    every: int = 1  # iterations between reviews of the shares, while it is the first island at work
    pipelined: bool = False
    slot: int = 0  # its place as the call's algorithms are dealt out
    compiled: bool = False  # `cmaes` stands for its compiled form
    settings: dict[str, Plain] | None = None  # those of its algorithm that are not its class's defaults
    chosen: bool = False  # by a strategy: `algorithm` then refers to its class, whatever algorithms the call names
    depth: int = 0  # how many levels of a `Fidelity` it is below the finest


@dataclass
class PendingChange:
    """What a strategy has asked for, until it is carried out."""

    due: int  # the iteration
    strategy: int
    island: int | None  # None for a new one
    role: Role | None  # None if it is to retire
    x: np.ndarray | None  # the points to start from; None for its members


@dataclass
class Specification:
    """A run's search. A resume rebuilds its islands from this, whatever the default has since become."""

    roles: list[Role]  # in the order in which they join
    unit: int  # evaluations in an iteration of the default; 0 if the islands have equal shares
    budget: int | None  # that it was planned for
    concurrency: int | None
    scales_by_x0: bool = True  # generous bounds are searched on a scale that `x0` gives
    repairs_integers: bool = True  # to meet linear constraints
    called: list[Role] | None = None  # the roles as the call set them, once a strategy has changed any


@dataclass
class Front:
    x: np.ndarray
    scores: np.ndarray
    tidied: int


@dataclass
class ResultFile:
    result: Result


@dataclass
class Checkpoint(ResultFile):
    identity: dict[str, Plain]  # what must be the same to continue
    objective: dict[str, str]  # its fingerprint
    max_evals: int | None
    max_iter: int | None
    search: Specification
    serial: int  # of the next order
    recorded: int  # the iteration of the latest epoch in the history
    archipelago: Archipelago
    router: Router
    history: History
    migrations: MigrationLog
    pacing: Pacing
    islands: list[Island]
    orders: list[Order]  # since the islands' snapshots
    pipeline: Pipeline | None
    unlisted: list[str]  # lines of the ledger that a pipeline needs, if the run keeps no such file
    constrained: bool  # some evaluation has had constraints
    known_constraints: list[list[str]] | None  # the columns of `known` that are inequalities, and equalities
    proposals: int  # those of the ledger that the search has made by now; a resume replays the others
    forgotten: list[list[int]]  # the evaluations that the search knows to be void, as in `Forgotten`
    stage: int = 0  # the evaluations at which the present stage began
    gain: Gain | None = None
    default_budget: bool = False  # the call set no limit
    front: Front | None = None
    known: list[str] | None = (
        None  # lines as in the ledger, of the known points that are trusted; None if none were checked
    )


@dataclass
class ComparisonRun:
    config: str
    problem: str
    seed: int
    identity: dict[str, Plain]
    objective: dict[str, str]
    x: Plain
    fun: float
    violation: float
    success: bool
    nfev: int
    nit: int
    time: float
    curve_nfev: np.ndarray
    curve_fun: np.ndarray
    earlier_default: bool = False  # it was made by a release whose default had other islands
    result: Result | None = None  # without its evaluations
    gain_nfev: np.ndarray | None = None  # when the best feasible value improved
    gain_fun: np.ndarray | None = None


@dataclass
class RunSettings:
    """`run.json`, from which `islandopt resume` goes on. Paths in it are relative to its folder."""

    study: str | None  # the study file's path
    from_study: dict[str, Plain]  # its settings, as last read
    from_flags: dict[str, Plain]
    origin: str  # where the folder was then, for when it has since been moved away from the files that it names


Stored = ResultFile | ComparisonRun
KINDS: dict[str, type[Stored]] = {"result": ResultFile, "checkpoint": Checkpoint, "comparison": ComparisonRun}
