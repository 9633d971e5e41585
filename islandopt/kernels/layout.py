"""The arrays of islands and migrants as compiled code sees them. Python reads the same columns through `records`."""

from typing import NamedTuple

import numpy as np

# Columns of `Core.count`.
ITERATION = 0  # iterations completed; the first population is iteration 0
PHASE = 1  # the next phase
ACTIVE = 2  # the phase being worked on
NFEV = 3
NFAIL = 4
SIZE = 5  # rows of `x` in use
POPULATION = 6  # the size that the user asked for
STARTED = 7  # the first population is complete
SEEDED = 8  # leading rows of the latest new population that x0 or migrants filled
RESTART = 9  # 1 if the algorithm asks for a new population; if a strategy does, FORCED plus the migrants held for it
RESTARTS = 10
BORN = 11  # NFEV at the latest start
IMPROVED = 12  # the iteration in which the best last improved
BEST_AT = 13  # where the best stands in the order of evaluation; it breaks ties
TALLIED = 14  # rows of the open batch that are counted
WANTED = 15  # rows of the open batch that the quota covers
KEY = 16  # the root of the island's random numbers
SERIAL = 17  # the latest order, whose limits follow
UNTIL = 18  # stop at this iteration
QUOTA = 19  # stop at this NFEV
HORIZON = 20  # NFEV at which schedules end
LAST_ITERATION = 21  # iteration at which schedules end
DONE = 22  # the order is carried out
ALLOWED = 23  # evaluations that compiled code may still make in this call
FAULT = 24  # the compiled objective raised
WIDTH = 25  # items in the active phase; STOP when there is none
ADVANCED = 26  # the iteration in which the present search last improved, or began
# An island's heritage is the SENT of the latest move that brought its present search a new best member; 0 if none has.
HERITAGE = 27
BEST_HERITAGE = 28  # the heritage that it had when it found its best
COUNTS = 29

# Columns of `Core.level`.
PROGRESS = 0  # 0 to 1 over the run
SLACK = 1  # violation that still ranks as feasible
FIRST_SLACK = 2  # negative until measured, and then minus its limit so far; 0 without equality constraints
TARGET = 3
SEARCH_BEST = 4  # the violation of the best point since the latest restart, and then its value
LEVELS = 6

# Rows of `Core.box`.
LOW, HIGH, INIT_LOW, INIT_HIGH, INTEGER = range(5)
KIND = 5  # which kernels vary the coordinate's block; see `problem.kinds`
END = 6  # the coordinate after that block
SHARE = 7  # the chance that a move goes to this block or an earlier one
BOX_ROWS = 8

# Values of `Core.flag`. A device gives a row its value as RETURNED, and makes that a score within the same step.
PENDING, SCORED, COUNTED, RETURNED = range(4)

# Columns of `Moves.routing`.
TO = 0  # the island that it goes to
COPIES = 1
REPLACE = 2
IF_BETTER = 3
STATUS = 4  # a flag value
ACCEPTED = 5  # rows taken; -1 until the move is placed
NUMBER = 6  # its place among the moves that are due together
SENT = 7  # the iteration at which they are due
STRATEGY = 8  # -1 for a point of x0
SOURCE = 9  # -1 if none was named
EVALUATION = 10  # its place in the target's order of evaluation; -1 if it needs none
BETTERED = 11  # 1 if it was accepted, and better than all members
PARENT = 12  # the heritage of its point in the source
ROUTING = 13
REPLACEMENTS = ("worst", "random", "similar")
RANDOM, SIMILAR = 1, 2
START_LOW, START_HIGH = 3, 4  # in place of those: the row is a corner of a new start box, and IF_BETTER means "now"

# Columns of a score; further objectives follow.
VIOLATION, VALUE = range(2)

BY_STRATEGY = 2  # in `Core.arrived`, where a point of x0 or another seed has 1
FORCED = 2
FIRST_SCORING = 2  # the phase in which a kernel algorithm's new population is evaluated
UNMEASURED = -1e-300
UNLIMITED = 2**62
STOP = -1


class Core(NamedTuple):
    """The arrays that every algorithm has. All but `box` have one entry an island on their first axis."""

    x: np.ndarray
    score: np.ndarray
    trial: np.ndarray
    trial_score: np.ndarray
    flag: np.ndarray
    arrived: np.ndarray
    best_x: np.ndarray  # the best point that this island evaluated; migrants never enter it
    best_score: np.ndarray
    start_box: np.ndarray  # the lowest and highest corner of the box in which its searches start
    count: np.ndarray  # type: ignore[assignment]
    level: np.ndarray
    order: np.ndarray
    sort_key: np.ndarray
    box: np.ndarray


class Moves(NamedTuple):
    """Moves, one a row."""

    x: np.ndarray
    score: np.ndarray
    routing: np.ndarray


class View(NamedTuple):
    """The best rows of each island, best first."""

    x: np.ndarray
    score: np.ndarray
    diversity: np.ndarray
    work: np.ndarray
