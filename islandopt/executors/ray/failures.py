"""The one policy for a worker that dies.

Its work is given out again and a replacement is started, until the same work has killed `STRIKES` workers in a row,
or deaths of any cause come too thick. Where errors are skipped, a design that kills its worker becomes a failed point.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from ...support.errors import WorkerError

STRIKES = 4
_SUSPECT = 2  # strikes, after which the objective is taken to be the cause; one death may be the node's
_WINDOW = 600.0  # seconds over which deaths of any cause are counted


class Work(NamedTuple):
    """What a call to a worker is about."""

    keys: Sequence[Hashable]  # the islands, points or jobs that a death would be blamed on
    describe: Callable[[], str]
    fail: Callable[[], None] | None = None  # counts it as a failed point, where that may take the place of giving up


class FailurePolicy:
    def __init__(self, workers: int) -> None:
        self._most = 20 + 10 * workers
        self._deaths: deque[float] = deque()
        self._strikes: Counter[Hashable] = Counter()
        # After a death, work goes out in small steps that are each secured: it then gets ahead of frequent deaths,
        # and if one point is their cause, that ends up alone.
        self.longest_step = math.inf  # seconds
        self.crashes = False  # the objective has killed workers, so it is better kept in a child process

    @property
    def suspicious(self) -> bool:
        """Whether some work has killed a worker, and not succeeded since."""
        return bool(self._strikes)

    def died(self, work: Work | None, cause: BaseException) -> None:
        """Raise if it is time to give up."""
        now, self.longest_step = time.monotonic(), 0.0
        self._deaths.append(now)
        while self._deaths[0] < now - _WINDOW:
            self._deaths.popleft()
        if work:
            self._strikes.update(work.keys)
            strikes = max(self._strikes[key] for key in work.keys)
            self.crashes |= strikes >= _SUSPECT
            if strikes >= STRIKES and work.fail:
                work.fail()
                self.secured(work.keys)
                for _ in range(min(STRIKES, len(self._deaths))):  # these deaths are explained
                    self._deaths.pop()
            elif strikes >= STRIKES:
                raise WorkerError(
                    f"a worker died {STRIKES} times in a row on {work.describe()}, so the objective probably crashes "
                    "or ends its process there. With on_error='skip', such a point counts as failed"
                ) from cause
        if len(self._deaths) > self._most:
            raise WorkerError(
                f"workers died {len(self._deaths)} times within {_WINDOW / 60:g} minutes; giving up"
            ) from cause

    def answered(self) -> None:
        self.longest_step = 2 * self.longest_step + 5e-5

    def secured(self, keys: Iterable[Hashable]) -> None:
        """This work has got further, and will not have to be redone."""
        for key in keys if self._strikes else ():
            self._strikes.pop(key, None)
