"""The actor's class, which needs nothing on a node but Python.

It travels by value. So it can say that islandopt is missing or is another version, where any other class would only
die; and it sets up the process before NumPy and Numba are imported and read their settings.
"""

import functools
from collections.abc import Callable
from typing import Any

import ray

METHODS = ("load", "advance", "snapshot", "evaluate", "feed", "close", "run")  # of `actor.Worker`
# The names by which Ray tells a process which accelerators are its own, whoever made them.
DEVICE_VARIABLES = r".*VISIBLE.*|.*_DEVICES|.*_DEVICE_SELECTOR|.*_AFFINITY_MASK|(TORCH_)?TPU_.*"


@functools.cache
def actor_class() -> ray.actor.ActorClass:
    class IslandWorker:
        def __init__(self, title: str) -> None:
            self.title = title

        def __repr__(self) -> str:
            return self.title

        def greet(self) -> tuple[str, str, tuple[str, str]]:
            """The node's name, its id, and its `machine.identity`."""
            import os
            import socket

            name, node = socket.gethostname(), ray.get_runtime_context().get_node_id()
            return f"{name} ({ray.util.get_node_ip_address()})", node, (name, os.path.expanduser("~"))

        def start(self, process: dict[str, Any], package: str, payload: bytes) -> object:
            """Returns text if islandopt is not as the caller's, and else what `Worker.start` does."""
            import importlib
            import os
            import re
            import sys

            has_devices = any(ray.get_runtime_context().get_accelerator_ids().values())
            kept = re.compile(f"RAY_.*|{DEVICE_VARIABLES}" if has_devices else "RAY_.*").fullmatch
            if process["same_machine"]:
                for name in [name for name in os.environ if not kept(name)]:
                    del os.environ[name]
                sys.path[:] = dict.fromkeys([*process["path"], *sys.path])
            if "numba" in sys.modules:  # in a process that Ray has used before; it would refuse a new value
                process["environment"]["NUMBA_NUM_THREADS"] = str(sys.modules["numba"].config.NUMBA_NUM_THREADS)
            os.environ.update({name: value for name, value in process["environment"].items() if not kept(name)})
            try:
                if importlib.import_module("islandopt.support.sources").package_digest() != package:
                    raise AttributeError
                self.worker = importlib.import_module("islandopt.executors.ray.actor").Worker(process)
            except ImportError as error:
                if "islandopt" not in sys.modules or not (error.name or "").startswith("islandopt"):
                    return f"cannot import {error.name} ({error}) in {sys.executable}; install it on every node"
            except AttributeError:
                pass
            else:
                return self.worker.start(payload)
            where = os.path.dirname(str(sys.modules["islandopt"].__file__))
            return f"has another version of islandopt than the caller, in {where}; install the same on every node"

    def forwarding(name: str) -> Callable[..., object]:
        def method(self: IslandWorker, *arguments: object) -> object:
            return getattr(self.worker, name)(*arguments)

        method.__name__ = name
        return method

    for name in METHODS:
        setattr(IslandWorker, name, forwarding(name))
    IslandWorker.__qualname__ = IslandWorker.__name__
    return ray.remote(IslandWorker)
