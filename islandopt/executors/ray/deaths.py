"""Why a worker died, as Ray tells it."""

import contextlib
import enum
import re
from typing import NamedTuple

import ray

_LONGEST_REASON = 300  # characters
_LOW_MEMORY = re.compile("running low on memory|memory monitor|memory usage threshold", re.IGNORECASE)
_ACTOR_DETAILS = re.compile(r"^(\t.*|The actor died unexpectedly before finishing this task\.)$", re.MULTILINE)


class Cause(enum.Enum):
    """Each with the words that follow "was lost"."""

    PREEMPTED = "as its node was preempted"
    NODE = "with its node"
    MEMORY = "as Ray's memory monitor killed it"
    PROCESS = "as its process ended"


class Death(NamedTuple):
    cause: Cause
    node: str | None  # None if the worker was never placed
    error: BaseException

    @classmethod
    def of(cls, error: BaseException, node: str | None) -> "Death":
        if getattr(error, "preempted", False):
            return cls(Cause.PREEMPTED, node, error)
        if isinstance(error, ray.exceptions.OutOfMemoryError) or _LOW_MEMORY.search(str(error)):
            return cls(Cause.MEMORY, node, error)
        death = cls(Cause.PROCESS, node, error).reviewed()
        # A living node says how its worker ended. Where there is no word of that, the node has fallen silent.
        silent = not death.reason or "its node has died" in death.reason
        return death._replace(cause=Cause.NODE) if silent and not death.of_node else death

    def reviewed(self) -> "Death":
        """A node's workers may die some seconds before Ray knows that the node has."""
        with contextlib.suppress(ray.exceptions.RayError):
            for node in ray.nodes() if self.cause is Cause.PROCESS else ():
                if node["NodeID"] == self.node and not node["Alive"]:
                    return self._replace(cause=Cause.NODE)
        return self

    @property
    def of_node(self) -> bool:
        return self.cause in (Cause.PREEMPTED, Cause.NODE)

    @property
    def reason(self) -> str:
        """Ray's own words."""
        text = " ".join(_ACTOR_DETAILS.sub("", str(self.error)).split())
        return text if len(text) <= _LONGEST_REASON else f"{text[:_LONGEST_REASON]}..."
