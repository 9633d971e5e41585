"""Pareto dominance, for NumPy code. It calls the kernels' own sort, and has one filter for sets too large to sort."""

import numpy as np

from ..kernels import ranking


def _ranked(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows best first, and each row's front."""
    from ..kernels import compiler  # a worker that only evaluates needs no compiler

    order, keys = np.empty(len(scores), np.int64), np.empty((len(scores), 2))
    arguments = np.ascontiguousarray(scores), len(scores), 0.0, order, keys
    compiler.entry(ranking.rank, *arguments)(*arguments)
    return order, keys[:, 0].astype(int)


def front_numbers(values: np.ndarray) -> np.ndarray:
    """0 for the rows that none dominates, 1 for those that only these dominate, and so on."""
    return _ranked(np.column_stack([np.zeros(len(values)), values]))[1]


def crowded_order(violation: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows best first: by violation, then by front, then the least crowded of each front, as in NSGA-II."""
    return _ranked(np.column_stack([violation, values]))[0]


def non_dominated(scores: np.ndarray) -> np.ndarray:
    """The rows that no other row beats, without repeats, in order of the first objective."""
    _, rows = np.unique(scores, axis=0, return_index=True)
    rows = rows[scores[rows, 0] == scores[:, 0].min()]
    return rows[unbeaten(scores[rows, 1:], np.ones(len(rows), np.bool_))]


def unbeaten(values: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Of sorted rows, those that no earlier row equals or dominates. Rows that are not `new` do not beat each other."""
    if values.shape[1] == 2:
        return np.append(True, values[1:, 1] < np.minimum.accumulate(values[:-1, 1]))
    from ..kernels import compiler

    kept, rivals = np.ones(len(values), np.bool_), np.empty((2, len(values)), np.int64)
    arguments = np.ascontiguousarray(values), new, kept, rivals, np.zeros(2, np.int64)
    compiler.entry(_strike_out, *arguments)(*arguments)
    return kept


def _strike_out(values: np.ndarray, new: np.ndarray, kept: np.ndarray, rivals: np.ndarray, counts: np.ndarray) -> None:
    """`rivals` lists the new rows that are kept so far, and then all that are."""
    for i in range(len(values)):
        kind = 1 if new[i] else 0
        for place in range(counts[kind] - 1, -1, -1):
            worse = 0
            for m in range(1, values.shape[1]):
                worse += values[rivals[kind, place], m] > values[i, m]
            if worse == 0:
                kept[i] = False
                break
        for kind in range(0 if new[i] else 1, 2 if kept[i] else 0):
            rivals[kind, counts[kind]] = i
            counts[kind] += 1


def covering(values: np.ndarray, size: int, first: np.ndarray | None = None) -> np.ndarray:
    """`size` rows, ascending. After the `first`, each is the one that those so far come least close to dominating.

    Unlike distance, that gives no weight to a point that is far out only because it is poor.
    """
    rows, halves = [] if first is None else first.tolist(), 0.5 * values
    spans = np.ptp(halves[rows] if len(rows) > 1 else halves, axis=0)
    columns = (halves / np.where(spans > 0, spans, 1.0)).T.copy()
    rows, gaps = rows or columns[:1].argmin(axis=1).tolist(), np.full(len(values), np.inf)
    for i in range(size):
        if i == len(rows):
            rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, (columns[:, rows[i], None] - columns).max(axis=0))
        gaps[rows[i]] = -np.inf
    return np.sort(rows)
