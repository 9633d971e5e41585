"""Starting, joining and leaving Ray, and finding out how many workers fit."""

import contextlib
import logging
import math
import os
import secrets
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import ray

from ...backends.cuda import device
from ...support import signals
from ...support.environment import environment_kept, restore
from ...support.errors import WorkerError
from ...support.machine import available_memory, cpus
from ..base import Placement

log = logging.getLogger("islandopt")

# Ray's dashboard process asks cloud metadata addresses who hosts it, even with statistics off, and has no
# switch for that. A proxy on a closed loopback port refuses those calls. Workers put the caller's values back.
_QUIET = {
    "http_proxy": "http://127.0.0.1:9",
    "https_proxy": "http://127.0.0.1:9",
    "no_proxy": "localhost,127.0.0.1,::1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # take loopback as the address, on every system
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, keep this environment for the workers
}
_OVERSUBSCRIPTION = 8  # workers a CPU on this machine, for objectives that mostly wait
_WORKER_MEMORY = 200e6


class Session:
    """A connection to Ray. One that the caller made is used as it is, and left open."""

    def __init__(self, placement: Placement, threads: int = 1, cuda: bool = False) -> None:
        self.placement, self.threads, self.cuda = placement, threads, cuda
        self.owned = False
        self.environment: dict[str, str | None] = {}  # what workers must restore
        self.growing = False

    def open(self) -> None:
        """Connect, and set `workers` and `resources`."""
        placement = self.placement
        self.resources = {"CPU": float(self.threads), **placement.resources}
        address = placement.address or os.environ.get("RAY_ADDRESS")
        if not ray.is_initialized():
            self.owned = True
            # Ray prints its notices of many or lost workers to standard output, whatever log_to_driver says.
            self._print, ray._private.worker.print_to_stdstream = ray._private.worker.print_to_stdstream, _log_notice
            try:
                with environment_kept(), warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    self._join(address) if address and address != "local" else self._start()
            finally:
                signals.take_over()  # Ray has set a handler of its own
        self._fit()
        if placement.dashboard:
            self._announce()

    def _start(self) -> None:
        placement, each = self.placement, self.resources["CPU"]
        most = max(min(_OVERSUBSCRIPTION * cpus() / min(each or 1, 1), available_memory() / _WORKER_MEMORY), 2)
        if placement.workers > most:
            raise WorkerError(
                f"workers={placement.workers}, but this machine has {cpus()} CPUs and can run at most {int(most)} "
                "workers; ask for fewer, or give address= of a cluster"
            )
        if self.cuda:
            device.require()
        self.environment = {name: os.environ.get(name) for name in _QUIET}
        _provide_token()
        with offline():
            ray.init(
                address="local",
                num_cpus=max(cpus(), math.ceil(max(placement.workers, 1) * each)),
                include_dashboard=placement.dashboard,
                object_store_memory=int(min(max(available_memory() / 10, 1e8), 2e9)),
                log_to_driver=False,
                logging_level=logging.ERROR,
            )

    def _join(self, address: str) -> None:
        import socket

        host, _, port = address.removeprefix("ray://").rpartition(":")
        try:
            if port.isdigit():  # Ray itself would keep trying for many minutes
                socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
            ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
        except Exception as error:
            raise WorkerError(f"no Ray cluster can be joined at address={address!r}: {error}") from error

    def _fit(self) -> None:
        placement = self.placement
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        if self.cuda and "GPU" not in self.resources and not device.simulated():  # share out the GPUs that there are
            gpus = max(sum(node.get("GPU", 0) for node in nodes), 1)
            self.resources["GPU"] = math.floor(1e4 / math.ceil(max(placement.workers, 1) / gpus)) / 1e4
        self.workers = placement.workers if placement.workers > 0 else max(capacity(nodes, self.resources), 1)
        if capacity(nodes, self.resources) >= self.workers:
            return
        limit = max(capacity(nodes, self.resources), capacity(_growth(self.workers), self.resources))
        self.growing = placement.cluster_wait is not None or limit >= self.workers
        lean = {**self.resources, "CPU": 1.0}
        if not self.growing and "CPU" not in placement.resources and capacity(nodes, lean) >= self.workers:
            log.warning(
                "the cluster has too few CPUs for %d threads a worker, so threads will share them", self.threads
            )
            self.resources = lean
        elif not self.growing:
            has = ", ".join(f"{sum(node.get(name, 0) for node in nodes):g} {name}" for name in self.resources)
            raise WorkerError(
                f"{self.workers} workers with {self.needs} each were asked for, but the cluster has {has} and can "
                f"hold {limit}; ask for fewer, change resources=, or give cluster_wait= if nodes are on their way"
            )

    @property
    def needs(self) -> str:
        return ", ".join(f"{amount:g} {name}" for name, amount in self.resources.items())

    @property
    def options(self) -> dict[str, object]:
        """`resources`, as Ray's options."""
        custom = dict(self.resources)
        options = {
            "num_cpus": custom.pop("CPU"),
            "num_gpus": custom.pop("GPU", 0),
            "memory": custom.pop("memory", None),
        }
        return {**options, "resources": custom}

    def _announce(self) -> None:
        address = dashboard_address()
        if not address:
            log.warning("this Ray was started without its dashboard")
            return
        lines = [
            f"Ray dashboard: {address}/#/actors  (this run's actors are named islandopt-{self.placement.name}-...)"
        ]
        if os.environ.get("RAY_AUTH_MODE", "token") == "token":
            lines.append("If it asks for a token, paste the output of: ray get-auth-token")
        print(*lines, sep="\n", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self.owned:
            self.owned = False
            try:
                _stop_local() if self.environment else ray.shutdown()
            finally:
                ray._private.worker.print_to_stdstream = self._print


def _log_notice(notice: Mapping[str, Sequence[str]], ignore_prefix: bool) -> None:
    log.info("Ray says: %s", "\n".join(notice["lines"]))


def _stop_local() -> None:
    """End the Ray that we started. It holds nothing of value, and its graceful exit would take seconds."""
    import psutil

    node, family = ray._private.worker._global_node, []
    for started in getattr(node, "all_processes", {}).values():
        for entry in started:
            with contextlib.suppress(psutil.Error):
                family += psutil.Process(entry.process.pid).children(recursive=True)
    if node is not None:
        kill_all = node.kill_all_processes
        node.kill_all_processes = lambda **_: kill_all(check_alive=False, allow_graceful=False, wait=True)
    try:
        ray.shutdown()
    finally:
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(family, timeout=0.2)


def _provide_token() -> None:
    """Ray would make its token itself, but print a log line about it."""
    path = Path.home() / ".ray" / "auth_token"
    if not path.exists() and not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ):
        with contextlib.suppress(OSError):
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(secrets.token_hex(32))


def dashboard_address() -> str | None:
    address = getattr(ray._private.worker.global_worker.node, "webui_url", None)
    return address and (address if "://" in address else f"http://{address}")


def capacity(nodes: list[Mapping[str, float]], each: Mapping[str, float]) -> int:
    """How many workers that need `each` fit on `nodes`."""
    needs = {name: amount for name, amount in each.items() if amount > 0}
    return sum(min((int(node.get(n, 0) / a + 1e-6) for n, a in needs.items()), default=1024) for node in nodes)


def _growth(workers: int) -> list[Mapping[str, float]]:
    """The nodes that the autoscaler may run, as far as `workers` could need them. None without one."""
    try:
        groups = ray._private.state.state.get_cluster_config().node_group_configs
    except Exception:
        return []
    counts = ((group, workers if group.max_count < 0 else min(group.max_count, workers)) for group in groups)
    return [dict(group.resources) for group, count in counts for _ in range(count)]


@contextlib.contextmanager
def offline() -> Iterator[None]:
    """Apply `_QUIET` to the processes that Ray starts, and to the settings that it read on import."""
    constants = ray._private.ray_constants
    flags = {name: getattr(constants, name) for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV")}
    before = {name: os.environ.get(name) for name in _QUIET}
    os.environ.update(_QUIET)
    vars(constants).update(dict.fromkeys(flags, False))
    try:
        yield
    finally:
        restore(before)
        vars(constants).update(flags)
