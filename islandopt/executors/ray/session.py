"""Starting, joining and leaving Ray."""

import contextlib
import logging
import math
import os
import secrets
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import ray

from ...backends.cuda import device
from ...support import signals
from ...support.environment import environment_kept, restore
from ...support.errors import WorkerError
from ...support.machine import available_memory, cpus
from ..base import Placement
from . import internals

log = logging.getLogger("islandopt")

# Ray's dashboard process asks cloud metadata addresses who hosts it, even with statistics off, and has no
# switch for that. A proxy on a closed loopback port refuses those calls. Workers get the caller's values back.
_QUIET = {
    "http_proxy": "http://127.0.0.1:9",
    "https_proxy": "http://127.0.0.1:9",
    "no_proxy": "localhost,127.0.0.1,::1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # take loopback as the address, on every system
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, keep this environment for the workers
}
_ADDRESSES = "a run takes auto, the head's host:port (usually 6379), or for Ray Client ray://host:port (usually 10001)"
_OVERSUBSCRIPTION = 8  # workers a CPU on this machine, for objectives that mostly wait
_WORKER_MEMORY = 200e6
_LONGEST_FOLDER = 30  # bytes: a socket's name has at most 103, and Ray adds up to 72
_SHORT_PLACES = ("/tmp", "/var/tmp", "/dev/shm")


class Session:
    """A connection to Ray. One that the caller made is used as it is, and left open."""

    local = False  # this process's Ray is one that a session started
    connections = 0  # that this process is known to have made; only the first exports metrics

    def __init__(self, placement: Placement, threads: int = 1, cuda: bool = False) -> None:
        self.placement, self.cuda = placement, cuda
        self.resources = {"CPU": float(threads * placement.blas_threads), **placement.resources}  # of each worker
        self.owned = False
        self._cleanup = contextlib.ExitStack()

    def open(self) -> None:
        address = self.placement.address or os.environ.get("RAY_ADDRESS")
        if not ray.is_initialized():
            self.owned = True
            self._cleanup.enter_context(internals.notices_logged())
            earlier = Session.connections or int(internals.was_connected())  # the user's own count too
            Session.connections = earlier + 1
            exporter = internals.exporter_asleep() if Session.connections > 1 else contextlib.nullcontext()
            try:
                with environment_kept(), exporter, warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    self._join(address) if address and address != "local" else self._start()
            finally:
                signals.take_over()  # Ray has set a handler of its own
        elif self.placement.address and _is_elsewhere(self.placement.address):
            log.warning("address=%r is not used, as this process is already connected to another Ray", address)
        if self.placement.dashboard:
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
        _provide_token()
        Session.local = True
        self._cleanup.callback(setattr, Session, "local", False)
        self._shorten_folder()
        self._cleanup.callback(internals.stop_local)
        os.environ[internals.METRICS_INTERVAL] = "1000"  # Ray's own is 10 s
        with offline():
            ray.init(
                address="local",
                num_cpus=max(cpus(), math.ceil(max(placement.workers, 1) * each)),
                include_dashboard=placement.dashboard,
                object_store_memory=int(min(max(available_memory() / 10, 1e8), 2e9)),
                log_to_driver=False,
                logging_level=logging.ERROR,
            )

    def _shorten_folder(self) -> None:
        """Ray names sockets below its temporary folder, and such names are short. A link keeps its files in place."""
        folder = os.environ.get("RAY_TMPDIR") or (sys.platform == "linux" and os.environ.get("TMPDIR"))
        if not folder or len(os.fsencode(folder)) <= _LONGEST_FOLDER or sys.platform == "win32":
            return
        for place in _SHORT_PLACES:
            with contextlib.suppress(OSError):
                own = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="io", dir=place))
                Path(folder).mkdir(parents=True, exist_ok=True)
                Path(own, "t").symlink_to(os.path.abspath(folder))
                os.environ["RAY_TMPDIR"] = os.path.join(own, "t")
                return
        raise WorkerError(f"the path {folder} is too long for Ray's sockets; set RAY_TMPDIR to a shorter one")

    def _join(self, address: str) -> None:
        if address.startswith(("http://", "https://")):
            raise WorkerError(f"address={address!r} is that of a dashboard, which only takes jobs; {_ADDRESSES}")
        host, _, port = address.removeprefix("ray://").rpartition(":")
        self._cleanup.callback(ray.shutdown)
        try:
            if port.isdigit():  # Ray itself would keep trying for many minutes
                socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
            ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
        except Exception as error:
            raise WorkerError(f"no Ray cluster can be joined at address={address!r}: {error}; {_ADDRESSES}") from error

    def _announce(self) -> None:
        address = internals.dashboard_address()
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
        self.owned = False
        self._cleanup.close()


def _is_elsewhere(address: str) -> bool:
    """Whether `address` is surely not the Ray that we are connected to. A host has many names, so its port decides."""
    if address == "auto" or (address.startswith("ray://") and internals.through_client()):
        return False
    return address.rpartition(":")[2] != ray.get_runtime_context().gcs_address.rpartition(":")[2]


def _provide_token() -> None:
    """Ray would make its token itself, but print a log line about it."""
    path = Path.home() / ".ray" / "auth_token"
    if not path.exists() and not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ):
        with contextlib.suppress(OSError):
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(secrets.token_hex(32))


@contextlib.contextmanager
def offline() -> Iterator[None]:
    """Apply `_QUIET` to the processes that Ray starts, and to the settings that it read on import."""
    before = {name: os.environ.get(name) for name in _QUIET}
    os.environ.update(_QUIET)
    try:
        with internals.on_loopback():
            yield
    finally:
        restore(before)
