"""Single evaluations spread over all workers, for islands that step in the driver."""

import logging
import math
import time

from ...evaluation.requests import COSTLY, Evaluator, Request, Scored, UnderWay
from ...islands.plan import Plan
from ...kernels.records import Scores
from ...support.remote_errors import PackedError
from ...trials.evaluations import Details
from ..local import LocalExecutor
from .failures import Work
from .feeding import Feed
from .pool import Worker, WorkerPool

log = logging.getLogger("islandopt")

_PART = 0.25  # seconds of evaluations in one call


class WorkerEvaluator(Evaluator):
    def __init__(self, pool: WorkerPool, plan: Plan) -> None:
        super().__init__()
        self._pool, self._threads, self._problem = pool, plan.threads, plan.problem
        self._part = COSTLY if plan.durable else _PART  # so that a costly value is on disk before the next is begun
        self._found: list[Scored] = []
        self._sent: dict[int, tuple[Request, float]] = {}  # by worker
        self._feeds: dict[Worker, Feed] = {}

    def under_way(self) -> UnderWay:
        parts = [
            *self._sent.values(),
            *(part for feed in list(self._feeds.values()) for part in [*feed.points.values()]),
        ]
        return [(x, since) for part, since in parts for x in part.x[: self._threads]]

    def evaluate(self, requests: list[Request], deadline: float) -> list[Scored]:
        pool, idle = self._pool, self._pool.idle
        if self._threads > 1 and self.cost >= COSTLY and not (self._problem.batched or pool.policy.suspicious):
            self._feed(requests)
        elif idle and requests:
            fair = math.ceil(sum(map(len, requests)) / len(pool.ready))
            size = fair if self._problem.batched else min(fair, self._threads * max(int(self._part / self.cost), 1))
            for part in self._parts(requests, 1 if pool.policy.suspicious else size, len(idle)):
                self._send(idle.pop(0), part)
        pool.collect(max(deadline - time.monotonic(), 0.01))
        found, self._found = self._found, []
        return found

    def _feed(self, requests: list[Request]) -> None:
        """Give each free thread a point, on the emptiest workers first."""
        pool = self._pool
        self._feeds = {w: self._feeds.get(w) or Feed(pool, w, self._recorded, self._deliver) for w in pool.ready}
        # A worker that is busy with anything else is left alone.
        feeds = [feed for feed in self._feeds.values() if feed.points or not feed.worker.unanswered]
        free = sorted((n, i) for i, feed in enumerate(feeds) for n in range(len(feed.points), self._threads))
        points: list[list[Request]] = [[] for _ in feeds]
        for (_, i), point in zip(free, self._parts(requests, 1, len(free)), strict=False):
            points[i].append(point)
        for feed, new in zip(feeds, points, strict=True):
            if new:
                feed.send(new, self.cost, self.record is not None)

    def _send(self, worker: Worker, part: Request) -> None:
        def fail(reason: str) -> None:
            scores = Scores.filled(1, self._problem.objectives, math.inf)
            self._found.append(
                self._recorded(Scored(part, scores, [Details(error=reason)], raised=1, complaint=reason))
            )
            self._pool.losses.redone -= 1  # the last try is the evaluation

        skips, keys = self._problem.skip_errors and len(part) == 1, part.keys()  # A death is blamed on these.
        work = Work(keys, lambda: f"the point {part.x[0].tolist()}", fail if skips else None)

        def read(results: list[tuple[Scored, PackedError | None]]) -> list[Scored]:
            for scored, error in results:
                scored.error = error.unpack() if error else None
            return [self._recorded(scored) for scored, _ in results]

        def answered(results: list[Scored]) -> None:
            del self._sent[worker.number]
            self._deliver(part, results)  # Points that were left out are to be sent again.
            self._pool.policy.secured(keys)

        def lost() -> None:
            self._ended(self._sent.pop(worker.number)[0], [])
            self._pool.losses.redone += 1

        self._sent[worker.number] = part, time.monotonic()
        urgent = self.cost >= COSTLY and self.record is not None
        arguments = part, self._part, self._pool.policy.crashes
        self._pool.call(
            worker, "evaluate", *arguments, then=answered, otherwise=lost, work=work, read=read, urgent=urgent
        )

    def _deliver(self, part: Request, results: list[Scored]) -> None:
        self._found += results
        self._ended(part, results)


class SpreadEvaluations(LocalExecutor):
    """The islands step in this process, and only their points travel."""

    outdated = False  # workers may come and go
    drain = LocalExecutor.settle

    def __init__(self, plan: Plan, pool: WorkerPool, evaluator: WorkerEvaluator) -> None:
        log.info("islands step in the driver, and evaluations spread over %d workers", len(pool.ready))
        super().__init__(plan, evaluator)
        self.open()

    @property
    def drained(self) -> bool:
        return not self.busy
