"""A run's figures as Ray metrics, which Prometheus scrapes from the driver's node as `ray_islandopt_*`."""

import math
import time
from typing import TYPE_CHECKING

from ..driver.result import RunResult
from ..driver.view import Observer, RunView

if TYPE_CHECKING:
    from ray.util.metrics import Gauge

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


class Metrics(Observer):
    _gauges: dict[str, "Gauge"] | None = None

    def start(self, run: RunView) -> None:
        from ray.util.metrics import Gauge

        tags = {**dict.fromkeys(RUN, ("run",)), **dict.fromkeys(ISLAND, ("run", "island", "algorithm"))}
        self._gauges = {name: Gauge(f"islandopt_{name}", text, tags[name]) for name, text in {**RUN, **ISLAND}.items()}
        self._then, self._nfev = time.monotonic(), run.nfev

    def update(self, run: RunView) -> None:
        if time.monotonic() - self._then >= _EVERY:
            self._publish(run)

    def end(self, run: RunView, result: RunResult) -> None:
        self._publish(run)

    def _publish(self, run: RunView) -> None:
        if self._gauges is None:
            return
        islands, now, label = run.islands, time.monotonic(), {"run": run.name}
        values = {
            "best": islands.fun[islands.ranked[0]],
            "violation": islands.violation[islands.ranked[0]],
            "evaluations": run.nfev,
            "evaluation_rate": (run.nfev - self._nfev) / max(now - self._then, 1e-9),
            "failed_evaluations": run.nfail,
            "accepted_migrants": run.accepted_migrants,
            "recoveries": run.recoveries,
            "barrier_seconds": run.waited,
            "diversity": islands.diversity.mean(),
            "progress": run.progress,
        }
        series = [(name, value, label) for name, value in values.items()]
        for i, algorithm in enumerate(islands.algorithm[:MOST_ISLANDS]):
            tags = {**label, "island": str(i), "algorithm": algorithm}
            series += [("island_best", islands.fun[i], tags), ("island_diversity", islands.diversity[i], tags)]
        for name, value, tags in series:
            if math.isfinite(value):
                self._gauges[name].set(float(value), tags)
        self._then, self._nfev = now, run.nfev
