"""Moves the default's budget toward the islands that are improving."""

from collections.abc import Sequence

import numpy as np

from ..islands.plan import Stage
from ..kernels.layout import UNLIMITED
from ..kernels.records import Scores
from ..storage import schema

_NOTABLE = 0.3  # of the largest gain since the last review, for an island's own to count


class Portfolio:
    """An island's weight is its role's `floor + bonus * activity`, and `lead` more while it leads.

    Activity is 1 at the start and after the island improves the global best about as much as any other.
    It halves with every `patience` evaluations that do not. Of the islands that have a `lead`, the one with the best
    point of its own leads: they search apart, and what has served best so far is likeliest to go on doing so. But an
    island that is slow to show its worth leads until it has made its `opening` evaluations.

    `standby` is added once an evaluation has had constraints, which an `Outcome` need not declare beforehand. It does
    not have to be earned: an island that follows a constraint may be outside it, and so gain nothing, for long. It is
    negative for an island that is then to stand back.
    """

    def __init__(self, roles: Sequence[schema.Role], stage: Stage, unit: int) -> None:
        roles, self._live = roles[: stage.joined], np.isin(np.arange(stage.joined), stage.live)
        self.unit, self.every = unit, roles[stage.live[0]].every  # evaluations an iteration; iterations a review
        shares = np.array([(r.floor, r.bonus, r.lead, r.opening, r.standby) for r in roles])
        self.floor, self.bonus, self.lead, self.opening, self.standby = shares.T * self._live
        self.patience = np.array([role.patience for role in roles])
        self._retires = np.array([role.retires or UNLIMITED for role in roles])
        self.leader, self.constrained = -1, False
        self.base = np.zeros(len(roles), np.int64)  # each island's evaluations at the last review
        self.activity = np.ones(len(roles))
        self.incumbent = np.full(2, np.inf)  # the violation and value of the best point then

    @property
    def weights(self) -> np.ndarray:
        """At least 1 for a live island, also where activity has been halved down to 0."""
        return np.maximum(np.ceil(1000 * (self.floor + self.bonus * self.activity + self._extra)), self._live)

    @property
    def _extra(self) -> np.ndarray:
        return self.lead * (np.arange(len(self.lead)) == self.leader) + self.standby * self.constrained

    def horizons(self, total: int) -> np.ndarray:
        """The evaluations that each island can count on before it retires, if the run makes `total`."""
        totals, steady = np.minimum(self._retires, min(total, UNLIMITED // 2)), np.maximum(self.floor + self._extra, 0)
        share, spent = 0.9 * steady / (steady + 0.1 * self.bonus).sum(), self.base * (self.lead.any() | ~self._live)
        return spent + (share * np.maximum(totals - spent.sum(), 0)).astype(np.int64) + 1

    def next_review(self, iteration: int) -> int:
        return (max(iteration, 0) // self.every + 1) * self.every

    def review(self, nfev: np.ndarray, scores: Scores, constrained: bool) -> None:
        """From each island's evaluations and its best score."""
        violation, value = self.incumbent
        if violation > 0:  # until a point is feasible, violation is what counts
            now, best = scores.violation, violation
        else:
            now, best = np.where(scores.violation > 0, np.inf, scores.value), value
        with np.errstate(invalid="ignore", over="ignore"):
            gains = np.nan_to_num(best - now)
            leads = gains > max(_NOTABLE * gains.max(), 1e-12 * abs(best) if np.isfinite(best) else 0.0)
        self.activity = np.where(leads, 1.0, self.activity * 0.5 ** ((nfev - self.base) / self.patience))
        ranked = scores.ranked().tolist()
        self.leader = next((k for k in (*np.flatnonzero(nfev < self.opening).tolist(), *ranked) if self.lead[k]), -1)
        self.base, self.incumbent, self.constrained = nfev.copy(), scores.array[ranked[0], :2].copy(), constrained

    def store(self) -> schema.Portfolio:
        return schema.Portfolio(self.base, self.activity, self.incumbent, self.leader, self.constrained)

    def restore(self, stored: schema.Portfolio) -> None:
        """Islands that have joined since keep their first values."""
        self.base[: len(stored.base)], self.activity[: len(stored.base)] = stored.base, stored.activity
        self.incumbent, self.leader, self.constrained = stored.incumbent, stored.leader, stored.constrained
