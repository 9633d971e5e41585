"""What the driver asks of an executor."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from ..backends import Backend
from ..evaluation.requests import Evaluator, Request, Scored, UnderWay
from ..islands.messages import Order, Report
from ..islands.plan import Plan
from ..islands.snapshots import SavedIslands
from ..trials.evaluations import Evaluations


@dataclass
class Placement:
    """Where a run goes. None of it changes the answer, `barrier` aside."""

    workers: int = 1  # -1: as many as fit
    address: str | None = None
    resources: dict[str, float] = field(default_factory=dict)
    dashboard: bool = False
    cluster_wait: float | None = None
    barrier: bool = True
    blas_threads: int = 1  # CPUs that each evaluation takes
    name: str = field(default_factory=lambda: secrets.token_hex(3))

    @property
    def uses_ray(self) -> bool:
        return self.workers != 1 or self.address is not None or self.dashboard or bool(self.resources)


@dataclass
class Losses:
    """What running on workers has cost."""

    recoveries: int = 0  # workers lost and made up for
    redone: int = 0  # evaluations lost with them, as far as known
    waited: float = 0.0  # seconds that a worker spent without work, on average


class Executor(ABC):
    """After `open`, it either will `lend` its evaluator to the ask/tell search, or `load` the epoch engine's islands.

    The methods from `submit` to `save` are for those islands.
    """

    slots = 1  # evaluations that it can have under way, once it is open
    relays = False  # one host in this process has all islands, and can take an order's `relay`

    # It is given the evaluations of each report, from any thread, and before `poll` returns that.
    record: Callable[[Evaluations], None] | None = None
    _evaluator: Evaluator | None = None

    def under_way(self) -> UnderWay:
        """As far as this process knows: islands that workers host ask for their points there."""
        return self._evaluator.under_way() if self._evaluator else []

    @abstractmethod
    def open(self) -> None:
        """Get ready to evaluate."""

    @abstractmethod
    def evaluate(self, request: Request) -> Scored:
        """Evaluate one point that belongs to no island."""

    @abstractmethod
    def lend(self) -> tuple[Backend, Evaluator]:
        """What steps islands in this process, and what evaluates their points."""

    @abstractmethod
    def load(self, plan: Plan, saved: SavedIslands) -> None:
        """Bring up the islands of the plan's stage."""

    @abstractmethod
    def submit(self, order: Order) -> None: ...

    def foresee(self, order: Order) -> None:  # noqa: B027 (it is only a hint)
        """Islands may go straight on to this `order`. What they do is lost unless that very one is submitted next."""

    @abstractmethod
    def poll(self, seconds: float) -> list[Report]:
        """Let the work go on for about `seconds`, or until some islands are done."""

    @property
    @abstractmethod
    def busy(self) -> bool:
        """Whether any work is under way between calls."""

    @abstractmethod
    def settle(self, seconds: float) -> list[Report]:
        """Start nothing new, and wait up to `seconds` for some of what is under way."""

    @abstractmethod
    def save(self, final: bool) -> SavedIslands:
        """The islands' state. Unless `final`, it may rest on snapshots that are some seconds old."""

    @abstractmethod
    def close(self) -> None:
        """Release everything. It is called even if `open` failed."""
