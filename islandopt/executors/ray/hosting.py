"""Islands that live on the workers.

The driver's process keeps a snapshot of each island, and the orders since. Losing a worker, gaining one, balancing
and resuming are then one act: deal the islands out from their snapshots, and replay the orders.

A foreseen order is queued in the actor behind the present one, so that islands need not wait for the driver. Its answer
is held back until the order is given. If it never is, the islands count as lost, as they are ahead of the run.
"""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...islands.messages import Order, Report, retire
from ...islands.plan import Plan
from ...islands.snapshots import SavedIslands, Snapshot
from ...trials.evaluations import Evaluations
from .actor import Advance, Advanced, title
from .balance import Balancer, deal
from .failures import Work
from .pool import Worker, WorkerPool, WorkerState

log = logging.getLogger("islandopt")

_SNAPSHOT_EVERY = 1.0  # seconds, and longer for islands so large that sending them would slow the run
_SNAPSHOT_BYTES_A_SECOND = 5e6
_FINAL_SNAPSHOTS = 30.0  # seconds to wait for them


@dataclass(eq=False)
class Ahead:
    """A foreseen order that a worker has been sent."""

    order: Order
    given: bool = False
    answered: bool = False
    answer: bytes | None = None

    def hold(self, answer: bytes | None) -> None:
        self.answered, self.answer = True, answer


@dataclass(eq=False)
class Assignment:
    """The islands of one worker."""

    worker: Worker
    islands: np.ndarray
    orders: deque[Order]
    work: Work
    snapshot_due: float = 0.0
    changed: bool = False  # since its last snapshot
    ahead: list[Ahead] = field(default_factory=list)  # until each is both given and answered


class HostedIslands:
    record: Callable[[Evaluations], None] | None = None  # as of an `Executor`

    def __init__(
        self, plan: Plan, pool: WorkerPool, balancer: Balancer, saved: SavedIslands, cast: bytes | None
    ) -> None:
        """See `Worker.load` for `cast`."""
        self._plan, self._pool, self._balancer, self._saved, self._cast = plan, pool, balancer, saved, cast
        self._reports: list[Report] = []
        self._foreseen: Order | None = None  # until it is sent
        self._workers, self._misled = pool.ready, False
        # Without a barrier, evaluations end while the driver is busy.
        self._urgent = plan.durable and not balancer.barrier
        self.assignments: list[Assignment] = []
        for worker, islands in zip(
            self._workers, deal(balancer.loads, len(self._workers), plan.stage.live), strict=True
        ):
            if len(islands):
                self._assign(worker, islands)

    def _assign(self, worker: Worker, islands: np.ndarray) -> None:
        name, saved = title(self._plan, islands), self._saved.only(islands)
        log.info("worker %d hosts %s", worker.number, name)
        work = Work(islands.tolist(), lambda: f"the same evaluation in {name}")
        self.assignments.append(assignment := Assignment(worker, islands, deque(saved.orders), work))
        arguments = islands, saved, self._pool.policy.crashes, self._cast
        self._pool.call(worker, "load", *arguments, otherwise=partial(self._lose, assignment))

    @property
    def outdated(self) -> bool:
        """Whether a worker has been lost or gained since the islands were dealt out, or has begun a wrong order."""
        return self._pool.ready != self._workers or self._misled

    @property
    def busy(self) -> bool:
        return self._pool.working or any(assignment.ahead for assignment in self.assignments)

    @property
    def drained(self) -> bool:
        return not (self.busy or any(assignment.changed for assignment in self.assignments))

    def submit(self, order: Order) -> None:
        self._saved.orders.append(order)
        for assignment in self.assignments:
            if len((part := order.only(assignment.islands)).islands):
                assignment.orders.append(part)
            for ahead in assignment.ahead:
                ahead.given |= ahead.order is order
                self._misled |= not ahead.given
        self._foreseen = None

    def foresee(self, order: Order) -> None:
        self._foreseen = order

    def poll(self, seconds: float) -> list[Report]:
        self._release()
        careful = self._pool.policy.longest_step < seconds
        for assignment in self.assignments:
            if assignment.orders and assignment.worker.state is WorkerState.IDLE:
                self._send(assignment, assignment.orders[0], seconds, None)
            if self._foreseen and len(assignment.orders) <= 1 and not careful:
                assignment.ahead.append(ahead := Ahead(self._foreseen))
                self._send(assignment, ahead.order.only(assignment.islands), seconds, ahead)
        self._foreseen = None
        return self._collect(max(seconds, 0.01))

    def _send(self, assignment: Assignment, order: Order, seconds: float, ahead: Ahead | None) -> None:
        step, assignment.changed = self._pool.policy.longest_step, True
        snapshot = step < seconds or time.monotonic() >= assignment.snapshot_due
        self._pool.call(
            assignment.worker,
            "advance",
            pickle.dumps(Advance(order, min(seconds, step), snapshot, ahead is not None), pickle.HIGHEST_PROTOCOL),
            then=ahead.hold if ahead else partial(self._advanced, assignment),
            otherwise=partial(self._lose, assignment),
            work=assignment.work,
            read=None if ahead else self._read,
            urgent=self._urgent,
        )

    def _release(self) -> None:
        """Take in the held answers whose orders have been given, and forget the orders that were passed over."""
        for assignment in self.assignments:
            for ahead in [a for a in assignment.ahead if a.answered and (a.given or not a.answer)]:
                assignment.ahead.remove(ahead)
                if ahead.answer:
                    self._advanced(assignment, self._read(ahead.answer))

    def _collect(self, seconds: float) -> list[Report]:
        self._pool.collect(0.0 if self._reports else seconds)
        self._release()
        reports, self._reports = self._reports, []
        return reports

    def settle(self, seconds: float) -> list[Report]:
        """Wait up to `seconds` for one of the calls under way. Islands that are ahead of the run are given up."""
        reports = self._collect(seconds)
        for assignment in [a for a in self.assignments if a.ahead and a.worker.state is WorkerState.IDLE]:
            self._lose(assignment)
        return reports

    def drain(self, seconds: float) -> list[Report]:
        """Start no work, and bring the snapshots up to date."""
        self._ask_snapshots()
        return self.settle(max(seconds, 0.01))

    def _ask_snapshots(self) -> list[Assignment]:
        asked = [a for a in self.assignments if a.changed and not a.ahead and a.worker.state is WorkerState.IDLE]
        for a in asked:
            self._pool.call(a.worker, "snapshot", then=partial(self._keep, a), otherwise=partial(self._lose, a))
        return asked

    def _read(self, answer: bytes) -> Advanced:
        advanced: Advanced = pickle.loads(answer)
        if advanced.report.evaluations and self.record:
            self.record(advanced.report.evaluations)
        return advanced

    def _advanced(self, assignment: Assignment, advanced: Advanced) -> None:
        report, error, snapshots = advanced
        report.error = error.unpack() if error else None
        retire(assignment.orders, report)
        self._pool.policy.answered()
        self._reports.append(report)
        if report.evaluations:
            self._saved.paid.append(report.evaluations)
        if snapshots:
            self._keep(assignment, snapshots)

    def _keep(self, assignment: Assignment, snapshots: dict[int, Snapshot]) -> None:
        before = self._saved.nfev(snapshots).sum()
        self._saved.update(snapshots, self._plan.islands)
        if self._saved.nfev(snapshots).sum() > before:
            self._pool.policy.secured(snapshots)
        size = sum(snapshot.nbytes for snapshot in snapshots.values())
        assignment.changed = assignment.worker.state is WorkerState.BUSY or bool(assignment.ahead)
        assignment.snapshot_due = time.monotonic() + max(_SNAPSHOT_EVERY, size / _SNAPSHOT_BYTES_A_SECOND)

    def _lose(self, assignment: Assignment) -> None:
        self.assignments.remove(assignment)
        for answer in filter(None, (ahead.answer for ahead in assignment.ahead)):
            self._balancer.note(pickle.loads(answer).report)
        self._pool.losses.redone += self._saved.behind(self._balancer.nfev, assignment.islands)

    def save(self, final: bool) -> SavedIslands:
        asked, deadline = self._ask_snapshots() if final else [], time.monotonic() + _FINAL_SNAPSHOTS
        while any(a.worker.state is WorkerState.BUSY for a in asked) and time.monotonic() < deadline:
            self._pool.collect(0.05)
        return self._saved

    def close(self) -> None:
        """The actors' islands are replaced by the next that they load."""
