"""The one ranking that algorithms, migration and results share.

A score is a row `[violation, f1, ..., fm]`, all to be minimised. A failed point has infinite values, and
an infinite violation unless it is known to break a constraint.
Less violation wins; among feasible points the lower value wins, or with several objectives the one that
dominates. Violations up to `slack` count as none.
"""

import math

import numpy as np

from .phases import kernel

_HUGE = 1e300


@kernel
def better(a: np.ndarray, b: np.ndarray, slack: float) -> bool:
    """Whether score `a` is strictly better than score `b`."""
    if (a[0] > slack or b[0] > slack) and a[0] != b[0]:
        return a[0] < b[0]
    ahead = False
    for m in range(1, len(a)):
        if a[m] > b[m]:
            return False
        ahead = ahead or a[m] < b[m]
    return ahead


@kernel
def merit(score: np.ndarray) -> float:
    """`fitness` for one row."""
    return score[1] if score[0] == 0.0 or score[0] == math.inf else 1e280 * min(max(score[0], 1e-25), 1e25)


@kernel
def fitter(score: np.ndarray, a: int, b: int, slack: float) -> int:
    """The better of two rows, and of equals the first; -1 stands for none."""
    first, second = min(a, b), max(a, b)
    return second if first < 0 or better(score[second], score[first], slack) else first


@kernel
def best_of(score: np.ndarray, n: int, slack: float) -> int:
    best = 0
    for i in range(1, n):
        if better(score[i], score[best], slack):
            best = i
    return best


@kernel
def gain(new: np.ndarray, old: np.ndarray, slack: float) -> float:
    """By how much `new` improves on `old`: finite, and 0 where it does not."""
    if not better(new, old, slack):
        return 0.0
    if old[0] > slack and new[0] < old[0]:
        return min(old[0] - new[0], _HUGE)
    total = 0.0
    for m in range(1, len(new)):
        if new[m] < old[m]:
            total += min(old[m] - new[m], _HUGE)
    return total


@kernel
def _fronts(score: np.ndarray, n: int, slack: float, key: np.ndarray) -> None:
    """Put each row's Pareto front in key[:, 0]. key[:, 1] counts the unplaced rows that dominate it."""
    for i in range(n):
        key[i, 0] = -1.0
        key[i, 1] = 0.0
        for other in range(n):
            if better(score[other], score[i], slack):
                key[i, 1] += 1.0
    placed, front = 0, 0.0
    while placed < n:
        for i in range(n):
            if key[i, 0] < 0.0 and key[i, 1] == 0.0:
                key[i, 0] = front
                placed += 1
        for i in range(n):
            if key[i, 0] == front:
                for other in range(n):
                    if key[other, 0] < 0.0 and better(score[i], score[other], slack):
                        key[other, 1] -= 1.0
        front += 1.0


@kernel
def crowding(score: np.ndarray, n: int, key: np.ndarray, i: int) -> float:
    """NSGA-II's crowding distance of row `i` among the rows of its front, key[i, 0]."""
    total = 0.0
    for m in range(1, score.shape[1]):
        value = score[i, m]
        below, above, least, most = -math.inf, math.inf, value, value
        for other in range(n):
            if other != i and key[other, 0] == key[i, 0]:
                near = score[other, m]
                least, most = min(least, near), max(most, near)
                if near < value or (near == value and other < i):
                    below = max(below, near)
                else:
                    above = min(above, near)
        if -_HUGE < least < most < _HUGE:
            total += (above - below) / (most - least)
    return total


@kernel
def _after(key: np.ndarray, a: int, b: int) -> bool:
    if key[a, 0] != key[b, 0]:
        return key[a, 0] > key[b, 0]
    return key[a, 1] > key[b, 1] if key[a, 1] != key[b, 1] else a > b


@kernel
def sort(key: np.ndarray, n: int, order: np.ndarray) -> None:
    """Heapsort 0 .. n-1 into `order` by two key columns, then by index."""
    for i in range(n):
        order[i] = i
    start, end = n // 2, n
    while end > 1:
        if start > 0:
            start -= 1
        else:
            end -= 1
            order[0], order[end] = order[end], order[0]
        root, sinking = start, order[start]
        while 2 * root + 1 < end:
            child = 2 * root + 1
            if child + 1 < end and _after(key, order[child + 1], order[child]):
                child += 1
            if not _after(key, order[child], sinking):
                break
            order[root] = order[child]
            root = child
        order[root] = sinking


@kernel
def _value_keys(score: np.ndarray, n: int, slack: float, key: np.ndarray) -> None:
    for i in range(n):
        key[i, 0] = score[i, 0] if score[i, 0] > slack else 0.0
        key[i, 1] = score[i, 1]


@kernel
def rank_values(score: np.ndarray, n: int, slack: float, order: np.ndarray, key: np.ndarray) -> None:
    """`rank` for one objective."""
    _value_keys(score, n, slack, key)
    sort(key, n, order)


@kernel
def rank(score: np.ndarray, n: int, slack: float, order: np.ndarray, key: np.ndarray) -> None:
    """Write the first `n` rows into `order`, best first; several objectives go by front, then crowding."""
    if score.shape[1] == 2:
        rank_values(score, n, slack, order, key)
        return
    _fronts(score, n, slack, key)
    for i in range(n):
        key[i, 1] = -crowding(score, n, key, i)
    sort(key, n, order)


@kernel
def rank_ends(score: np.ndarray, n: int, slack: float, order: np.ndarray, key: np.ndarray, places: int) -> None:
    """`rank`, of which only so many `places` at each end are needed. A best and a worst take no sort."""
    if places > 1 or score.shape[1] > 2 or n == 0:
        rank(score, n, slack, order, key)
        return
    _value_keys(score, n, slack, key)
    best = worst = 0
    for i in range(1, n):
        best = i if _after(key, best, i) else best
        worst = i if _after(key, i, worst) else worst
    order[0], order[n - 1] = best, worst


def fitness(scores: np.ndarray, column: int = 1) -> np.ndarray:
    """The ranking as one number a row: the value where feasible, else a huge multiple of the violation."""
    violation, values = scores[:, 0], scores[:, column].copy()
    if np.count_nonzero(violation):
        infeasible = (violation > 0) & (violation < math.inf)
        values[infeasible] = 1e280 * np.clip(violation[infeasible], 1e-25, 1e25)
    return values
