"""The tables of a run with `scatter`, and their words."""

import math
from collections.abc import Mapping

import numpy as np

from .history import Table

YIELDS, SPREADS = "yields", "spreads"  # tables
ALL, FAILED = "all", "no failure"  # rows of the yields, beside the constraints
SHARE = "share of "  # Each column of the spreads that begins so is of one scatter.
MOST_ROWS, _MOST_CAUSES = 12, 8  # of a chart; and scatters with a colour of their own


def percent(chance: float, error: float | None = None) -> str:
    """With as many decimals as its error calls for."""
    if error is None:
        return f"{100 * chance:.10g}%"
    decimals = min(max(1 - math.floor(math.log10(100 * error)), 1), 7) if error > 0 else 2
    return f"{100 * chance:.{decimals}f}% ± {100 * error:.{decimals}f}"


def of_best(table: Table) -> Table:
    """The rows of the answer's design."""
    rows = np.asarray(table["best"], bool)
    return {name: np.asarray(column)[rows] for name, column in table.items() if name not in ("design", "best")}


def overall(tables: Mapping[str, Table]) -> tuple[float, float] | None:
    """The chance that a part of the answer meets every constraint, and its error."""
    if YIELDS not in tables:
        return None
    best = of_best(tables[YIELDS])
    return float(best["chance"][0]), float(best["error"][0])


def causes(spreads: Table, row: int, most: int = 3) -> list[tuple[str, float]]:
    """The scatters that matter most for one output, each with its share of the variance."""
    shares = {name.removeprefix(SHARE): float(cells[row]) for name, cells in spreads.items() if name.startswith(SHARE)}
    return sorted(((name, share) for name, share in shares.items() if share >= 0.005), key=lambda pair: -pair[1])[:most]


def most_broken(tables: Mapping[str, Table]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """For a chart: the answer's weakest constraints, the per cent of parts that break each, and its error."""
    best = of_best(tables[YIELDS])
    rows = np.argsort(best["chance"], kind="stable")[:MOST_ROWS]
    return best["constraint"][rows].tolist(), 100 * (1 - best["chance"][rows]), 100 * best["error"][rows]


def main_causes(spreads: Table) -> tuple[np.ndarray, Table]:
    """For a chart: the rows of the outputs that vary, and each main scatter's per cent of their variances."""
    rows = np.flatnonzero(spreads["deviation"] > 0)[:MOST_ROWS]
    shares = {n.removeprefix(SHARE): np.nan_to_num(100 * c[rows]) for n, c in spreads.items() if n.startswith(SHARE)}
    return rows, dict(sorted(shares.items(), key=lambda item: -item[1].sum())[:_MOST_CAUSES])
