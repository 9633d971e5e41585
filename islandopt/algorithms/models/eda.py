"""A steady-state search for many workers: a normal distribution around the best points, evolved further on a model.

The distribution is estimated from the elite, which are the best points so far, whenever they were proposed. So no value
is waited for, and a late one counts like any other. Each batch fits a Gaussian process, and runs some generations of an
evolution strategy on it. The batch is drawn from all of those generations, and so runs from greedy to bold. Where the
model is right, the points of the late generations become the elite, and the search leaps ahead. Where it is wrong,
those of the early ones make the progress of a plain evolution strategy. Lengths are in box widths.

The estimate follows Bosman, Grahl and Thierens's iAMaLGaM (2009), and the generations on a model follow Loshchilov,
Schoenauer and Sebag's self-adaptive surrogate-assisted CMA-ES (2012).
"""

import math
from functools import partial

import numpy as np

from ...kernels.ranking import fitness
from ...support import checks
from ..base import AskTell, Context
from ..evolution.cmaes import warm_up
from ..offers import MOST_MODELLED, Cost, Demands, Offer, Offers
from . import choices, kriging, local_model
from .local_model import RECENT, Frame, LocalModel

FEWEST_WORKERS = 4  # With fewer, the default leaves its work to `surrogate-cmaes`.
_LASTS, _LASTS_ROUNDS = 2000, 100  # The default keeps it for so many evaluations a variable, or rounds if that is more.
_WORKERS_A_SHARE, _LEAST_SHARE = 5, 0.8  # Its share is 1 with so many workers a variable, which a descent cannot use.
_WORKERS_APART, _MOST_APART = 64, 8  # For each so many workers an island searches apart, from two such islands on.
_SHARE_APART = 0.5  # Those together get this share of what the first island gets.
_PATIENCE = 3  # Credit halves in so many rounds of the workers.
_ELITE, _ELITE_APART = 4, 3  # These are points a variable,
_ELITE_WORKERS, _ELITE_POWER = 64, 0.3  # and the first is for so many workers. It goes with this power of them.

_FIRST_SPREAD, _FIRST_SPREAD_APART = 0.25, 0.2  # These are shares of the start box.
_INFLATION = 1.5  # The elite's covariance is widened by this factor, as selection has narrowed it.
_SHIFT = 1.5  # The mean's last move stretches the covariance with this weight.
_RATE, _FASTEST = 0.7, 0.85  # An elite's worth of new values renews this share of the covariance; and at most.
_INTEGER_SPREAD = 0.2  # An integer keeps a standard deviation of so many steps, so that it can still change.

_GENERATIONS, _OFFSPRING, _PARENTS = 8, 80, 20  # These are of the evolution on the model.
_MODEL_RATE, _RATE_VARIABLES = 0.6, 10  # A generation renews this share of its covariance; less with more variables.
_CHOSEN = 0.1  # A batch draws from this best share of each generation.
_FEWEST_POINTS, _MOST_POINTS, _POINTS_OUT = 200, 400, 3  # A model has between these: so many for each that it has out.

_TIED = 1e-12  # A search has converged when the elite's values differ by this share of their size.
_HOPELESS = 0.003  # It is given up when they differ by this share of what it lags behind the best,
_IDLE = 8  # or when so many times the elite's size, or the batch's, have brought it no gain.
_GROWTH, _MOST_GROWTH = 1.5, 8  # The elite grows by this factor with each new search; and at most.


def _weights(n: int) -> np.ndarray:
    raw = math.log(n + 0.5) - np.log(np.arange(1, n + 1))
    return raw / raw.sum()


class SurrogateEDA(AskTell):
    """An estimation of distribution that is evolved on a surrogate model: the fewest rounds on many workers.

    `population` is the points of a batch. `elite_size` is how many of the best points define the distribution: by
    default 4 for each variable; more are slower, and less easily trapped. With `apart=True` those are the island's own
    from the start. Otherwise its first search takes them from all islands.
    """

    name = "surrogate-eda"
    default_islands = 1
    learns = elastic = True

    def __init__(self, elite_size: int | None = None, apart: bool = False) -> None:
        self.elite_size = None if elite_size is None else checks.whole("elite_size", elite_size, 2)
        self.apart = checks.flag("apart", apart)

    def offers(self, d: Demands) -> Offers:
        """It takes the workers that a descent cannot use. Under constraints a descent gains more from a point."""
        if not d.plain or d.dim > MOST_MODELLED or d.under_way < FEWEST_WORKERS:
            return
        width, patience = d.under_way / (_WORKERS_A_SHARE * d.dim), _PATIENCE * d.under_way / d.dim
        lasts = d.span(max(_LASTS * d.dim, _LASTS_ROUNDS * d.under_way))
        # In plain rounds it is updated too seldom to gain as much from the first few as a descent does.
        offer = partial(Offer, Cost.MODEL, warm_up=0 if d.sliding else warm_up(d), lasts=lasts)
        share, size = max(width, _LEAST_SHARE), _ELITE * d.dim * (d.under_way / _ELITE_WORKERS) ** _ELITE_POWER
        standby = -share * max(1 - width, 0)
        yield offer(share, share, patience, standby=standby, rank=5, settings={"elite_size": max(round(size), 4)})
        if (copies := min(d.under_way // _WORKERS_APART, _MOST_APART)) > 1:
            share, apart = _SHARE_APART * share, {"elite_size": max(_ELITE_APART * d.dim, 4), "apart": True}
            yield offer(share, share, patience / copies, rank=6, copies=copies, settings=apart)

    def default_population(self, dim: int) -> int:
        return max(dim, 4)

    def memory(self, population: int, dim: int) -> int:
        return 8 * 3 * RECENT * dim

    def is_steady_state(self, island: Context) -> bool:
        return True

    def start(self, island: Context) -> None:
        self.free = np.flatnonzero((island.width > 0) & ~island.unordered)
        self.width, self.named = island.width[self.free], np.flatnonzero(island.unordered)
        self.searches = int(island.nfev > 0)  # After a strategy's restart it is not to go straight back to the best.
        self.seen, self.record = 0, math.inf  # the rows of `evaluated` that it has looked at, and their best value
        self._begin(island)

    def _begin(self, island: Context) -> None:
        low, span = (
            island.init_low[self.free] / self.width,
            (island.init_high - island.init_low)[self.free] / self.width,
        )
        place = island.rng.uniform(0.2, 0.8, len(span)) if self._is_apart else 0.5
        spread = _FIRST_SPREAD_APART if self._is_apart else _FIRST_SPREAD
        self.mean, self.covariance = low + place * span, np.diag((spread * np.maximum(span, 1e-6)) ** 2)
        self.chances = choices.even(island)
        self.settings = np.array(kriging.FIRST_SETTINGS)
        self.elite, self.elite_scores = np.empty((0, island.dim)), np.empty((0, 2))
        self.asks = self.fresh = 0  # in this search; and the values that the distribution has yet to take in
        self.lowest, self.idle = math.inf, 0  # the elite's best value, and its own values since that fell

    @property
    def _is_apart(self) -> bool:
        return self.apart or self.searches > 0

    def _size(self, island: Context) -> int:
        return round((self.elite_size or _ELITE * island.dim) * min(_GROWTH**self.searches, _MOST_GROWTH))

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        """The elite needs a migrant's scores, which it finds among the evaluations."""
        points, scores, _ = island.evaluated
        rows = np.flatnonzero((points == x).all(axis=1))[:1]
        if self._is_apart and not (self.elite == x).all(axis=1).any():
            self._admit(island, points[rows], scores[rows])

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        ours = island.ages < self.asks  # The others are of an earlier search.
        self.idle += int(ours.sum())
        if self._is_apart:
            self._admit(island, x[ours], island.scores[ours])

    def _admit(self, island: Context, x: np.ndarray, scores: np.ndarray) -> None:
        x, scores, self.fresh = np.vstack([self.elite, x]), np.vstack([self.elite_scores, scores]), self.fresh + len(x)
        rows = island.rank(scores)[: 2 * self._size(island)]
        self.elite, self.elite_scores = x[rows], scores[rows]

    def ask(self, island: Context) -> np.ndarray:
        x, scores, _ = (part[self.seen :] for part in island.evaluated)
        self.seen, self.record = self.seen + len(x), min(self.record, float(fitness(scores).min(initial=math.inf)))
        if not self._is_apart:
            self._admit(island, x, scores)
        with np.errstate(all="ignore"):
            self._estimate(island)
            if self._has_ended(island):
                self.searches += 1
                self._begin(island)
                island.restart()
            self.asks += 1
            return self._batch(island)

    def _estimate(self, island: Context) -> None:
        """Move the distribution toward that of the elite. While points are few, those are the better half."""
        valued = int(np.count_nonzero(self.elite_scores[:, 0] < math.inf))
        n = min(self._size(island), len(self.elite) // 2, valued)
        if n < min(island.dim, self._size(island)) or not self.fresh:
            return
        weights, points = _weights(n), self.elite[:n, self.free] / self.width
        mean, rate = weights @ points, min(_RATE * self.fresh / n, _FASTEST)
        steps, shift = points - mean, mean - self.mean
        covariance = _INFLATION * (steps.T * weights) @ steps + _SHIFT * np.outer(shift, shift)
        self.mean, self.covariance, self.fresh = mean, self.covariance + rate * (covariance - self.covariance), 0
        self.chances = choices.floored(choices.moved(self.chances, self.elite[:n, self.named], weights, rate))

    def _has_ended(self, island: Context) -> bool:
        size, values = self._size(island), fitness(self.elite_scores)
        if len(values) < 2 * size:
            return False
        best, spread = float(values[0]), float(values[size] - values[0])
        if best < self.lowest:
            self.lowest, self.idle = best, 0
        behind = best - self.record if best < 1e250 else 0.0
        tiny = self.covariance.diagonal().max(initial=0.0) < (1e3 * island.resolution) ** 2 and len(self.free) > 0
        patience = _IDLE * max(size, island.wanted)
        return spread <= max(_TIED * abs(best), _HOPELESS * behind) or tiny or self.idle > patience

    def _batch(self, island: Context) -> np.ndarray:
        least = (_INTEGER_SPREAD * island.integer[self.free] / self.width) ** 2
        variances, axes = np.linalg.eigh(self.covariance + np.diag(np.maximum(least - self.covariance.diagonal(), 0)))
        spreads = np.sqrt(np.maximum(variances, max(1e-14 * variances.max(initial=0.0), island.resolution**2)))
        frame = Frame(self.free, self.width, self.mean, axes / spreads, self.named, list(map(len, self.chances)))
        model, n = None, island.wanted
        if len(self.elite) >= 2 * island.dim and island.width.any():
            points = min(max(_POINTS_OUT * island.out, island.wanted, _FEWEST_POINTS), _MOST_POINTS)
            model, self.settings = local_model.fit(island, frame, self.settings, points)
        if model is None:
            return self._drawn(island, self.mean, axes * spreads, self.chances, n)
        counts = np.bincount(island.rng.integers(_GENERATIONS, size=n), minlength=_GENERATIONS).tolist()
        generations = self._evolved(island, model, axes * spreads, counts)
        earlier = np.vstack([island.evaluated[0][-RECENT:], island.pending]) if island.integer.any() else ()
        taken, batch = set(map(bytes, earlier)), list[np.ndarray]()
        for ranked, count in zip(generations[::-1], counts[::-1], strict=True):
            best = max(count, round(_CHOSEN * len(ranked)))
            wanted = len(batch) + count
            for point in (*island.rng.permutation(ranked[:best]), *ranked[best:]):
                if len(batch) < wanted and (key := bytes(point)) not in taken:
                    taken.add(key)
                    batch.append(point)
        return np.vstack([*batch, self._drawn(island, self.mean, axes * spreads, self.chances, n - len(batch))])

    def _evolved(self, island: Context, model: LocalModel, root: np.ndarray, counts: list[int]) -> list[np.ndarray]:
        """The points of each generation, the most promising first. It works in the model's frame."""
        dim, weights = len(self.free), _weights(_PARENTS)
        mean, covariance, chances, generations = np.zeros(dim), np.eye(dim), self.chances, []
        rate = _MODEL_RATE * _RATE_VARIABLES / max(dim, _RATE_VARIABLES)
        for count in counts:
            factor = np.linalg.cholesky(covariance + 1e-12 * np.eye(dim))
            x = self._drawn(island, self.mean + root @ mean, root @ factor, chances, max(_OFFSPRING, 2 * count))
            generations.append(x := x[island.rank(model.scores(x))])
            parents = x[: len(weights)]
            steps = model.frame.features(parents)[:, :dim] - mean
            mean, covariance = mean + weights @ steps, covariance + rate * ((steps.T * weights) @ steps - covariance)
            chances = choices.moved(chances, parents[:, self.named], weights, _MODEL_RATE)
        return generations

    def _drawn(
        self, island: Context, mean: np.ndarray, root: np.ndarray, chances: list[np.ndarray], n: int
    ) -> np.ndarray:
        x = np.tile(island.low, (n, 1))
        x[:, self.free] = (mean + island.rng.standard_normal((n, len(mean))) @ root.T) * self.width
        for column, chance in zip(self.named, chances, strict=True):
            x[:, column] = island.rng.choice(len(chance), n, p=chance)
        return island.snapped(x)
