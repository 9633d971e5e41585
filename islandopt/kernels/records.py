"""The arrays of `layout` with their columns named, for everything outside compiled code.

A record is a view: reading `counters.nfev` gives that column of the array, and assigning to it writes there.
It may hold one row, whose columns are then single numbers.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from . import layout as at

Rows = int | slice | np.ndarray | list[int]


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class Column:
    def __init__(self, index: int | slice) -> None:
        self.index = index

    def __get__(self, record: "Record", owner: type | None = None) -> np.ndarray:
        return record.columns[self.index]

    def __set__(self, record: "Record", value: ArrayLike) -> None:
        record.columns[self.index] = value


class Record:
    __slots__ = ("array", "columns")
    WIDTH: ClassVar[int]
    DTYPE: ClassVar[type] = np.int64

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.columns = array, array.T

    @classmethod
    def of(cls, rows: int, **columns: ArrayLike) -> Self:
        """A new record with these columns, and zeros in the others."""
        record = cls(np.zeros((rows, cls.WIDTH), cls.DTYPE))
        for name, values in columns.items():
            setattr(record, name, values)
        return record

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls(np.concatenate([part.array for part in parts]))

    def copy(self) -> Self:
        return type(self)(self.array.copy())

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(self.array[rows])

    def __setitem__(self, rows: Rows, other: Self) -> None:
        self.array[rows] = other.array

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        return type(self), (self.array,)


class Limits(Record):
    """How far an order lets each island go."""

    __slots__ = ()
    WIDTH = 4
    until, quota, horizon, last_iteration = Column(0), Column(1), Column(2), Column(3)


class Counters(Record):
    """A row an island. `layout` says what each column means."""

    __slots__ = ()
    WIDTH = at.COUNTS
    iteration = Column(at.ITERATION)
    phase = Column(at.PHASE)
    active = Column(at.ACTIVE)
    nfev = Column(at.NFEV)
    nfail = Column(at.NFAIL)
    size = Column(at.SIZE)
    population = Column(at.POPULATION)
    started = Column(at.STARTED)
    seeded = Column(at.SEEDED)
    restart = Column(at.RESTART)
    restarts = Column(at.RESTARTS)
    born = Column(at.BORN)
    improved = Column(at.IMPROVED)
    best_at = Column(at.BEST_AT)
    tallied = Column(at.TALLIED)
    wanted = Column(at.WANTED)
    key = Column(at.KEY)
    serial = Column(at.SERIAL)
    until = Column(at.UNTIL)
    quota = Column(at.QUOTA)
    horizon = Column(at.HORIZON)
    last_iteration = Column(at.LAST_ITERATION)
    done = Column(at.DONE)
    allowed = Column(at.ALLOWED)
    fault = Column(at.FAULT)
    width = Column(at.WIDTH)
    advanced = Column(at.ADVANCED)
    heritage = Column(at.HERITAGE)
    best_heritage = Column(at.BEST_HERITAGE)

    def take_order(self, rows: Rows, serial: int, limits: np.ndarray) -> None:
        self.array[rows, at.SERIAL] = serial
        self.array[rows, at.UNTIL : at.LAST_ITERATION + 1] = limits
        self.array[rows, at.DONE] = 0


class Levels(Record):
    __slots__ = ()
    WIDTH, DTYPE = at.LEVELS, float
    progress = Column(at.PROGRESS)
    slack = Column(at.SLACK)
    first_slack = Column(at.FIRST_SLACK)
    target = Column(at.TARGET)
    search_violation = Column(at.SEARCH_BEST)
    search_value = Column(at.SEARCH_BEST + 1)


class Box(Record):
    """The search box. Unlike the others, its array has a row for each name, and a column a variable."""

    __slots__ = ()
    low, high = Column(at.LOW), Column(at.HIGH)
    init_low, init_high = Column(at.INIT_LOW), Column(at.INIT_HIGH)
    integer = Column(at.INTEGER)
    kind, end, share = Column(at.KIND), Column(at.END), Column(at.SHARE)

    def __init__(self, array: np.ndarray) -> None:
        self.array = self.columns = array

    @classmethod
    def empty(cls, dim: int) -> Self:
        return cls(np.zeros((at.BOX_ROWS, dim)))


class Scores(Record):
    """A row a point, as minimised. A failed point is infinite throughout."""

    __slots__ = ()
    violation = Column(at.VIOLATION)
    value = Column(at.VALUE)  # of the first objective

    @classmethod
    def filled(cls, rows: int, objectives: int, value: float = 0.0) -> Self:
        return cls(np.full((rows, 1 + objectives), value))

    @property
    def values(self) -> np.ndarray:
        """A column an objective."""
        return self.array[..., at.VALUE :]

    @property
    def unranked(self) -> np.ndarray:
        """True for the value of a coarse level or a scattered part. Its violation is infinite, so it is never best."""
        return (self.violation == np.inf) & (self.value < np.inf)

    def ranked(self) -> np.ndarray:
        """The rows by violation, then first objective, then index."""
        return np.lexsort((self.value, self.violation))


class Routing(Record):
    """Where each move goes, and what became of it."""

    __slots__ = ()
    WIDTH = at.ROUTING
    target = Column(at.TO)
    copies = Column(at.COPIES)
    replace = Column(at.REPLACE)
    if_better = Column(at.IF_BETTER)
    status = Column(at.STATUS)
    accepted = Column(at.ACCEPTED)
    number = Column(at.NUMBER)
    sent = Column(at.SENT)
    strategy = Column(at.STRATEGY)
    source = Column(at.SOURCE)
    evaluation = Column(at.EVALUATION)
    bettered = Column(at.BETTERED)
    parent = Column(at.PARENT)

    @staticmethod
    def row(
        target: int,
        copies: int,
        replace: int,
        if_better: bool,
        status: int,
        number: int,
        sent: int,
        by: tuple[int, int],
    ) -> tuple[int, ...]:
        """The row of a new move, made `by` a strategy and a source."""
        return target, copies, replace, if_better, status, -1, number, sent, *by, -1, 0, 0


@dataclass(slots=True)
class Migrants:
    """Points on their way to islands, one a row. There is always at least one; None stands for none."""

    x: np.ndarray
    scores: Scores
    routing: Routing

    @property
    def moves(self) -> at.Moves:
        return at.Moves(self.x, self.scores.array, self.routing.array)

    def where(self, chosen: np.ndarray) -> "Migrants | None":
        return Migrants(self.x[chosen], self.scores[chosen], self.routing[chosen]) if chosen.any() else None

    def in_order_sent(self) -> "Migrants":
        rows = np.lexsort((self.routing.number, self.routing.sent))
        return Migrants(self.x[rows], self.scores[rows], self.routing[rows])

    def copy(self) -> "Migrants":
        return Migrants(self.x.copy(), self.scores.copy(), self.routing.copy())

    @staticmethod
    def joined(*parts: "Migrants | None") -> "Migrants | None":
        present = [part for part in parts if part is not None]
        if not present:
            return None
        x = np.concatenate([part.x for part in present])
        return Migrants(x, Scores.joined(p.scores for p in present), Routing.joined(p.routing for p in present))
