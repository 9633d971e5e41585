"""Which functions a trust region models for its constraints.

A limit on the worst entry of a vector has a kink wherever two entries cross, and the optimum usually lies on one. Each
entry is smooth. So where evaluations come with the entries, those near the limit are modelled in its place.
"""

from typing import NamedTuple

import numpy as np

from ...problem.entries import Entries

_NEAR, _MOST = 1.0, 3  # An entry is near if it varies by this share of its distance; so many a variable are kept.


class Columns(NamedTuple):
    """The functions to model: the objective, and then each constraint or its entries."""

    owners: np.ndarray  # of each, its column among the objective and the constraints
    values: np.ndarray  # at the centre
    changes: np.ndarray  # from those, with a row for each point

    def worst(self, values: np.ndarray) -> np.ndarray:
        """From a value for each function, one for the objective and for each constraint."""
        return np.maximum.reduceat(values, self.firsts)

    @property
    def firsts(self) -> np.ndarray:
        """The place of each owner's function that is worst at the centre."""
        return np.flatnonzero(np.diff(self.owners, prepend=-1))


def columns(values: np.ndarray, changes: np.ndarray, centre: Entries, others: list[Entries], dim: int) -> Columns:
    """`values` and `changes` are of the objective and the constraints. The points are the nearest first.

    A constraint stays whole unless all points have its entries, and as many: another mesh has other nodes.
    """
    parts = [(values[[j]], changes[:, [j]]) for j in range(len(values))]
    for place, (length, here) in centre.items():
        if 1 + place < len(values) and all(place in other and other[place][0] == length for other in others):
            moved = np.array([other[place][1] for other in others]) - here
            swing, below = np.abs(moved[: 2 * dim]).max(axis=0), min(here.max(), 0.0) - here
            near = np.flatnonzero(swing >= _NEAR * below)
            near = near[np.argsort(-here[near], kind="stable")]
            near = near[np.sort(np.unique(moved[:, near], axis=1, return_index=True)[1])][: _MOST * dim]  # no twins
            parts[1 + place] = here[near], moved[:, near]
    owners = np.repeat(np.arange(len(parts)), [len(here) for here, _ in parts])
    return Columns(owners, np.concatenate([here for here, _ in parts]), np.hstack([moved for _, moved in parts]))
