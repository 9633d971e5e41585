"""The one policy for a worker that dies.

Its work is given out again and a replacement is started, until the same work has killed `STRIKES` workers in a row,
or deaths of any cause come too thick. A node that is lost is never the work's fault. Where errors are skipped, a design
that kills its worker becomes a failed point.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from ...support.errors import WorkerError
from .deaths import Cause, Death

STRIKES = 4
_SUSPECT = 2  # strikes, after which the objective is taken to be the cause; one death may be the node's
_WINDOW = 600.0  # seconds over which deaths of any cause are counted
_VERDICTS = {
    Cause.PROCESS: f"a worker died {STRIKES} times in a row on {{}}, so the objective probably crashes or ends its "
    "process there. With on_error='skip', such a point counts as failed",
    Cause.MEMORY: f"Ray's memory monitor killed a worker {STRIKES} times in a row on {{}}, as its node ran low on "
    "memory. Use fewer workers, or reserve bytes for each with resources={{'memory': ...}}",
}
_REASONS = {Cause.PROCESS: "it killed its worker each time", Cause.MEMORY: "its node ran low on memory each time"}


class Work(NamedTuple):
    """What a call to a worker is about."""

    keys: Sequence[Hashable]  # the islands, points or jobs that a death would be blamed on
    describe: Callable[[], str]
    fail: Callable[[str], None] | None = None  # counts it as a failed point, where that may replace giving up


class FailurePolicy:
    def __init__(self, workers: int) -> None:
        self._most = 20 + 10 * workers
        self._deaths: deque[float] = deque()
        self._strikes: dict[Hashable, list[Death]] = {}
        # After a death, work goes out in small steps that are each secured: it then gets ahead of frequent deaths,
        # and if one point is their cause, that ends up alone.
        self.longest_step = math.inf  # seconds
        self.crashes = False  # the objective has killed workers, so it is better kept in a child process

    @property
    def suspicious(self) -> bool:
        """Whether some work has killed a worker, and not succeeded since."""
        return bool(self._strikes)

    def died(self, work: Work | None, death: Death) -> None:
        """Raise if it is time to give up."""
        now, self.longest_step = time.monotonic(), 0.0
        self._deaths.append(now)
        while self._deaths[0] < now - _WINDOW:
            self._deaths.popleft()
        if work and not death.of_node:
            self._blame(work, death)
        if len(self._deaths) > self._most:
            raise WorkerError(
                f"workers died {len(self._deaths)} times within {_WINDOW / 60:g} minutes; giving up. "
                f"The last was lost {death.cause.value}. Ray says: {death.reason}"
            ) from death.error

    def _blame(self, work: Work, death: Death) -> None:
        earlier = {strike for key in work.keys for strike in self._strikes.get(key, ())}
        excused = {strike for strike in earlier if strike.reviewed().of_node}
        for key in work.keys:
            self._strikes[key] = [*(s for s in self._strikes.get(key, ()) if s not in excused), death]
        strikes = max((self._strikes[key] for key in work.keys), key=len)
        self.crashes |= sum(strike.cause is Cause.PROCESS for strike in strikes) >= _SUSPECT
        if len(strikes) < STRIKES:
            return
        if not work.fail:
            raise WorkerError(
                f"{_VERDICTS[death.cause].format(work.describe())}. Ray says: {death.reason}"
            ) from death.error
        work.fail(_REASONS[death.cause])
        self.secured(work.keys)
        for _ in range(min(STRIKES, len(self._deaths))):  # these deaths are explained
            self._deaths.pop()

    def answered(self) -> None:
        self.longest_step = 2 * self.longest_step + 5e-5

    def secured(self, keys: Iterable[Hashable]) -> None:
        """This work has got further, and will not have to be redone."""
        for key in keys if self._strikes else ():
            self._strikes.pop(key, None)
