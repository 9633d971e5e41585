"""The way that the best point has come, from island to island.

A point descends from the latest migrant that was better than all members of its island, unless the island has restarted
since. Each such move names the one that its own point descends from; see `kernels.layout.HERITAGE`.
"""

from collections.abc import Sequence

import numpy as np

from .history import Table
from .migration_log import MigrationLog, Naming


def lineage(
    log: MigrationLog, naming: Naming, labels: Sequence[str], island: int, heritage: int, value: float
) -> Table:
    """Of the point of that `value`, which `island` found under that `heritage`. The first row is its origin."""
    hops, values = log.hops()
    last = {key: row for row, key in enumerate(map(tuple, hops[:, [3, 0]].tolist()))}  # by target and iteration
    rows = []
    while island >= 0:
        row = last.pop((island, heritage), None)
        strategy, source, _, parent = (-1, -1, -1, 0) if row is None else hops[row, 1:].tolist()
        rows.append((island, heritage, strategy, value))
        island, heritage, value = source, parent, np.nan if row is None else values[row]
    islands, iterations, strategies, values = map(np.array, zip(*reversed(rows), strict=True))
    history = naming.history  # The last island may have been reconfigured since it found the point.
    left = [*iterations[1:], history["iteration"][np.argmax(history["fun"] == history["fun"][-1])]]
    return {
        "island": islands,
        "algorithm": np.array([_label(log, labels, *pair) for pair in zip(islands.tolist(), left, strict=True)]),
        "iteration": iterations,
        "nfev": naming.nfev(iterations) * (iterations > 0),
        "strategy": np.append(naming.strategies, "")[strategies],
        "fun": naming.sign * values,
    }


def _label(log: MigrationLog, labels: Sequence[str], island: int, iteration: float) -> str:
    """Of the algorithm that the island ran until then."""
    later = (c.before for c in log.changes if c.island == island and c.iteration >= iteration and c.before)
    return next(later, labels[island])
