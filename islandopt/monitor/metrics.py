"""A run's figures as Ray metrics, which Prometheus scrapes as `ray_islandopt_*`."""

import math
import time
from typing import TYPE_CHECKING

from ..driver.view import Observer, RunView
from ..results.result import RunResult

if TYPE_CHECKING:
    from ..executors.ray.gauges import Gauges, Series

MOST_ISLANDS = 32  # with series of their own
_EVERY = 1.0  # seconds

RUN = {
    "best": "The best value so far",
    "violation": "The constraint violation of the best point",
    "evaluations": "Points evaluated",
    "evaluation_rate": "Evaluations a second",
    "failed_evaluations": "Points that gave NaN, inf or a skipped error",
    "accepted_migrants": "Rows that migrants have replaced",
    "recoveries": "Workers lost and made up for",
    "barrier_seconds": "Time that the average worker has waited for work",
    "diversity": "The islands' mean diversity, in box widths",
    "progress": "The share of the budget spent",
}
ISLAND = {
    "island_best": "The best value that the island has evaluated",
    "island_diversity": "RMS distance to the island's best row, in box widths",
}
STRATEGY = {
    "moves_sent": "Moves of the strategy that have reached their islands",
    "moves_admitted": "Those that replaced a member",
    "moves_improved": "Those that were better than all members",
    "members_replaced": "Members that its moves have replaced",
    "island_changes": "Islands that it has reconfigured, spawned or retired",
}


class Metrics(Observer):
    _gauges: "Gauges | None" = None

    def start(self, run: RunView) -> None:
        from ..executors.ray.gauges import Gauges

        texts = RUN | ISLAND | STRATEGY
        self._gauges = Gauges(run.name, {f"islandopt_{name}": text for name, text in texts.items()})
        self._then, self._nfev = time.monotonic(), run.nfev

    def update(self, run: RunView) -> None:
        if self._gauges and time.monotonic() - self._then >= _EVERY:
            self._gauges.publish(self._series(run))

    def end(self, run: RunView, result: RunResult) -> None:
        if self._gauges:
            self._gauges.finish(self._series(run), patient=result.stop != "interrupted")

    def _series(self, run: RunView) -> "Series":
        islands, now, label = run.islands, time.monotonic(), {"run": run.name}
        values = {
            "best": islands.fun[islands.ranked[0]],
            "violation": islands.violation[islands.ranked[0]],
            "evaluations": run.nfev,
            "evaluation_rate": (run.nfev - self._nfev) / max(now - self._then, 1e-9),
            "failed_evaluations": run.nfail,
            "accepted_migrants": sum(traffic.accepted for traffic in run.migration.values()),
            "recoveries": run.recoveries,
            "barrier_seconds": run.waited,
            "diversity": islands.diversity.mean(),
            "progress": run.progress,
        }
        series = [(name, value, label) for name, value in values.items()]
        for i, algorithm in enumerate(islands.algorithm[:MOST_ISLANDS]):
            tags = {**label, "island": str(i), "algorithm": algorithm}
            series += [("island_best", islands.fun[i], tags), ("island_diversity", islands.diversity[i], tags)]
        for strategy, traffic in run.migration.items():
            series += [(name, n, {**label, "strategy": strategy}) for name, n in zip(STRATEGY, traffic, strict=True)]
        self._then, self._nfev = now, run.nfev
        return [(f"islandopt_{name}", float(value), tags) for name, value, tags in series if math.isfinite(value)]
