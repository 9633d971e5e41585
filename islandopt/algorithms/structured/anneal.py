"""Simulated annealing that learns which moves are worth an evaluation.

Kirkpatrick, Gelatt and Vecchi, "Optimization by Simulated Annealing" (1983), with three additions:

- No temperature is given. It is steered so that a set share of all moves goes uphill, which falls over a cycle.
  Each cycle is longer than the last, so a run can be stopped at any time, and the last is fitted to the budget.
- A linear model of the moves' features (see `problem.kinds.move`) learns each change of value, by the normalised
  least-mean-squares rule. A move that the model expects to be refused is passed over, as in Christen and Fox's delayed
  acceptance (2005). Its predictions are blurred by its errors, so a model that does not fit passes over little.
- Violation is added to the value with a weight that rises while the walker is infeasible, and else falls.

A real number takes only steps that do not worsen the value, whose length follows the one-fifth rule.
The island shows the best point of its search. A migrant that beats it takes the walker's place too.
"""

import math

import numpy as np

from ...kernels import Evaluate, Island, Rows, State, better, copy, kernel, normal, stream, uniform
from ...kernels import layout as at
from ...kernels.random import fold
from ...kernels.ranking import best_of
from ...problem.kinds import compiled
from ...problem.kinds.base import NUMBER, ORDER
from ...problem.kinds.move import ANY, CHANGES, HEAD
from ..common import take
from ..models.bayes import Bayes
from ..offers import Cost, Demands, Offer, Offers
from .varying import Varying, moves_for

# The entries of `s.v`. A cycle has a length and an end, in evaluations, and a phase from 0 to 1.
TEMPERATURE, PENALTY, NEIGHBOURS, STEPS, LENGTH, END, PHASE, COUNTED, UPHILL, SCALARS = range(10)
# The columns of `s.blocks`, which has a row for each block's first coordinate and each family of moves.
TRIED, ERROR, SCALE, GAIN, REACH, OF_A_BLOCK = range(6)
# The columns of `s.draws`, which has a row a trial. A trial is taken if its change is at most its threshold.
BLOCK, FAMILY, THRESHOLD, PREDICTED, DRAWN, OF_A_DRAW = range(6)

_CANDIDATES = 15  # The model chooses among at most so many moves.
_BLUR, _NOVELTY = 3.0, 3.0  # A prediction's noise is so many mean errors, and so many usual changes for a new feature.
_LEAST_RATE = 0.1  # A feature's weight stays this ready to change, against 1 for a new one.
_MEMORY = 100  # The mean error and the usual change are of about so many moves.
_MEMORY_OF_GAINS = 200  # A family of moves is drawn in proportion to its mean gain in about so many,
_LEAST_FAVOUR, _OWN_FAVOUR = 0.05, 100.0  # plus this share of the largest; and the island's own so many times as often.
_SLOTS, _MOST_SLOTS = 512, 2**16  # The model has so many weights for each coordinate, and at most.
_FIRST_HEAT, _FIRST_STEPS = 0.02, 20  # For so many steps, the temperature is this share of the usual change.
_STEERING, _SLOWEST, _FASTEST = 300.0, 0.01, 0.1  # Its logarithm moves by this over the cycle's length, within these.
_FIRST_CYCLE, _SHORTEST_CYCLE = 30, 100  # evaluations a coordinate, and at least
_MOST_VALUES = 200  # A coordinate counts for at most so many neighbours.
_PENALTY_UP, _PENALTY_DOWN = 1.02, 0.95  # The walker is then feasible for over a quarter of the time.
_FAILURE = 3.0  # To the model, a failed point is so many usual changes worse; and no point more than ten times that.
_FIRST_REACH, _LONGER, _SHORTER, _UNGUIDED = 0.1, 1.5, 0.9, 0.15  # of a number's steps; the last is a share of them
_HUGE = 1e300


@kernel
def begin(s: State) -> None:
    best = best_of(s.score, s.population, s.slack)
    copy(s.x[best], s.x[0])
    copy(s.score[best], s.score[0])
    s.count[at.SIZE], s.arrived[0], s.v[NEIGHBOURS] = 1, 1, 1.0
    for j in range(s.dim):
        s.blocks[j, 0, REACH] = _FIRST_REACH
        s.v[NEIGHBOURS] += min(s.high[j] - s.low[j], _MOST_VALUES) * s.box[at.INTEGER, j]
    s.v[COUNTED] = s.count[at.NFEV]
    _begin_cycle(s, max(_FIRST_CYCLE * s.dim, _SHORTEST_CYCLE))


@kernel
def _begin_cycle(s: State, length: float) -> None:
    s.v[LENGTH], s.v[END], s.v[PHASE] = length, s.count[at.NFEV] + length, 0.0


@kernel
def cool(s: State) -> None:
    """The island's budget may change, so the phase advances by the share of what is left."""
    v, horizon = s.v, s.count[at.HORIZON]
    end = horizon if v[COUNTED] < horizon < v[END] + 0.5 * s.p.growth * v[LENGTH] else v[END]
    v[PHASE] += (1.0 - v[PHASE]) * (s.count[at.NFEV] - v[COUNTED]) / max(end - v[COUNTED], 1.0)
    v[COUNTED] = s.count[at.NFEV]
    if v[COUNTED] >= end:
        _begin_cycle(s, s.p.growth * v[LENGTH])
        s.arrived[0] |= int(s.p.returns)
    v[UPHILL] = min(s.p.hot * (s.p.cold / s.p.hot) ** v[PHASE] / math.sqrt(v[NEIGHBOURS]), 0.3)
    if s.arrived[0]:
        s.arrived[0] = 0
        copy(s.x[0], s.walker)
        copy(s.score[0], s.walker_score)


@kernel
def _slot(s: State, j: int, feature: float) -> int:
    """Of a feature of the block at `j`. If there are more features than weights, some share one."""
    return (j * (len(s.weights) // s.dim) + int(abs(feature))) % len(s.weights)


@kernel
def _is_real(s: State, j: int) -> bool:
    return s.box[at.INTEGER, j] == 0.0


@kernel
def _favour(s: State, j: int, family: int, usual: float) -> float:
    is_own = s.box[at.KIND, j] == ORDER and family == s.p.family
    return (s.blocks[j, family, GAIN] / usual + _LEAST_FAVOUR) * (_OWN_FAVOUR if is_own else 1.0)


@kernel
def _family(s: State, j: int, chance: float) -> int:
    """By what each has lately gained."""
    families, usual, total = compiled.families(s.box, j), 1.0 / _HUGE, 0.0
    for family in range(families):
        usual = max(usual, s.blocks[j, family, GAIN])
    for family in range(families):
        total += _favour(s, j, family, usual)
    left, family = chance * total - _favour(s, j, 0, usual), 0
    while left > 0.0 and family + 1 < families:
        family += 1
        left -= _favour(s, j, family, usual)
    return family


@kernel
def propose(s: State, i: int) -> None:
    """Of the first move that seems to pass its threshold, or else the one that comes nearest."""
    r, draw, move = stream(s, i), s.draws[i], s.candidate[i]
    copy(s.walker, s.trial[i])
    draw[BLOCK] = j = compiled.pick(s.box, uniform(r, 0))
    if j < 0:
        return
    draw[FAMILY] = family = _family(s, j, uniform(r, 3))
    block, nearest = s.blocks[j, family], math.inf
    reach = compiled.any_reach(uniform(r, 1)) if uniform(r, 2) < _UNGUIDED else block[REACH]
    for attempt in range(_CANDIDATES):
        compiled.draw(s.walker, s.box, j, family, reach, fold(r, attempt), move)
        predicted = novelty = 0.0
        for k in range(HEAD, HEAD + int(move[CHANGES])):
            slot = _slot(s, j, move[k])
            predicted += s.weights[slot] if move[k] > 0.0 else -s.weights[slot]
            novelty += 1.0 / (1.0 + s.visits[slot]) ** 2
        threshold = 0.0 if _is_real(s, j) else -s.v[TEMPERATURE] * math.log(uniform(r, 4 + 3 * attempt))
        blur = math.hypot(_BLUR * block[ERROR], _NOVELTY * block[SCALE] * math.sqrt(novelty))
        excess = predicted - threshold + blur * normal(r, 5 + 3 * attempt)
        if attempt == 0 or excess < nearest:
            nearest, draw[THRESHOLD], draw[PREDICTED] = excess, threshold, predicted
            copy(move[: HEAD + int(move[CHANGES])], s.moves[i])
        draw[DRAWN] = attempt + 1
        if excess <= 0.0 or not move[CHANGES]:
            break
    compiled.apply(s.trial[i], s.box, j, s.moves[i])


@kernel
def _change(s: State, new: np.ndarray) -> float:
    """Of the value with its penalty, from the walker's. Without two values, it is 0 or infinite by the ranking."""
    old = s.walker_score
    if not (abs(new[at.VALUE]) < _HUGE and abs(old[at.VALUE]) < _HUGE):
        return math.inf if better(old, new, 0.0) else -math.inf if better(new, old, 0.0) else 0.0
    change, breach = new[at.VALUE] - old[at.VALUE], new[at.VIOLATION] - old[at.VIOLATION]
    if breach == 0.0:
        return change
    penalty = s.v[PENALTY] or 2.0 * (abs(change) or 1.0) / abs(breach)
    s.v[PENALTY] = min(max(penalty * (_PENALTY_UP if old[at.VIOLATION] else _PENALTY_DOWN), 1e-100), 1e100)
    return change + penalty * breach


@kernel
def _learn(s: State, i: int, change: float) -> None:
    j, move = int(s.draws[i, BLOCK]), s.moves[i]
    block, features = s.blocks[j, int(s.draws[i, FAMILY])], move[HEAD : HEAD + int(move[CHANGES])]
    if abs(change) == math.inf:
        change = math.copysign(_FAILURE * block[SCALE], change)
    elif block[SCALE] > 0.0 and block[TRIED] > _FIRST_STEPS:  # A stand-in such as 1e20 would swamp the means.
        change = math.copysign(min(abs(change), 10.0 * _FAILURE * block[SCALE]), change)
    block[TRIED] += 1.0
    error, total = change - s.draws[i, PREDICTED], 0.0
    block[ERROR] += (abs(error) - block[ERROR]) / min(block[TRIED], _MEMORY)
    block[SCALE] += (abs(change) - block[SCALE]) / min(block[TRIED], _MEMORY)
    block[GAIN] += (max(-change, 0.0) - block[GAIN]) / min(block[TRIED], _MEMORY_OF_GAINS)
    for feature in features:
        total += 1.0 / (1.0 + s.visits[_slot(s, j, feature)]) + _LEAST_RATE
    for feature in features:
        slot = _slot(s, j, feature)
        share = (1.0 / (1.0 + s.visits[slot]) + _LEAST_RATE) / total
        s.weights[slot] += math.copysign(share, feature) * error
        s.visits[slot] += 1.0


@kernel
def _steer(s: State, i: int, change: float) -> None:
    """A number's reach, and the temperature."""
    j, v = int(s.draws[i, BLOCK]), s.v
    block = s.blocks[j, int(s.draws[i, FAMILY])]
    if s.box[at.KIND, j] == NUMBER:
        block[REACH] = min(max(block[REACH] * (_LONGER if change < 0.0 else _SHORTER), 1e-15), 0.5)
    if _is_real(s, j):
        return
    v[STEPS] += 1.0
    if v[STEPS] <= _FIRST_STEPS or v[TEMPERATURE] == 0.0:
        v[TEMPERATURE] = _FIRST_HEAT * block[SCALE]
    pace = min(max(_STEERING / v[LENGTH], _SLOWEST), _FASTEST)
    missing = min(v[UPHILL] * s.draws[i, DRAWN], 0.5) - (0.0 < change <= s.draws[i, THRESHOLD])
    v[TEMPERATURE] = min(v[TEMPERATURE] * math.exp(pace * missing * (change > 0.0)), _HUGE)


@kernel
def accept(s: State) -> None:
    """Of several trials that pass their thresholds, the best is taken."""
    taken, least = -1, math.inf
    for i in range(s.population):
        if s.draws[i, BLOCK] >= 0:
            change = _change(s, s.trial_score[i])
            _learn(s, i, change)
            _steer(s, i, change)
            if change <= s.draws[i, THRESHOLD] and change < least:
                taken, least = i, change
        if better(s.trial_score[i], s.score[0], s.slack):
            take(s, i, 0)
    if taken >= 0:
        copy(s.trial[taken], s.walker)
        copy(s.trial_score[taken], s.walker_score)


class Anneal(Varying):
    """Simulated annealing with no settings, which learns to pass over hopeless moves.

    `move` says how it varies an order: "reverse" suits tours, "shift" changeovers, "insert" schedules, and "swap"
    layouts; "any" draws from all four by their gains. `population` is the trials of one step.
    """

    name = "anneal"
    default_islands = 1
    start = (Island(begin),)
    phases = (Island(cool), Rows(propose), Evaluate(), Island(accept))

    def offers(self, d: Demands) -> Offers:
        """Each move has its turn, and the one that has then found the best point gets most of what is left."""
        for move in moves_for(d) if d.structured else ():
            yield Offer(Cost.NUMPY, 0.005, lead=1.0, opening=0.025, population=d.under_way, settings={"move": move})

    def default_population(self, dim: int) -> int:
        return 1

    def parameters(self) -> dict[str, float]:
        """`hot` and `cold` are the share of moves that go uphill, times the root of the number of neighbours."""
        return super().parameters() | {"hot": 1.5, "cold": 0.03, "growth": 3.0, "returns": 0.0}

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        slots, moves = (min(_SLOTS * dim, _MOST_SLOTS),), (population, compiled.move_length(dim))
        walker = {"v": (SCALARS,), "walker": (dim,), "walker_score": (scores,), "blocks": (dim, ANY, OF_A_BLOCK)}
        model = {"weights": slots, "visits": slots}
        return {**walker, **model, "moves": moves, "draws": (population, OF_A_DRAW), "candidate": moves}


class Quench(Anneal):
    """Iterated local search: short, cool cycles of `anneal`, each from the best point so far."""

    name = "quench"
    refines = True

    def offers(self, d: Demands) -> Offers:
        if d.structured and any(Bayes().offers(d)):
            yield Offer(Cost.MODEL, floor=0.05, bonus=0.1, patience=4, rank=3, population=d.under_way)
        if d.structured:
            yield Offer(Cost.NUMPY, floor=0.1, bonus=0.4, patience=10, rank=2, population=d.under_way)

    def parameters(self) -> dict[str, float]:
        return super().parameters() | {"hot": 0.3, "cold": 0.01, "growth": 1.0, "returns": 1.0}
