"""What a run leaves behind, as data. `islandopt.Result` adds the ways to show it."""

import dataclasses
import logging
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..problem import usage
from ..problem.descriptions import Described
from ..problem.outcome import plain_value
from ..storage import archive, checkpoints, schema
from ..support import Plain, plain
from ..support.errors import CheckpointError
from ..trials.purposes import CHECK, PART
from . import posterior, tolerances
from .history import Table
from .levels import fidelity_of, rows_at
from .stored import with_tables
from .tables import purposes, value_columns

if TYPE_CHECKING:
    from pandas import DataFrame

log = logging.getLogger("islandopt")

RESULT_FILE = "result.npz"
_OF_POINTS = {"evaluations", "known"}  # the tables with a row a point


@dataclass(repr=False, eq=False)
class RunResult:
    """The best point, as in SciPy's `OptimizeResult`, and tables of how the run went.

    After `pareto`, `x` and `fun` have a row for each point of the front.
    """

    x: Any
    fun: Any
    nfev: int
    nit: int
    success: bool
    message: str
    seed: int
    stop: str  # a limit such as max_evals; or target, stalled, exhausted, callback, interrupted, error, or running
    violation: float  # the sum of the positive g values at x
    nfail: int  # points that gave a value that is not finite, or an error that was skipped
    recoveries: int  # workers lost and made up for
    redone: int  # evaluations repeated after a fault, as far as known, or to check a stored run; not in nfev
    history_stride: int  # the history keeps one epoch in this many
    times: dict[str, float]  # seconds: startup, run, and within the run, evaluating, driver and barrier
    setup: dict[str, Plain]
    tables: dict[str, Table] = field(default_factory=dict)

    def _frame(self, name: str) -> "DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self.tables.get(name))  # Earlier releases stored fewer tables.
        if name in ("migrations", "routes", "flow") and "source" in frame:
            frame = without_missing_sources(frame)
        if name.endswith("history"):
            frame.attrs.update(thinned=self.history_stride > 1, stride=self.history_stride)
        return frame

    @cached_property
    def evaluations(self) -> "DataFrame":
        """A row an evaluation: the variables, fun, each constraint and info by its name, island, seconds and error."""
        import pandas as pd

        if "evaluations" not in self.tables:
            log.warning("this run's evaluations were not recorded; record=True keeps them")
            return pd.DataFrame()
        return self._frame("evaluations").infer_objects()

    @cached_property
    def known(self) -> "DataFrame":
        """The known points that the run was given and trusted, with the columns of `evaluations`."""
        import pandas as pd

        return self._frame("known").infer_objects() if "known" in self.tables else pd.DataFrame()

    @cached_property
    def levels(self) -> "DataFrame":
        """With a `Fidelity`, a row a level: nfev, nfail, cost, spent, median seconds, agreement and dropped."""
        return self._frame("levels").infer_objects()

    @property
    def cost(self) -> float | None:
        """What the evaluations have cost, in the unit of the `Fidelity`."""
        return math.fsum(self.tables["levels"]["spent"]) if "levels" in self.tables else None

    def _is_comparable(self, name: str) -> np.ndarray:
        """For each row of the evaluations or the known points, whether it is neither coarse nor a scattered part."""
        if "scatter" in self.setup:
            return ~np.isin(purposes(self.tables[name]), (PART, CHECK))
        fidelity = fidelity_of(self.setup)
        return rows_at(self.tables[name], fidelity, 0) if fidelity else np.ones(len(self.tables[name]["error"]), bool)

    def _comparable(self) -> Self:
        """With only those rows, for whatever compares designs."""
        if not self.setup.keys() & {"scatter", "fidelity"}:
            return self
        rows = {name: self._is_comparable(name) for name in self.tables.keys() & _OF_POINTS}
        tables = {name: {key: cells[kept] for key, cells in self.tables[name].items()} for name, kept in rows.items()}
        return dataclasses.replace(self, tables=self.tables | tables)

    @property
    def reliability(self) -> float | None:
        """With `scatter`, the chance that a part of the design `x` meets every constraint."""
        return found[0] if (found := tolerances.overall(self.tables)) else None

    @property
    def reliability_error(self) -> float | None:
        """Its standard error."""
        return found[1] if (found := tolerances.overall(self.tables)) else None

    @cached_property
    def yields(self) -> "DataFrame":
        """With `scatter`, a row for all constraints together and one for each: its chance, and that one's error."""
        return self._by_design(tolerances.YIELDS, "constraint")

    @cached_property
    def spreads(self) -> "DataFrame":
        """With `scatter`, a row an output: how it spreads among parts, and each scatter's share of its variance."""
        return self._by_design(tolerances.SPREADS, "output")

    def _by_design(self, name: str, index: str) -> "DataFrame":
        """With several designs, the index begins with the trial of each."""
        if (frame := self._frame(name)).empty:
            return frame
        several = len(set(self.tables[tolerances.YIELDS]["design"].tolist())) > 1
        return frame.set_index(["design"] * several + [index]).drop(columns=["design", "best"][several:])

    @cached_property
    def samples(self) -> "DataFrame":
        """After `posterior`, equally likely draws: the parameters, and each number of `info` as a prediction."""
        return self._frame(posterior.SAMPLES)

    @cached_property
    def quantiles(self) -> "DataFrame":
        """A row for each column of `samples` that varies: its mean, its standard deviation, and five quantiles."""
        import pandas as pd

        return pd.DataFrame(posterior.quantiles(self.tables)).set_index("name")

    @cached_property
    def bands(self) -> "DataFrame":
        """After `posterior`, a row a datum: where the curve lies, and a new measurement would, with a chance of 95%."""
        return self._frame(posterior.BANDS)

    def _versions(self) -> dict[str, str] | None:
        """The fingerprint of the objective, which is kept for a program, and in a checkpoint."""
        unseen = "evaluated by" in self.setup and not self.setup.get("program")
        return None if unseen else self._by_name("versions") or None

    @property
    def constraints(self) -> dict[str, float]:
        """At `x`, by name: met at 0 or below; an equality, at 0. Empty for a front, or if nothing was recorded."""
        return self._by_name("constraints")

    @property
    def info(self) -> dict[str, Plain]:
        """The `info` of the `Outcome` at `x`."""
        return self._by_name("info")

    @property
    def objective_names(self) -> list[str]:
        """Those given to `pareto`, or a program's expressions; or else the names of their columns."""
        given = self.setup.get("objective_names") or (self.setup.get("program") or {}).get("objective")
        is_one_each = given and len(given) == self.setup["n_objectives"] and self.setup["goal"] != "least_squares"
        return list(given) if given and is_one_each else value_columns(self.setup["n_objectives"])

    @property
    def balanced(self) -> int | None:
        """The row of a front that is nearest to the best of every objective, each measured by its range there."""
        if not (np.ndim(self.fun) and len(self.fun)):
            return None
        halves = self.fun / 2  # whose differences cannot overflow
        spans = np.ptp(halves, axis=0)
        return int(np.square((halves - halves.min(axis=0)) / np.where(spans > 0, spans, 1)).sum(axis=1).argmin())

    @property
    def standard_error(self) -> Any:
        """Of `fun` and shaped like it, with `noisy=True`."""
        if "front_errors" in self.tables:
            return np.column_stack(list(self.tables["front_errors"].values()))
        return float(self.tables["estimate"]["standard_error"][0]) if "estimate" in self.tables else None

    @property
    def residuals(self) -> np.ndarray | None:
        """At `x`, after `least_squares`."""
        return self.tables["residuals"]["value"] if "residuals" in self.tables else None

    @property
    def covariance(self) -> np.ndarray | None:
        """Of the variables, after `least_squares`; where it is None or NaN, `message` says why."""
        return np.array(list(self.tables["covariance"].values())) if "covariance" in self.tables else None

    @property
    def standard_errors(self) -> Any:
        """From `covariance`, shaped like `x`. NaN for a variable that is discrete, at a bound, or not determined."""
        if self.covariance is None:
            return None
        errors = np.sqrt(self.covariance.diagonal())
        if not isinstance(self.x, dict):
            return errors
        found, owners = {}, np.array(list(map(usage.owner(self.setup["bounds"]), self.tables["covariance"])))
        for name in self.x:
            shape = Described.of(self.setup["bounds"][name]).shape
            found[name] = errors[owners == name].reshape(shape) if shape else errors[owners == name].item(0)
        return found

    @property
    def correlation(self) -> np.ndarray | None:
        """From `covariance`. Near 1 or -1, the data cannot tell a change of one variable from that of the other."""
        if self.covariance is None:
            return None
        with np.errstate(all="ignore"):
            errors = np.sqrt(self.covariance.diagonal())
            return np.clip(self.covariance / errors / errors[:, None], -1, 1)

    def _by_name(self, name: str) -> dict[str, Plain]:
        table = self.tables.get(name)
        return dict(zip(map(str, table["name"]), map(plain_value, table["value"]), strict=True)) if table else {}

    @cached_property
    def history(self) -> "DataFrame":
        """A row an epoch: iteration, nfev, fun, violation, nfail, diversity, spread, time."""
        return self._frame("history")

    @cached_property
    def island_history(self) -> "DataFrame":
        """A row an epoch and island. `fun` is the best that the island has itself evaluated."""
        return self._frame("island_history")

    @cached_property
    def islands(self) -> "DataFrame":
        """A row an island, as the run ended."""
        return self._frame("islands")

    @cached_property
    def migrations(self) -> "DataFrame":
        """The latest moves: iteration, strategy, source, target, value, accepted and improved, as in `routes`."""
        frame = self._frame("migrations")
        frame.attrs["dropped"] = int(self.tables["routes"]["sent"].sum()) - len(frame)
        return frame

    @cached_property
    def routes(self) -> "DataFrame":
        """Totals over all moves, by strategy, source and target.

        Moves were `sent`, were `admitted`, and `improved` on all members of their island.
        `accepted` counts the members that they replaced.
        """
        return self._frame("routes")

    @cached_property
    def flow(self) -> "DataFrame":
        """As `routes`, for each span of the run, from its `iteration` and `nfev` on."""
        return self._frame("flow")

    @cached_property
    def lineage(self) -> "DataFrame":
        """The islands through which the best point came, when each got it, and the `fun` that it left with."""
        return self._frame("lineage")

    @cached_property
    def restarts(self) -> "DataFrame":
        """The latest restarts that strategies asked for: iteration, strategy, island, and whether it was `now`."""
        return self._frame("restarts")

    @cached_property
    def changes(self) -> "DataFrame":
        """A row for each time that a strategy reconfigured, spawned or retired an island."""
        return self._frame("changes")

    @cached_property
    def optima(self) -> "DataFrame":
        """The distinct optima, best first: the variables and `fun`. Only niching algorithms find several."""
        return self._frame("optima")

    def __getitem__(self, name: str) -> Any:
        if not hasattr(self, name):
            raise KeyError(name)
        return getattr(self, name)

    def as_dict(self) -> dict[str, Plain]:
        """Everything but the tables."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "tables"}

    def content(self) -> dict[str, Plain]:
        """All fields as plain data."""
        return {**self.as_dict(), "x": _storable(self.x), "tables": _storable(self.tables)}

    def save(self, path: str | os.PathLike) -> None:
        """Write the result to one file, which `islandopt.load` opens."""
        path = Path(path)
        archive.write(path / RESULT_FILE if path.is_dir() else path, schema.ResultFile(schema.Result(**self.content())))

    @classmethod
    def _of(cls, other: "RunResult | schema.Result") -> Self:
        return cls(**{field.name: getattr(other, field.name) for field in dataclasses.fields(cls)})

    @classmethod
    def _load(cls, path: Path, caught_up: bool = False) -> Self:
        try:
            found = checkpoints.newest(path) if path.is_dir() else None
            stored = found[1] if found else archive.read_any(path / RESULT_FILE if path.is_dir() else path)
        except FileNotFoundError:
            raise CheckpointError(f"there is no saved result or checkpoint at {path}") from None
        if stored.result is None:
            raise CheckpointError(f"{path} is a run of an earlier release's comparison, which only `compare` can read")
        if isinstance(stored, schema.Checkpoint):
            return cls._of(with_tables(stored, path, caught_up))
        tables = stored.result.tables
        for name in tables.keys() & _OF_POINTS:
            tables[name] = {key: _as_column(cells) for key, cells in tables[name].items()}
        return cls._of(stored.result)


def _as_column(cells: Plain) -> np.ndarray:
    """`_storable` has made a list of a column of objects."""
    return cells if isinstance(cells, np.ndarray) else np.fromiter(cells, object, len(cells))


def without_missing_sources(moves: "DataFrame") -> "DataFrame":
    """A table has -1 for the source of a move that names none. Users get an empty cell."""
    return moves.assign(source=moves["source"].astype("Int64").mask(moves["source"] < 0))


def _storable(value: object) -> Plain:
    """An option of a `Choice` that is not plain data is stored as its text."""
    if isinstance(value, dict):
        return {name: _storable(item) for name, item in value.items()}
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
        return [_storable(item) for item in value]
    if value is None or type(value) in (str, int, float):
        return value
    try:
        plain.encode(value, {})
    except TypeError:
        return repr(value)
    return value
