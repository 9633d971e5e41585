"""The default search's one allocator: it admits what the algorithms offer, and weighs the islands as the run goes on.

It knows no algorithm by name. A checkpoint holds its islands as data, so a new offer alters no run that has begun.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algorithms import ALGORITHMS, Algorithm
from ..algorithms.dominance import non_dominated
from ..algorithms.offers import LONG, Cost, Demands, Offer
from ..islands.plan import Stage
from ..kernels.layout import UNLIMITED
from ..kernels.records import Scores
from ..migration import Handover, Strategy
from ..storage import schema
from ..storage.schema import Role

UNIT = 32  # With one objective, an iteration of the default has this many evaluations.
FEWEST_ITERATIONS = 100  # A shorter run or stage counts as this long for a user's strategy.
# With no budget, the models plan for so many evaluations a variable, and compiled code takes over after so many in all.
_OPEN_MODELS, _OPEN_NUMPY = 50, 20_000
_REVIEWS = 100  # A run reviews the shares this many times,
_SHORTEST_REVIEW, _LONGEST_REVIEW = 8, 500  # as long as that leaves between so many evaluations a variable for each.
_NOTABLE = 0.3  # An island's gain earns credit if it is this share of the largest since the last review.
_ROUNDING = 1e-12  # A gain that is a smaller share of the value is none.


class Bid(NamedTuple):
    algorithm: Algorithm
    offer: Offer
    demands: Demands  # These are what the offer was made for.


def bids(demands: Demands) -> list[Bid]:
    """The offers of all algorithms that can serve the call, by stage and rank."""
    several, found = demands.objectives > 1, []
    able = [kind() for kind in ALGORITHMS.values() if kind.any_objectives or kind.multi_objective == several]
    able = [algorithm for algorithm in able if demands.residuals or not algorithm.needs_residuals]
    able = [algorithm for algorithm in able if algorithm.structured or not demands.structured]
    for cost in Cost:
        d = demands
        if d.open_ended and cost < Cost.COMPILED and not several:  # A stage is planned as if the budget ended with it.
            d = replace(d, evals=min(d.evals, _OPEN_MODELS * d.dim if cost == Cost.MODEL else _OPEN_NUMPY))
        found += [Bid(algorithm, offer, d) for algorithm in able for offer in algorithm.offers(d) if offer.cost == cost]
    return sorted(found, key=lambda bid: (bid.offer.cost, bid.offer.rank))


def unit_for(demands: Demands) -> int:
    """The evaluations in an iteration: for a front, a generation of each island. 0 if none can earn more than that."""
    if demands.objectives == 1:
        return UNIT
    offers = [bid.offer for bid in bids(demands) if bid.offer.cost > Cost.MODEL]
    return sum(offer.population or 0 for offer in offers) if any(offer.bonus for offer in offers) else 0


def unit_for_strategies(budget: int) -> int:
    """A user's strategy can be called only between iterations, so a short run has shorter ones. It divides `UNIT`."""
    return min(1 << max((budget // FEWEST_ITERATIONS).bit_length() - 1, 0), UNIT)


def in_units(spec: schema.Specification, unit: int) -> schema.Specification:
    """The default for one objective, with so many evaluations in an iteration. Shares are reviewed as often."""
    roles = [replace(role, every=max(role.every * spec.unit // unit, 1)) for role in spec.roles]
    return replace(spec, roles=roles, unit=unit)


def _spans(offers: list[Offer], d: Demands) -> list[range]:
    """The evaluations during which each offer is at work. A stage that nothing is offered for is skipped."""
    models_end = 0
    if any(offer.cost == Cost.MODEL and not offer.warm_up for offer in offers):
        models_end = max(max(offer.warm_up, offer.lasts) for offer in offers)
    numpy_end = UNLIMITED
    if any(offer.cost == Cost.COMPILED for offer in offers) and (d.open_ended or d.evals >= LONG):
        numpy_end = max(_OPEN_NUMPY if d.open_ended else 0, models_end)
    ends = {Cost.MODEL: models_end, Cost.NUMPY: numpy_end}
    starts = {Cost.NUMPY: models_end, Cost.COMPILED: numpy_end}
    return [range(starts.get(o.cost, min(o.warm_up, models_end)), ends.get(o.cost, UNLIMITED)) for o in offers]


def admit(demands: Demands, islands: int | None = None, staged: bool = True) -> list[Role]:
    """The default's islands, in the order in which they join.

    Unless `staged`, the offers that would be at work half way through have the whole run, dealt out over `islands`.
    """
    offered, last = bids(demands), UNLIMITED if demands.open_ended else demands.evals
    spans = _spans([bid.offer for bid in offered], demands)
    if not staged:
        spent = demands.evals // 2
        if demands.open_ended and demands.costly:  # Such a run is unlikely to get far beyond the warm-up.
            spent = min((span.start for bid, span in zip(offered, spans, strict=True) if bid.offer.warm_up), default=0)
        spans = [range(UNLIMITED if spent in span else 0) for span in spans]
    unit, learning = unit_for(demands) or UNIT, any(b.algorithm.learns and b.offer.cost == Cost.MODEL for b in offered)
    groups = [
        [_role(bid, span, last, unit, learning and bid.offer.cost == Cost.MODEL)] * bid.offer.copies
        for bid, span in zip(offered, spans, strict=True)
        if span.start < min(span.stop, last)
    ]
    return sorted(_dealt(groups, islands), key=lambda role: role.joins)


def _role(bid: Bid, span: range, last: int, unit: int, modelled: bool) -> Role:
    """Islands that work beside a model share its pipeline, and their shares are reviewed after each round."""
    algorithm, offer, d = bid
    review = max(min(d.evals // _REVIEWS, _LONGEST_REVIEW * d.dim), _SHORTEST_REVIEW * d.dim)
    return Role(
        algorithm.name,
        offer.population or algorithm.default_population(d.dim),
        floor=offer.floor,
        bonus=offer.bonus,
        patience=max(offer.patience * d.dim, 1),
        lead=offer.lead,
        opening=offer.opening * (d.evals - span.start),
        standby=offer.standby,
        joins=span.start,
        retires=span.stop if span.stop < last else None,
        every=max((d.under_way if modelled else review) // unit, 1),
        pipelined=d.pipelined or modelled,
        settings=offer.settings,
    )


def _dealt(groups: list[list[Role]], islands: int | None) -> list[Role]:
    """Copies of a role split its share. `lead` stays whole, as only one island leads at a time."""
    roles = [role for copies in groups for role in copies]
    if islands and islands < len(roles):  # Each role gets an island before any gets a second.
        roles = [role for turn in itertools.zip_longest(*groups) for role in turn if role]
    dealt = [roles[i % len(roles)] for i in range(islands or len(roles))]
    return [
        replace(r, floor=r.floor / n, bonus=r.bonus / n, opening=r.opening / n, standby=r.standby / n)
        for r, n in zip(dealt, (sum(other is role for other in dealt) for role in dealt), strict=True)
    ]


def kind_of(role: Role) -> type[Algorithm]:
    return ALGORITHMS[role.algorithm.partition("(")[0]]  # Earlier releases stored settings after the name.


def default_strategies(live: list[Role]) -> list[Strategy]:
    """They follow from the roles, so a stored run keeps its own."""
    kinds, every = set(map(kind_of, live)), live[0].every
    refiners = sorted(kind.name for kind in kinds if kind.refines)
    # A checkpoint is compared with this list, which releases began with Handover's own names, unless a fit refined.
    if not any(kind.refines and kind.needs_residuals for kind in kinds):
        refiners = list(dict.fromkeys([*Handover().refiners, *refiners]))
    brought = [strategy for kind in ALGORITHMS.values() if kind in kinds for strategy in kind().strategies(every)]
    return [Handover(every, refiners), *brought]


class Portfolio:
    """An island's weight is its role's `floor + bonus * activity`, and `lead` more while it leads.

    Activity is 1 at the start, and after the island improves the archive about as much as any other does. The archive
    is the best point, or the islands' joint front. Activity halves with every `patience` evaluations that earn no such
    credit. In a pipeline, the algorithm's `appetite` says how much of that weight it can use just now.

    Of the islands that have a `lead`, the one with the best point of its own leads: they search apart, and what has
    served best so far is likeliest to go on doing so. But an island that is slow to show its worth leads until it has
    made its `opening` evaluations.

    `standby` is added once an evaluation has had constraints, which an `Outcome` need not declare beforehand. It does
    not have to be earned: an island that follows a constraint may be outside it, and so gain nothing, for long. It is
    negative for an island that is then to stand back.
    """

    def __init__(self, roles: Sequence[Role], stage: Stage, unit: int) -> None:
        roles, self._live = roles[: stage.joined], np.isin(np.arange(stage.joined), stage.live)
        self.unit, self.every = unit, roles[stage.live[0]].every  # evaluations an iteration; iterations a review
        shares = np.array([(r.floor, r.bonus, r.lead, r.opening, r.standby) for r in roles])
        self.floor, self.bonus, self.lead, self.opening, self.standby = shares.T * self._live
        self.patience = np.array([role.patience for role in roles])
        self._retires = np.array([role.retires or UNLIMITED for role in roles])
        self.leader, self.constrained = -1, False
        self.base = np.zeros(len(roles), np.int64)  # each island's evaluations at the last review
        self.activity = np.ones(len(roles))
        self.archive = np.full((1, 2), np.inf)  # the scores then of the best point, or of the joint front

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

    def review(self, nfev: np.ndarray, held: list[Scores], constrained: bool) -> None:
        """From each island's evaluations, and the scores of its best point or of its part of the front."""
        gains = np.array([_gain(scores, Scores(self.archive)) for scores in held])
        credited = gains > _NOTABLE * gains.max()
        self.activity = np.where(credited, 1.0, self.activity * 0.5 ** ((nfev - self.base) / self.patience))
        ranked = Scores(np.array([scores.array[0] for scores in held])).ranked().tolist()
        self.leader = next((k for k in (*np.flatnonzero(nfev < self.opening).tolist(), *ranked) if self.lead[k]), -1)
        joint = np.vstack([scores.array for scores in held])
        self.archive = joint[non_dominated(joint) if joint.shape[1] > 2 else ranked[:1]]
        self.base, self.constrained = nfev.copy(), constrained

    def store(self) -> schema.Portfolio:
        return schema.Portfolio(self.base, self.activity, self.archive, self.leader, self.constrained)

    def restore(self, stored: schema.Portfolio) -> None:
        """Islands that have joined since keep their first values."""
        self.base[: len(stored.base)], self.activity[: len(stored.base)] = stored.base, stored.activity
        self.archive, self.leader, self.constrained = np.atleast_2d(stored.incumbent), stored.leader, stored.constrained


def _gain(scores: Scores, archive: Scores) -> float:
    """The sum over the rows of their additive epsilon: how much worse a row could be before the archive dominated it.

    Until a point is feasible, violation is what counts. Several objectives are measured in the archive's spans.
    """
    if archive.violation[0] > 0:
        now, best = scores.violation[:, None], archive.violation[:1, None]
    else:
        now, best = np.where(scores.violation[:, None] > 0, np.inf, scores.values), archive.values
    with np.errstate(invalid="ignore", over="ignore"):
        ahead, spans = np.nan_to_num(best[:, None] - now), np.ptp(best, axis=0)
        ahead[ahead <= _ROUNDING * np.abs(np.nan_to_num(best[:, None], posinf=0))] = 0
        return float(np.nan_to_num((ahead / np.where(spans > 0, spans, 1)).max(axis=2).min(axis=0).sum()))
