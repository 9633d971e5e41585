"""`forget`: declaring evaluations of a stored run void, and taking that back."""

import numbers
import os
import reprlib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..driver import kept_best
from ..monitor import listing
from ..problem.conditions import rows_where
from ..results.history import Table
from ..results.stored import Listed, sign_of
from ..results.tables import evaluation_table
from ..storage import ledger
from ..storage.checkpoints import CheckpointFolder, newest
from ..support import checks
from ..support.errors import CheckpointError, UsageError
from ..trials.evaluations import Evaluations
from . import result_files
from .result import Result, load


class Forgotten(NamedTuple):
    rows: Table  # those that were forgotten or brought back, with the values that they were stored with
    result: Result


def forget(
    run: str | os.PathLike, ids: int | Iterable[int] = (), *, where: str | None = None, undo: bool = False
) -> Result:
    """Mark evaluations of a stored run as void, such as the zeros from a licence outage. Nothing is erased.

    run: the run's folder. An `Optimizer` that is open has a `forget` of its own.
    ids: rows of the result's `evaluations`, counted from 0.
    where: a condition on the columns of that table, such as `"mass == 0"`. It may also use `row`, `trial` and `failed`.
    undo: bring forgotten evaluations back: those named, or else all.

    Returns the result without them. When the run is continued, its models do without them, and their budget is free.

    >>> import islandopt, tempfile
    >>> folder = tempfile.mkdtemp()
    >>> islandopt.evaluate(lambda x: x[0], [(0, 9)], [[4], [0], [3]], checkpoint=folder).fun
    0.0
    >>> islandopt.forget(folder, where="fun == 0").fun
    3.0
    """
    return forget_in(Path(run), ids, where, checks.flag("undo", undo)).result


def forget_in(
    path: Path, ids: object, where: str | None, undo: bool, write_inputs: kept_best.WriteInputs | None = None
) -> Forgotten:
    if not (path.is_dir() and newest(path)):
        raise CheckpointError(f"there is no run at {path}; forget needs the folder of --out or checkpoint=")
    with CheckpointFolder(path, None, to_run=False) as folder:
        content, stored = ledger.read(path), folder.saved
        if not (stored and content.evaluations):
            raise UsageError(f"the run at {path} has no record of its evaluations; record=True keeps one")
        made, points = Listed.of(content, voided=False)
        pipelined = [island for island, role in enumerate(stored.search.roles) if role.pipelined]
        trials = np.where(np.isin(made.island, pipelined), made.number, np.arange(len(made)))
        table = listing.presented(Result._load(path)).tables["evaluations"] | evaluation_table(
            made, points, sign_of(stored.result)
        )
        rows = chosen(table, trials, made, content.forgotten, _rows(ids, trials), where, undo)
        if keys := set(made[rows].keys()):
            ledger.LedgerFile(path, None, folder.require_held).add_forgotten(keys, undo)
            content.forgotten = content.forgotten - keys if undo else content.forgotten | keys
        # These are also brought up to date if nothing is new, as an earlier call may have been cut short.
        kept_best.follow(path, Listed.of(content), write_inputs)
        result_files.renew(path, result := load(path))
    return Forgotten({"row": rows, "trial": trials[rows]} | {name: c[rows] for name, c in table.items()}, result)


def chosen(
    table: Table,
    trials: np.ndarray,
    made: Evaluations,
    forgotten: Collection[tuple[int, int]],
    rows: list[int],
    where: str | None,
    undo: bool,
) -> np.ndarray:
    """Of these `rows`, or of those that meet the condition, the ones that this call would change."""
    is_void = np.array([key in forgotten for key in made.keys()], bool)  # noqa: SIM118 (it is no dict)
    if rows and where is not None:
        raise UsageError("forget takes ids or a condition, not both")
    if not (rows or undo or where is not None):
        raise UsageError("forget needs the evaluations' ids, or a condition such as 'mass == 0'")
    wanted = np.isin(np.arange(len(made)), rows) if rows else np.ones(len(made), bool)
    if where is not None:
        more = {"row": np.arange(len(made)), "trial": trials, "failed": np.isinf(made.scores.value)}
        wanted = rows_where(where, more | table)
    return np.flatnonzero(wanted & (is_void == undo))


def whole_numbers(ids: object) -> list[int]:
    listed: list[Any] = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    if not all(isinstance(each, numbers.Integral) and not isinstance(each, bool) for each in listed):
        raise UsageError(f"ids must be whole numbers, not {reprlib.repr(ids)}; a condition goes in where=")
    return list(map(int, listed))


def _rows(ids: object, trials: np.ndarray) -> list[int]:
    """While an earlier trial is open, a row's number is not its trial's, and an id could mean either."""
    for number in (rows := whole_numbers(ids)):
        if not (0 <= number < len(trials) or number in trials):
            raise UsageError(f"there is no evaluation {number}; the run has {len(trials)}, counted from 0")
        if number >= len(trials) or trials[number] != number:
            raise UsageError(
                f"{number} could be a trial or a row of the evaluations, which differ while earlier trials are open; "
                f"say which with the condition 'trial == {number}' or 'row == {number}'"
            )
    return rows
