"""What a run with a `Fidelity` says of its levels."""

import math
from collections.abc import Mapping

import numpy as np

from ..problem.fidelity import Fidelity, is_level
from ..support import Plain
from ..trials.evaluations import Details, Evaluations
from .history import Table

_FAR = 2.0  # A level's measured cost is far from the declared one if it is so many times more or less.
_FEWEST_TIMED, _LEAST_SECONDS = 3, 0.002  # evaluations of each level, and the time of a fine one, for that to be judged


def fidelity_of(setup: Mapping[str, Plain]) -> Fidelity | None:
    return Fidelity(**setup["fidelity"]) if setup.get("fidelity") else None


def rows_at(table: Table, fidelity: Fidelity, depth: int) -> np.ndarray:
    """True for the rows of a table of evaluations that are of this level."""
    cells = table.get(f"info_{fidelity.name}", table.get(fidelity.name, np.empty(0)))
    return np.array([is_level(cell, fidelity.level(depth)) for cell in cells.tolist()], bool)


def levels_table(fidelity: Fidelity, made: Evaluations, standings: Mapping[int, tuple[float, str]]) -> Table:
    """A row a level, the coarsest first. `standings` has the agreement of each coarse one, and why it was dropped."""
    depths = np.array([-1 if d and d.forgotten else depth_in(d, fidelity) for d in made.details], int)
    rows = []
    for depth in reversed(fidelity.depths):
        own = made[np.flatnonzero(depths == depth)]
        seconds = own.seconds[np.isfinite(own.scores.value) & (own.seconds > 0)]
        counts = len(own), int(np.isinf(own.scores.value).sum()), fidelity.cost(depth), len(own) * fidelity.cost(depth)
        timed = float(np.median(seconds)) if len(seconds) else math.nan
        agreement, dropped = standings.get(depth, (math.nan, ""))
        rows.append((*counts, timed, agreement if len(own) else math.nan, dropped))
    names = "nfev", "nfail", "cost", "spent", "seconds", "agreement", "dropped"
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return {"level": np.array(fidelity.levels, object), **columns}


def depth_in(details: Details | None, fidelity: Fidelity) -> int:
    """Of an evaluation. Its level is among its information."""
    return (fidelity.depth_of(details.info.get(fidelity.name)) or 0) if details else 0


def remarks(fidelity: Fidelity, table: Table) -> list[str]:
    labels = list(map(fidelity.label, reversed(fidelity.depths)))
    return [
        f"the level {label} was dropped, as {why}" for label, why in zip(labels, table["dropped"], strict=True) if why
    ]


def cost_doubts(fidelity: Fidelity, table: Table) -> list[str]:
    timed, seconds = table["nfev"] - table["nfail"] >= _FEWEST_TIMED, table["seconds"]
    if not (timed[-1] and np.nanmax(seconds, initial=0) >= _LEAST_SECONDS):
        return []
    measured, declared = seconds / seconds[-1], table["cost"] / table["cost"][-1]
    far = np.flatnonzero(timed & (np.abs(np.log(measured / declared)) > math.log(_FAR)))
    return [
        f"the level {fidelity.name} = {fidelity.levels[i]} took {measured[i]:.2g} times as long as the finest, but its "
        f"declared cost is {declared[i]:.2g} times that one's"
        for i in far.tolist()
    ]
