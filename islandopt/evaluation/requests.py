"""What islands ask of an evaluator, and what they get back."""

import math
import socket
import threading
import time
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.records import Rows, Scores
from ..problem.kinds.library import Texts
from ..trials.evaluations import Details, Evaluations
from ..trials.purposes import Purpose
from .objective import on_host
from .programs.keeping import Directory

COSTLY = 0.02  # seconds: an evaluation that takes this long is written to disk before the next one starts
_NOTABLE = 1e-3  # seconds, from which an evaluation is shown in the timeline of the workers
UnderWay = list[tuple[np.ndarray, float]]  # points that are being evaluated, each since that `time.monotonic`


@dataclass(slots=True)
class Request:
    """Points of one island that wait for their scores."""

    island: int
    numbers: np.ndarray  # each point's place in the island's order of evaluation
    x: np.ndarray  # with integers rounded
    migrants: bool = False  # else they are the algorithm's trials
    slopes: bool = False  # its island's algorithm uses them, so `jac` is called if there is one
    genomes: Texts | None = None  # the values that the points' keys stand for
    depth: int = 0  # of its level; see `Fidelity`
    purpose: Purpose | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Rows) -> "Request":
        numbers, x = self.numbers[rows], self.x[rows]
        return Request(self.island, numbers, x, self.migrants, self.slopes, self.genomes, self.depth, self.purpose)

    def keys(self) -> list[tuple[int, int]]:
        """Names for the points that no other point of the run has."""
        return [(self.island, number) for number in self.numbers.tolist()]


@dataclass(slots=True)
class Scored:
    """The leading points of a request: all of them, unless time ran out or `error` struck at the next."""

    request: Request
    scores: Scores
    details: list[Details | None] | None = None  # None where there are none for any point
    error: BaseException | None = None
    redone: int = 0
    seconds: float = 0.0
    times: Sequence[float] = ()  # each point's seconds, where they were taken apart
    raised: int = 0  # points that failed with an error, which was skipped
    complaint: str = ""  # the first such error in full
    directories: Sequence[Directory] = ()
    span: tuple[float, float] | None = None  # when it ended and where, as in `Evaluations.spans`

    def note_end(self) -> None:
        """In the thread that has evaluated it. Quick points are spared the trouble."""
        if not self.mean_seconds < _NOTABLE:
            machine = zlib.crc32(socket.gethostname().encode()) % 2**20
            self.span = time.time(), machine * 2**32 + threading.get_native_id() % 2**32

    @property
    def only_errors(self) -> bool:
        """The driver should soon hear of this, in case no point will ever succeed."""
        return 0 < self.raised == len(self.scores)

    @property
    def mean_seconds(self) -> float:
        return self.seconds / max(len(self.scores), 1)

    @property
    def longest(self) -> float:
        """Seconds of the slowest point."""
        return max(self.times, default=self.mean_seconds)

    def evaluations(self, turn: int | None) -> Evaluations:
        """With no `turn`, the points' numbers are their places in the whole run."""
        request, n = self.request, len(self.scores)
        turns = request.numbers if turn is None else np.full(n, turn)
        seconds = np.array(self.times) if len(self.times) else np.full(n, self.mean_seconds)
        x, details = on_host(request.x).astype(float, copy=False), self.details or [None] * n
        if request.purpose:
            details = [replace(each or Details(), purpose=request.purpose) for each in details]
        spans = None
        if self.span:
            later = np.nan_to_num(seconds.sum() - seconds.cumsum())
            spans = np.column_stack([self.span[0] - later, np.full(n, self.span[1])])
        return Evaluations(turns, np.full(n, request.island), request.numbers, seconds, x, self.scores, details, spans)


Evaluate = Callable[[Request], Scored]  # It evaluates one point that is no trial of the search.


class Evaluator(ABC):
    """Has points evaluated in some number of slots: threads, or workers.

    Evaluations stay under way between calls, so that one slow point holds up no other.
    """

    def __init__(self) -> None:
        self.cost = math.inf  # seconds an evaluation, as last measured
        self.begun: set[tuple[int, int]] = set()  # the keys of the points that are under way
        # It is given the results of trials as they end, from any thread, and before `evaluate` returns them.
        self.record: Callable[[Evaluations], None] | None = None

    @property
    def may_fuse(self) -> bool:
        """Whether kernels should evaluate a compiled objective themselves."""
        return False

    @property
    def room(self) -> int | None:
        """The most points that `evaluate` would start now, or None for any number."""
        return None

    @property
    def busy(self) -> bool:
        return bool(self.begun)

    def under_way(self) -> UnderWay:
        """For observers, who may ask from another thread."""
        return []

    @abstractmethod
    def evaluate(self, requests: list[Request], deadline: float) -> list[Scored]:
        """Start on `requests`, and return what ends first. Points left out must be requested again.

        `deadline` is of `time.monotonic`. With no requests it only waits for those under way.
        """

    def _parts(self, requests: list[Request], size: int, slots: int) -> Iterator[Request]:
        """Up to `slots` parts of up to `size` points that are not yet under way; they then are."""
        for request in requests if slots > 0 else ():
            keys = request.keys()
            free = [i for i, key in enumerate(keys) if key not in self.begun]
            for first in range(0, len(free), size):
                rows = free[first : first + size]
                self.begun.update(keys[i] for i in rows)
                yield request[rows]
                if not (slots := slots - 1):
                    return

    def _recorded(self, scored: Scored) -> Scored:
        if (record := self.record) and len(scored.scores):
            record(scored.evaluations(None))
        return scored

    def _ended(self, part: Request, results: Sequence[Scored]) -> None:
        if self.begun:
            self.begun.difference_update(part.keys())
        for scored in results:
            if len(scored.scores):
                self.cost = max(scored.mean_seconds, 1e-9)


def as_they_end(evaluator: Evaluator, request: Request, seconds: float = math.inf) -> Iterator[Scored]:
    """It ends with nothing under way. After `seconds` or an error, it starts no further point."""
    deadline, any_ended, failed = time.monotonic() + seconds, False, False
    while True:
        stop = failed or (any_ended and time.monotonic() > deadline)
        requests = [request] if len(request) and not stop else []
        if not (requests or evaluator.busy):
            return
        for scored in evaluator.evaluate(requests, min(deadline, time.monotonic() + 1)):
            any_ended, failed = True, failed or scored.error is not None
            request = request[~np.isin(request.numbers, scored.request.numbers)]
            yield scored
