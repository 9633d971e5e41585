"""Bayesian optimisation: Gaussian processes of the whole box choose the points that promise most.

It opens with a Latin hypercube. From then on, a point's promise is the improvement that it is expected to bring, or
with several objectives the hypervolume, times its chance of meeting the constraints and of not failing. The most
promising points are sought by a few generations of a simple evolution, which suits integers and categories as well as
the rest. A batch is chosen one point after another, each on the belief that those before it, and all that are out, will
give what the processes expect.

After Jones, Schonlau and Welch's EGO (1998), Gardner and others' constraints (2014), Emmerich's expected hypervolume
improvement (2005), and Ginsbourger, Le Riche and Carraro's kriging believer (2010).
"""

import math

import numpy as np

from ...kernels.ranking import fitness
from ...kernels.records import Box
from ...problem.kinds.base import IN_PYTHON
from ...support.errors import UsageError
from ..base import AskTell, Context
from ..descents import starts
from ..fronts import restoring
from ..fronts.gde3 import GDE3
from ..fronts.nsga3 import NSGA3
from ..offers import MOST_MODELLED, Cost, Demands, Offer, Offers
from . import gaussian, stand_ins
from .box_model import BoxModel, Data, Outlook

_FRONT_EVALS, _FRONT_ROUNDS = 300, 30  # The default gives it this many evaluations of a front, or rounds if more.
_LONGEST_FRONT = 5000  # A front with a larger budget has no use for it, unless the evaluations are costly.
_STRUCTURED_EVALS, _MOST_STRUCTURED = 300, 20  # It gets so many of a structured run with up to so many coordinates.
_MOST_POINTS = 200  # in a model
_FULL_APPETITE = 600  # evaluations, beyond which a model holds an ever smaller part of them, and so gets fewer
_RECENT = 3000  # evaluations among which those are looked for
_CELL = 0.02  # box widths, within which the best point serves a model of one objective for all
_SINGLY = 100  # evaluations, with each so many of which a batch grows by one, to spare our own time
_OPENING, _LONGEST_OPENING = 4, 20  # points before a model is asked: beyond one a variable; at most
# With each batch that brings no new best, the model is believed less:
_DOUBT, _MOST_DOUBT = 0.05, 0.4  # so much more of a batch goes where no point has been; and at most
_AMBITION = 0.04  # the rest aim further below the best, by up to this share of the process's standard deviation
_MARGINS = (0.1, 10.0)  # each batch draws one: a small one fills in a front, and a large one extends it
_REFIT = 1.2  # the growth of the evaluations after which the processes' settings are fitted again
_SCATTERED, _CHILDREN, _PARENTS = 300, 150, 10  # candidates: from the whole box; in a generation; that have children
_REACHES = (0.2, 0.08, 0.03, 0.01)  # of each generation's moves, in box widths
_MOST_EXPECTED = 300  # of the points that are out
_LOOKED_AT = 64  # candidates whose promise is renewed at once, as a batch grows
_CROSSED = 0.2  # the share of children that also move toward a second parent
_KEPT = 0.3  # the share that keep their structured variables, and move only the numbers beside those
_VISITS, _KEEN = 4, 5.0  # points that it tries where a strategy sends it; and its appetite meanwhile
_REPAIRED = 6  # candidates, beyond two for each point of the batch


class Bayes(AskTell):
    """A Gaussian process of the whole box: it finds basins and fronts in few evaluations, for some milliseconds each.

    It serves one objective or several. `population` is the points of a batch, or with several those of the front
    that it holds.
    """

    name = "bayes"
    default_islands = 1
    learns = elastic = any_objectives = structured = True

    def offers(self, d: Demands) -> Offers:
        """It finds other basins, and gets more of a wide batch, of which a descent can use little."""
        if d.dim > (_MOST_STRUCTURED if d.structured else MOST_MODELLED) or not d.comparable:
            return
        if d.structured and d.objectives == 1:
            if d.pipelined and (lasts := d.span(max(_STRUCTURED_EVALS, _FRONT_ROUNDS * d.under_way))):
                yield Offer(Cost.MODEL, floor=0.6, lasts=lasts)
        elif d.plain:
            floor, bonus = (0.01, 0.15) if d.under_way == 1 else (0.02, 0.2)
            yield Offer(Cost.MODEL, floor, bonus, patience=8, rank=1)
        elif d.objectives > 1 and (d.evals <= _LONGEST_FRONT or d.costly or d.open_ended):
            lasts = max(_FRONT_EVALS, _FRONT_ROUNDS * d.under_way, d.starts)
            held = sum(offer.population or 0 for heir in (GDE3(), NSGA3()) for offer in heir.offers(d))
            yield Offer(Cost.MODEL, floor=1, lasts=lasts, population=held)

    def check(self, box: np.ndarray) -> None:
        if (Box(box).kind == IN_PYTHON).any():
            raise UsageError("algorithm bayes cannot compare genomes; use the default, 'anneal' or 'genetic'")

    def default_population(self, dim: int) -> int:
        return 1

    def start(self, island: Context) -> None:
        self.settings: dict[str, np.ndarray] = {}
        self.fitted_at = 0  # evaluations
        self.barred = False  # its last batch broke `keep_feasible` constraints, of which the models learn nothing
        self.attempts: restoring.Memory = {}
        self.idle, self.to_beat = 0, math.inf  # batches since one of them had a new best point; that of all islands
        # A strategy may send it to a place: around a migrant, or with none to the box that it has restarted in.
        self.guest, self.visits = np.empty((0, island.dim)), _VISITS * (island.nfev > 0)  # points still to try there

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        """The best point of all has its attention in any case."""
        if island.by_strategy and (island.objectives > 1 or f > fitness(island.evaluated[1]).min(initial=math.inf)):
            self.guest, self.visits = x[None], _VISITS

    def appetite(self) -> float:
        return _KEEN if self.visits else min(_FULL_APPETITE / max(self.fitted_at, 1), 1.0)

    def is_steady_state(self, island: Context) -> bool:
        """With one objective other islands fill the workers, for less of our own time."""
        return island.objectives > 1 and not island.has_equalities

    def ask(self, island: Context) -> np.ndarray:
        n = island.room or max(1 + len(island.evaluated[0]) // _SINGLY, island.population * (island.objectives == 1))
        tries = restoring.next_tries(self.attempts, island)
        chosen = [self._choose(island, n - len(tries))] if n > len(tries) else []
        return island.variation.settled(np.vstack([*tries, *chosen]))

    def _choose(self, island: Context, n: int) -> np.ndarray:
        data, spent = _training_data(island), len(island.evaluated[0])
        self.to_beat = float(fitness(island.evaluated[1]).min(initial=math.inf))
        visiting, self.visits = self.visits > 0, max(self.visits - n, 0)
        blind = n if self.barred else island.rng.binomial(n, min(_DOUBT * self.idle, _MOST_DOUBT))
        outside = _outside_data(island, data)
        if blind == n or len(data.x) + len(outside.x) < min(island.dim + _OPENING, _LONGEST_OPENING):
            return self._at_the_place(island, n) if visiting else starts.design(island, n)
        refit = spent >= _REFIT * self.fitted_at
        self.fitted_at = spent if refit else self.fitted_at
        with np.errstate(all="ignore"):
            try:
                model = BoxModel(data, island.unordered, self.settings, island.noisy, refit, outside, _metric(island))
            except np.linalg.LinAlgError:
                self.settings = {}
                return starts.design(island, n)
            model.ambition = min(_AMBITION * self.idle, 1.0) * island.rng.random()
            model.margin = math.exp(island.rng.uniform(*np.log(_MARGINS)))
            if visiting:
                x = _settled(island, self._at_the_place(island, _CHILDREN + n))
                x = _untried(island, x[np.argsort(-_outlook(island, model, x).promise(), kind="stable")], n - blind)
            else:
                x = _candidates(island, model, n - blind)
            chosen = _batch(island, model, x, n - blind)
        return np.vstack([chosen, starts.design(island, n - len(chosen))])

    def _at_the_place(self, island: Context, n: int) -> np.ndarray:
        if not len(self.guest):
            return island.sample(n)
        reach = np.maximum(_REACHES[1] * island.width, island.integer)
        reach = np.where(island.variation.bound, math.inf, reach)
        return np.clip(_children(island, self.guest, n, _REACHES[2]), self.guest - reach, self.guest + reach)

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        """The models learn from `island.evaluated`. They are too coarse to meet an equality, as `trust` does."""
        valueless = np.isinf(island.scores[:, 1]).all() and np.isfinite(island.scores[:, 0]).all()
        self.barred = bool(valueless and not (island.evaluated[0][-_RECENT:] == x[0]).all(axis=1).any())
        if island.objectives > 1 and island.has_equalities:
            restoring.learn(self.attempts, island, x, np.full(len(x), len(island.evaluated[0]) > island.dim + _OPENING))
        if island.objectives == 1 and len(island.evaluated[0]) > island.dim + _OPENING:
            self.idle = 0 if f.min() < self.to_beat else self.idle + 1


def _training_data(island: Context) -> Data:
    """Half of what a model can hold are the best points, or under noise the latest. The others are drawn."""
    x, scores, g = (part[-_RECENT:] for part in island.evaluated)
    broken = stand_ins.rows(scores[:, 1:])[:, None]
    data = Data(_unit(island, x), np.where(broken, math.inf, scores), np.where(broken, math.inf, g))
    rows = np.arange(len(x))[::-1] if island.noisy else data.ranked()
    if island.objectives == 1 and not island.noisy:  # a descent's cluster would make the box seem rough, or smooth
        rows = rows[_firsts(np.rint(data.x[rows] / _CELL))]
    if len(rows) > _MOST_POINTS:
        best = _MOST_POINTS // 2
        rows = np.append(rows[:best], island.rng.choice(rows[best:], best, replace=False))
    return data.rows(rows)


def _outside_data(island: Context, inside: Data) -> Data:
    """Those nearest to the box, in the room that the points inside it leave."""
    x, scores, g = island.outside
    data, room = Data(_unit(island, x), scores, g), (_MOST_POINTS - len(inside.x)) // 2 * inside.usable.any()
    beyond = np.abs(data.x - np.clip(data.x, 0, island.width > 0)).sum(axis=1)
    return data.rows(np.argsort(beyond, kind="stable")[:room])


def _unit(island: Context, x: np.ndarray) -> np.ndarray:
    return (x - island.low) / np.where(island.width > 0, island.width, 1.0)


def _settled(island: Context, x: np.ndarray) -> np.ndarray:
    return island.variation.settled(island.snapped(x))


def _metric(island: Context) -> gaussian.Metric | None:
    """An order or a subset has a length for each way to compare it, and none for its coordinates."""
    others = ~island.variation.bound

    def gaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        of_kinds = island.variation.squared_gaps(*(island.low + x * island.width for x in (a, b)))
        return np.dstack([gaussian.squared_gaps(a[:, others], b[:, others], island.unordered[others]), *of_kinds])

    return None if others.all() else gaps


def _candidates(island: Context, model: BoxModel, n: int) -> np.ndarray:
    """Distinct points, the most promising first."""
    more = max(n // 8, 1) ** 0.5  # a wide batch needs more to choose from
    children, parents = round(more * _CHILDREN), round(more * _PARENTS)
    elite = model.best_first[: parents * island.objectives**2] * island.width + island.low
    x = island.sample(round(more * _SCATTERED))
    x = _settled(island, np.vstack([x, *(_children(island, elite, children, reach) for reach in _REACHES[:3:2])]))
    promise = _outlook(island, model, x).promise()
    for reach in _REACHES:
        ranked = x[np.argsort(-promise, kind="stable")]
        apart = _firsts(np.rint(_unit(island, ranked) / (2 * reach)))  # so that several hills are climbed
        new = _settled(island, _children(island, ranked[apart[:parents]], children, reach))
        x, promise = np.vstack([x, new]), np.append(promise, _outlook(island, model, new).promise())
    return _untried(island, x[np.argsort(-promise, kind="stable")], n)


def _untried(island: Context, x: np.ndarray, n: int) -> np.ndarray:
    """Of candidates for a batch of `n`, in their order: those that are distinct and new, once they are repaired."""
    if island.repairs:
        x = np.array([island.repaired(point) for point in x[: _REPAIRED + 2 * n]])
    taken = x[:0] if island.noisy else np.vstack([island.evaluated[0][-_RECENT:], island.pending])
    first = _firsts(_unit(island, np.vstack([taken, x]))) - len(taken)
    return x[first[first >= 0]]


def _firsts(rows: np.ndarray) -> np.ndarray:
    """The number of each row that is unlike all before it. Irrational weights make a row into one number."""
    keys = (rows * np.sqrt(np.arange(2.0, 2 + rows.shape[1]) + math.pi)).sum(axis=1)
    return np.sort(np.unique(keys, return_index=True)[1])


def _children(island: Context, parents: np.ndarray, n: int, reach: float) -> np.ndarray:
    """Each moves some of its parent's variables: by about `reach`, toward another parent, or to another category."""
    rng, shape = island.rng, (n, island.dim)
    first, second = parents[(len(parents) * rng.random((2, n)) ** 2).astype(int)]
    moved = rng.random(shape) < rng.uniform(0.5 / island.dim, 1, (n, 1))
    moved[np.arange(n), rng.integers(island.dim, size=n)] = True
    spreads = np.maximum(reach * island.width * np.exp(rng.normal(-0.5, 1, (n, 1))), 0.5 * island.integer)
    between = (second - first) * rng.random((n, 1)) * (rng.random((n, 1)) < _CROSSED)
    ordered = first + between + moved * spreads * rng.standard_normal(shape)
    found = np.where(island.unordered, np.where(rng.random(shape) < 1 / island.dim, island.sample(n), first), ordered)
    if not (own := island.variation.structured).any():
        return found
    parent = np.where(rng.random((n, 1)) < _CROSSED, island.crossed(first, second), first)
    is_kept = (rng.random((n, 1)) < _KEPT) & (island.width[~own] > 0).any()
    return np.where(own, np.where(is_kept, first, island.mutated(parent)), found)


def _outlook(island: Context, model: BoxModel, x: np.ndarray) -> Outlook:
    return Outlook(model, _unit(island, x), _unit(island, island.pending[-_MOST_EXPECTED:]))


def _batch(island: Context, model: BoxModel, x: np.ndarray, n: int) -> np.ndarray:
    """A point's promise hardly ever grows as others are chosen, so only the leading ones are looked at again."""
    if n == 1 and len(x) and not island.repairs:
        return x[:1]
    outlook, chosen = _outlook(island, model, x), list[int]()
    promise = outlook.promise() if len(x) else np.empty(0)
    for _ in range(min(n, len(x))):
        stale, looked = promise > -math.inf, _LOOKED_AT
        while stale[best := int(promise.argmax())]:
            rows = np.flatnonzero(stale)
            rows = rows[np.argsort(-promise[rows], kind="stable")[:looked]]
            promise[rows], stale[rows], looked = outlook.promise(rows), False, 4 * looked
        promise[best] = -math.inf
        chosen.append(best)
        outlook.expect(best)
    return x[chosen]
