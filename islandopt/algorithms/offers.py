"""How an algorithm declares its part in the default search: it is shown a call's `Demands`, and makes `Offer`s.

`search.allocator` admits the offers and weighs them. docs/default-search.md shows the outcome in words.
"""

import enum
from collections.abc import Iterator
from dataclasses import dataclass

from ..support import Plain

LONG = 30_000  # From this many evaluations on, a run repays compiling the kernels of more algorithms.
MOST_MODELLED = 50  # A model's step costs the cube of the variables, so few models are worth it beyond this many.
_TAPER = 3  # A budget that is n times as long as a span leaves it 1 / n**3 of its length.
_SHORTEST = 10  # A span of fewer evaluations a variable is skipped.
_AMPLE = 400  # With this many evaluations for each variable squared, a population can converge over and over.


@dataclass(frozen=True)
class Demands:
    """What a call asks of the search. The default's islands follow from this alone."""

    dim: int
    evals: int  # the budget; if it is `open_ended`, only a guess
    objectives: int = 1
    open_ended: bool = False  # the run may be stopped at any time
    costly: bool = False  # it is a program or the caller that evaluates, or a choice has no order: models stay longer
    pipelined: bool = False  # all islands must work in the pipeline, whatever their algorithms
    noisy: bool = False
    concurrency: int | None = None
    workers: int | None = None  # the evaluations to keep under way, if that is said or follows from async mode
    constrained: bool = False  # as far as is known beforehand
    residuals: bool = False
    gradients: bool = False  # `jac` is given
    starts: int = 0  # points in x0
    sliding: bool = False  # from the start, a point is proposed for each value that comes, and not in rounds
    structured: bool = False  # some variable has moves of its own: an order, a subset, bits, options or a genome
    orders: bool = False  # one is an order
    numbers: bool = True  # some variable is an ordered number
    reals: bool = True  # one is a real number
    comparable: bool = True  # a model can compare the values of every variable

    @property
    def under_way(self) -> int:
        return self.workers or 1

    @property
    def plain(self) -> bool:
        """Whether an evaluation gives one exact value, with no residuals or gradient."""
        return not (self.noisy or self.residuals or self.gradients or self.objectives > 1)

    def to_fill(self, points_out: int) -> int:
        """The islands that keep the workers busy, if each has so many points out."""
        return 1 + self.under_way // points_out if self.under_way > 1 else 1

    def by_budget(self, scarce: float, ample: float) -> float:
        """From `scarce`, with a budget in which only descents can converge, to `ample`."""
        return scarce + min(self.evals / self.dim**2 / _AMPLE, 1.0) ** 2 * (ample - scarce)

    def span(self, length: float) -> int:
        """What a span at the start of the run keeps of its `length`, in evaluations: less under a larger budget."""
        if not self.open_ended:
            if length >= self.evals:
                return self.evals
            length *= (length / self.evals) ** _TAPER
        return max(round(length), self.starts) if length >= _SHORTEST * self.dim else 0


class Cost(enum.IntEnum):
    """An algorithm's own time for a point. As evaluations mount up, each kind hands the run over to the next."""

    ANY = 0  # It is worth its time in every stage.
    MODEL = 1  # It takes milliseconds.
    NUMPY = 2  # It takes tens of microseconds.
    COMPILED = 3  # It takes about a microsecond once it is compiled, or it works beside those that do.


@dataclass(frozen=True)
class Offer:
    """The islands that an algorithm would have in one stage. `floor` to `standby` are as in `allocator.Portfolio`."""

    cost: Cost
    floor: float
    bonus: float = 0.0
    patience: float = 1.0  # This is in evaluations a variable.
    lead: float = 0.0
    opening: float = 0.0  # This is a share of the budget.
    standby: float = 0.0
    rank: int = 0  # A stage's islands are numbered by it, and if `islands=` allows too few, the lowest get them.
    warm_up: int = 0  # Until this many evaluations are made, it leaves the run to any model that needs no warm-up.
    lasts: int = 0  # A model repays its own time for this many evaluations. The stage lasts as long as any does.
    population: int | None = None  # By default it is the algorithm's own.
    copies: int = 1  # This many islands split the share.
    settings: dict[str, Plain] | None = None  # These are attributes of the algorithm that differ from its own.


Offers = Iterator[Offer]
