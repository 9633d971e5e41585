"""Ray's metrics, kept alive until Prometheus has had a run's last values.

Ray drops a process's gauges when it ends. On a Ray that outlives the run, they therefore belong to an actor that
outlives it too, as they do where the driver exports none. A Ray that ends with the run waits for one more scrape, if it
is being scraped.
"""

import contextlib
import functools
import time
from collections.abc import Mapping, Sequence

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ...support import signals
from . import connection
from .session import Session

Series = Sequence[tuple[str, float, dict[str, str]]]  # each with its name, value and labels

KEPT = 60.0  # seconds for which the actor repeats a value
_LAST_SCRAPE = 12.0  # seconds; Ray's own file for Prometheus scrapes every 10


@functools.cache
def _classes() -> tuple[type, ray.actor.ActorClass]:
    """They travel by value, as the node may lack islandopt."""

    class Publisher:
        def __init__(self) -> None:
            self.gauges: dict[str, ray.util.metrics.Gauge] = {}

        def publish(self, series: Series, texts: Mapping[str, str]) -> None:
            from ray.util.metrics import Gauge

            for name, value, labels in series:
                if name not in self.gauges:
                    self.gauges[name] = Gauge(name, texts[name], tuple(labels))
                self.gauges[name].set(value, labels)

    class IslandoptMetrics(Publisher):
        def __init__(self, kept: float) -> None:
            import threading

            super().__init__()
            self.latest: dict[str, tuple[float, Series, Mapping[str, str]]] = {"": (time.monotonic(), (), {})}
            self.itself = ray.get_runtime_context().current_actor
            threading.Thread(target=self.repeat, args=(kept,), daemon=True).start()

        def keep(self, run: str, series: Series, texts: Mapping[str, str]) -> None:
            self.latest[run] = time.monotonic(), series, texts

        def repeat(self, kept: float) -> None:
            while self.latest:
                time.sleep(1)
                for run, (then, series, texts) in list(self.latest.items()):
                    self.publish(series, texts) if time.monotonic() - then < kept else self.latest.pop(run)
            self.itself.__ray_terminate__.remote()  # any other way out, Ray reports as a death

    IslandoptMetrics.__qualname__ = IslandoptMetrics.__name__
    return Publisher, ray.remote(IslandoptMetrics)


def _is_scraped() -> bool:
    """Whether the metrics port has had a connection lately. The system lists a closed one for about a minute."""
    port = ray.nodes()[0]["MetricsExportPort"]
    with contextlib.suppress(psutil.Error):  # macOS tells only root
        return any(c.laddr and c.laddr.port == port and c.status != "LISTEN" for c in psutil.net_connections("tcp"))
    return False


class Gauges:
    def __init__(self, run: str, texts: Mapping[str, str]) -> None:
        self._run, self._texts = run, texts
        self._here = _classes()[0]() if Session.local and Session.connections == 1 else None
        self._sent: ray.ObjectRef | None = None
        self._keeper = None if self._here else self._find_keeper()

    def _find_keeper(self) -> ray.actor.ActorHandle:
        near = NodeAffinitySchedulingStrategy(ray.nodes()[0]["NodeID"], soft=True)
        shared = {"name": "metrics", "namespace": "islandopt", "lifetime": "detached", "get_if_exists": True}
        return _classes()[1].options(**shared, num_cpus=0, scheduling_strategy=near).remote(KEPT)

    def _arrived(self, seconds: float) -> bool:
        """False if the actor has just ended, for lack of work or with its node."""
        try:
            ray.get([self._sent] if self._sent else [], timeout=seconds)
        except ray.exceptions.RayError as error:
            return isinstance(error, ray.exceptions.GetTimeoutError)
        return True

    def publish(self, series: Series) -> None:
        if self._here:
            self._here.publish(series, self._texts)
        else:
            connection.attempt(lambda: self._send(series))

    def _send(self, series: Series) -> None:
        self._keeper = self._keeper if self._arrived(0) else self._find_keeper()
        self._sent = self._keeper.keep.remote(self._run, series, self._texts)  # type: ignore[union-attr]

    def finish(self, series: Series, patient: bool) -> None:
        self.publish(series)
        if not Session.local:
            connection.attempt(lambda: self._arrived(10.0 if patient else 0.2))
        elif patient and _is_scraped():
            for _ in range(int(_LAST_SCRAPE)):
                if not signals.caught():
                    time.sleep(1)
                    self.publish(series)
