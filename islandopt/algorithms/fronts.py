"""Sorting by dominance, in NumPy."""

import numpy as np


def front_numbers(values: np.ndarray) -> np.ndarray:
    """0 for the rows that none dominates, 1 for those that only these dominate, and so on."""
    no_worse = np.ones((len(values), len(values)), bool)
    for column in values.T:
        no_worse &= column[:, None] <= column
    dominates = no_worse & ~no_worse.T
    left, numbers, front = dominates.sum(axis=0), np.full(len(values), -1), 0
    while (now := (left == 0) & (numbers < 0)).any():
        numbers[now], front = front, front + 1
        left -= dominates[now].sum(axis=0)
    return numbers


def crowded_order(violation: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows best first: by violation, then by front, then the least crowded of each front."""
    fronts, room = np.full(len(values), len(values)), np.zeros(len(values))
    usable = (violation == 0) & np.isfinite(values[:, 0])
    fronts[usable] = front_numbers(values[usable])
    for front in np.unique(fronts[usable]):
        rows = np.flatnonzero(fronts == front)
        for column in values[rows].T:
            order = np.argsort(column, kind="stable")
            halves = 0.5 * column[order]
            room[rows[order[1:-1]]] += (halves[2:] - halves[:-2]) / (halves[-1] - halves[0] or 1.0)
            room[rows[order[[0, -1]]]] = np.inf
    return np.lexsort((-room, fronts, violation))
