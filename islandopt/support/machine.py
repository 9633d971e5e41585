"""What this machine has."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")


def cpus() -> int:
    """Those that this process may use, within a container's quota if there is one."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                limits += [max(quota // period, 1)] if quota > 0 else []
    return min(limits)


def available_memory() -> int:
    """Bytes, within a container's limit if there is one."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        for name in "memory.max", "memory.limit_in_bytes":
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of Linux whose limits apply to this process, in either version of control groups."""
    with contextlib.suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount, own = ROOT / "sys/fs/cgroup" / (controller if controllers else ""), Path(path.lstrip("/"))
                yield from (mount / group for group in (own, *own.parents))


def identity() -> tuple[str, str]:
    """The same for processes that see the same files under the same names."""
    return socket.gethostname(), os.path.expanduser("~")
