"""The result that a run's folder holds: that of its checkpoint, with the tables of its ledger.

Evaluations may have been forgotten, or brought back, since that checkpoint. The answer is then read off the ledger, as
far as that can be done without the objective.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..algorithms.dominance import covering, non_dominated
from ..problem.descriptions import as_given
from ..problem.outcome import DEEPEST_GENOME, plain_value
from ..problem.space import Points
from ..storage import ledger, schema
from ..trials.evaluations import Evaluations, most_residuals
from .history import Epoch, History
from .levels import fidelity_of, levels_table
from .posterior import BANDS, CHECKED, SAMPLES
from .tables import DESIGNS, design_tables, evaluation_table, known_table, narrowed, timeline_tables, versions_table
from .tolerances import SPREADS, YIELDS

_LEAST_FRONT = 100  # designs that a front may have, even if the stored one had fewer
_OF_THE_ANSWER = ("residuals", "compared", "covariance", "remarks", "estimate", "front_errors")  # tables
_OF_A_CLAIM = (YIELDS, SPREADS, SAMPLES, BANDS, CHECKED)
_OF_THE_SEARCH = ("agreement", "dropped")  # columns of the levels


class Listed(NamedTuple):
    """Evaluations in the run's order, with their points as the objective was given them."""

    made: Evaluations
    points: Points

    @classmethod
    def of(cls, content: ledger.Content, voided: bool = True) -> "Listed":
        """Unless `voided`, forgotten evaluations have the values that they were stored with."""
        assert content.evaluations
        made = content.evaluations[rows := content.evaluations.canonical_rows()]
        if voided and content.forgotten:
            made = made.voided(row for row, key in enumerate(made.keys()) if key in content.forgotten)
        columns = {name: column[rows] for name, column in (content.variables or {}).items()}
        # None among a variable's values is an option, and no gap.
        points = {name: column if None in list(column) else narrowed(column) for name, column in columns.items()}
        return cls(made.whole(most_residuals(made)), points or made.x)

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return self.points if isinstance(self.points, dict) else {f"x{j}": c for j, c in enumerate(self.points.T)}


def sign_of(result: schema.Result) -> float:
    return -1.0 if result.setup["goal"] == "maximize" else 1.0


def with_tables(stored: schema.Checkpoint, path: Path, caught_up: bool = False) -> schema.Result:
    """`path` is the run's folder, whose ledger may be ahead of the checkpoint; or the checkpoint's own file.

    If `caught_up`, the counts and the answer are those of the whole ledger.
    """
    result, content = stored.result, ledger.read(path) if path.is_dir() else ledger.Content()
    result.tables["versions"], known = versions_table(stored.objective), []
    if content.evaluations:
        own = Listed.of(content)
        result.tables["evaluations"] = evaluation_table(*own, sign_of(result), numbered=DESIGNS in result.setup)
        result.tables |= timeline_tables(own.made)
    if (lines := ledger.decode(stored.known or (), path)).evaluations:
        known = [Listed.of(lines)]
        result.tables["known"] = known_table(*known[0], sign_of(result))
    if content.evaluations and (changed := content.forgotten ^ set(map(tuple, stored.forgotten))):
        as_stored = Listed.of(content, voided=False)
        rows = [row for row, key in enumerate(as_stored.made.keys()) if key in changed]
        _recount(stored, own.made, as_stored.made[rows], len(content.forgotten))
        # The rows cannot show a noisy run's estimate, nor a best that was found after the record had ended.
        is_beyond_rows = "noisy" in result.setup or len(own.made) < result.nfev + len(content.forgotten)
        is_beyond_rows |= "reliability" in result.setup
        if not is_beyond_rows or result.violation or _rests_on(result, as_stored, rows):
            _answer_anew(result, [own, *known])
        if result.setup.keys() & {"scatter", "posterior"}:  # What it claimed may rest on any evaluation.
            _withdraw_claims(result)
    if caught_up and content.evaluations and len(own.made) - len(content.forgotten) > result.nfev:
        _catch_up(result, [own, *known], len(content.forgotten))
    return result


def _catch_up(result: schema.Result, parts: list[Listed], forgotten: int) -> None:
    made = parts[0].made
    result.nfev, result.nfail = len(made) - forgotten, int(np.isinf(made.scores.value).sum()) - forgotten
    _recount_levels(result, made)
    if not result.setup.keys() & {"noisy", "reliability"} or not np.isfinite(result.fun).any():
        _answer_anew(result, parts)
    _withdraw_claims(result)
    result.stop, result.message = "running", "The run has not ended."


def _withdraw_claims(result: schema.Result) -> None:
    result.tables = {name: table for name, table in result.tables.items() if name not in _OF_A_CLAIM}
    result.success = False


def _recount_levels(result: schema.Result, made: Evaluations) -> None:
    if (fidelity := fidelity_of(result.setup)) and (old := result.tables.get("levels")):
        result.tables["levels"] = levels_table(fidelity, made, {}) | {name: old[name] for name in _OF_THE_SEARCH}


def _recount(stored: schema.Checkpoint, made: Evaluations, changed: Evaluations, forgotten: int) -> None:
    """The counts, the history and the islands' table."""
    result, history, islands = stored.result, History(), stored.result.tables["islands"]
    history.restore(stored.history)
    counters, best = stored.archipelago.counters, stored.archipelago.best_scores
    nfev = np.maximum(counters["nfev"], np.bincount(made.island, minlength=len(counters)))
    standing = nfev, counters["nfail"].copy(), best[:, 0].copy(), best[:, 1].copy(), islands["diversity"]
    spread = result.tables["history"].get("spread", [math.nan])[-1]
    history.rows.append(now := Epoch(result.nit, result.times["run"], *standing, spread))
    history.rewrite(made, changed)
    result.tables["history"], by_island = history.tables(now, sign_of(result), made)
    result.tables["island_history"], last = by_island, slice(-len(counters), None)
    islands |= {
        "nfev": by_island["island_nfev"][last],
        **{name: by_island[name][last] for name in ("fun", "violation")},
    }
    result.nfev, result.nfail = (int(result.tables["history"][name][-1]) for name in ("nfev", "nfail"))
    _recount_levels(result, made)
    result.message = f"Forgotten evaluations: {forgotten:,}. The run has not been continued since that changed."


def _rests_on(result: schema.Result, listed: Listed, rows: list[int]) -> bool:
    """Whether one of these rows is at a point of the answer."""
    bounds = result.setup["bounds"]
    x = result.x if isinstance(result.x, dict) else dict(zip(bounds, np.transpose(result.x), strict=True))

    def texts(columns: Iterable[Iterable[object]]) -> Iterator[str]:
        for row in zip(*columns, strict=True):
            yield repr(plain_value(as_given(bounds, dict(zip(bounds, row, strict=True)))))

    answers = set(texts(x.values())) if np.ndim(result.fun) else {repr(plain_value(x))}
    return not answers.isdisjoint(texts(cells[rows] for cells in listed.columns.values()))


def _answer_anew(result: schema.Result, parts: list[Listed]) -> None:
    made, sign = Evaluations.joined([part.made for part in parts]), sign_of(result)
    made = made.voided(np.flatnonzero(made.scores.unranked).tolist())
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns}
    best, named = made.scores.ranked().item(0), isinstance(result.x, dict)
    result.tables.pop("lineage", None)
    result.violation, result.success = float(made.scores.violation[best]), bool(made.scores.violation[best] == 0)
    if dropped := {name: result.tables.pop(name) for name in _OF_THE_ANSWER if name in result.tables}:
        lacking = "fun is that of a single evaluation" if result.setup.get("noisy") else "there are no standard errors"
        result.message += f" Until it is, {lacking}."
    if result.setup["n_objectives"] > 1:
        rows = non_dominated(made.scores.array) if made.scores.value[best] < math.inf else np.empty(0, int)
        if len(rows) > (size := max(np.shape(result.fun)[0], _LEAST_FRONT)):
            rows = rows[covering(made.scores.values[rows], size)]
        chosen, result.fun = {name: cells[rows] for name, cells in columns.items()}, made.scores.values[rows]
        result.x = chosen if named else np.column_stack(list(chosen.values())).astype(float)
        return
    x, details = {name: plain_value(cells[best], DEEPEST_GENOME) for name, cells in columns.items()}, made.details[best]
    details = None if details and details.forgotten else details
    x = as_given(result.setup["bounds"], x) if named else x
    result.x, result.fun = x if named else np.array(list(x.values()), float), sign * float(made.scores.value[best])
    rows = np.array([best] if result.success else [], int)
    optima = [*(cells[rows] for cells in columns.values()), sign * made.scores.value[rows]]
    result.tables |= design_tables(details) | {"optima": dict(zip(result.tables["optima"], optima, strict=True))}
    # Residuals alone would lose the measurements that they belong to.
    if dropped and "compared" not in dropped and details and details.residuals is not None:
        result.tables["residuals"] = {"value": details.residuals}
