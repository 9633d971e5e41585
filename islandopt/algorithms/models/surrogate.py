"""CMA-ES whose generations are ranked by a model, so that only a few of each are evaluated.

The model is a Gaussian process through the points, of all islands, that are nearest in the metric that CMA-ES has
learned. The most promising of a generation are evaluated, and the model is fitted again to rank the rest. The worse it
has predicted of late, the more are evaluated, up to all. Unordered variables are drawn from probabilities of their
own, which move toward the values of the better points.

After Hansen, "A Global Surrogate Assisted CMA-ES" (2019), and Bajer, Pitra, Repický and Holeňa's DTS-CMA-ES (2019).
"""

import math

import numpy as np

from ...kernels.ranking import fitness
from ..base import Context
from ..evolution.cmaes import CMAES, warm_up
from ..offers import MOST_MODELLED, Cost, Demands, Offer, Offers
from . import choices, kriging, local_model
from .eda import SurrogateEDA
from .local_model import RECENT, Frame, LocalModel

MOST_VARIABLES = 100  # The default does without it beyond this many.
# After this many evaluations a variable, populations do as well for less of our own time.
_LASTS, _LASTS_IF_COSTLY, _LASTS_IF_NOISY = 500, 2000, 300
_LASTS_IF_OPEN = 3000  # A cheap run with no budget gives it at most this many evaluations, which take some seconds.
_GENERATION = 8  # times the usual population of CMA-ES
_FIRST_ERROR, _ERROR_RATE = 0.3, 0.2  # the model's relative error: as assumed at first, and how fast it is revised
_EVALUATED = 0.12  # the share of a generation that is evaluated at an error of 1; it goes with the error's square
_IDLE_A_VARIABLE, _IDLE_BATCHES = 20, 8  # evaluations with no gain that end a search
_CHOICE_RATE = 0.2  # how fast a choice's probabilities move


def _batch_for(evals: int, dim: int) -> int:
    """The points of a generation that are worth evaluating, with so many evaluations in all."""
    return min(evals // (22 * dim), 20)


class SurrogateCMAES(CMAES):
    """CMA-ES ranked by a surrogate model: several times fewer evaluations, for about a millisecond each.

    `population` is the least points of one batch. A generation has several times as many.
    """

    name = "surrogate-cmaes"
    min_population = 1
    learns = elastic = True

    def __init__(self, sigma: float = 0.2, diagonal: bool | None = None, growth: float = 1.0) -> None:
        super().__init__(sigma, diagonal, growth)

    def offers(self, d: Demands) -> Offers:
        if d.dim > MOST_VARIABLES:
            return
        cheap = not d.costly and d.under_way == 1
        length = d.dim * (_LASTS_IF_NOISY if d.noisy else _LASTS if cheap else _LASTS_IF_COSTLY)
        if cheap and d.open_ended:
            length = min(length, _LASTS_IF_OPEN)
        lasts = d.span(length * min(MOST_MODELLED / d.dim, 1) ** 3)
        if d.noisy:  # A model averages the noise while points are few.
            yield Offer(Cost.MODEL, floor=1, lasts=lasts, population=max(d.under_way, d.evals // (40 * d.dim), 2))
        elif d.plain and not (d.sliding and any(SurrogateEDA().offers(d))):
            size = max(d.under_way // 2, _batch_for(d.evals, d.dim), 1)
            yield Offer(
                Cost.MODEL, floor=0.5, bonus=0.3, patience=30, rank=3, warm_up=warm_up(d), lasts=lasts, population=size
            )

    def default_population(self, dim: int) -> int:
        return 1

    def _searched(self, island: Context) -> np.ndarray:
        return (island.width > 0) & ~island.unordered

    def _first_size(self, island: Context) -> int:
        usual = super().default_population(island.dim)
        return max(_GENERATION * usual, 3 * island.population)

    def _begin(self, island: Context, size: int) -> None:
        super()._begin(island, size)
        self.least = max(
            island.population, size // 4 * (island.nfev > 0)
        )  # later searches evaluate more, to be less greedy
        self.lowest, self.idle = math.inf, 0  # of true values in this search, and the evaluations since it fell
        self.named = np.flatnonzero(island.unordered)
        self.chances = choices.even(island)
        self.settings = np.array(kriging.FIRST_SETTINGS)
        self.error = _FIRST_ERROR  # of recent predictions, against their spread over a generation
        self.points = np.empty((0, island.dim))  # of the open generation
        self.asked = np.arange(0)  # its rows that are evaluated

    def ask(self, island: Context) -> np.ndarray:
        with np.errstate(all="ignore"):
            model = self._fit(island)
            if len(self.points) and (model is not None or len(self.asked) == self.size):
                following = self.generation + 1
                self._close(island, model)
                model = model if self.generation == following else None  # or a new search has begun
            self._sample(island)
            self.scores, self.asked = np.full((self.size, 2), math.inf), np.arange(self.size)
            self.predicted = np.empty(0)
            if model is None:
                self.asked = self.asked[: self.size if island.nfev > self.size else max(len(self.free) + 2, self.least)]
                return self.points[self.asked]
            predicted = model.scores(self.points)
        wanted = round(_EVALUATED * self.error**2 * self.size)
        # As a run goes on it evaluates more of each generation, and is then less easily trapped.
        wanted = max(wanted, _batch_for(island.nfev, island.dim))
        known = set(map(bytes, island.evaluated[0][-RECENT:])) if island.integer.any() else set()
        ranked, fresh = island.rank(predicted), []
        for row in ranked:
            if (key := bytes(self.points[row])) not in known:
                known.add(key)
                fresh.append(row)
        self.asked = np.array(fresh or ranked)[: island.room or max(self.least, wanted)]
        self.predicted = predicted[:, 1]
        return self.points[self.asked]

    def _into_box(self) -> np.ndarray:
        """A point moves to the box the shortest way in the learned metric, and counts as drawn there.

        Folding or clipping would take it out of a narrow valley.
        """
        below, above = (self.low - self.mean) / self.step, (self.low + 1 - self.mean) / self.step
        root = np.diag(self.D) if self.separable else self.B * self.D
        spreads = np.linalg.norm(root, axis=1)
        for _ in range(2 * len(root)):
            excess = (self.y - np.clip(self.y, below, above)) / spreads
            worst = np.abs(excess).argmax(axis=1)
            if not (depths := excess[np.arange(self.size), worst]).any():
                break
            self.z -= (depths / spreads[worst])[:, None] * root[worst]
            self.y = self.z @ root.T
        self.y = np.clip(self.y, below, above)
        return np.clip(self.mean + self.step * self.y, self.low, self.low + 1)

    def _is_aimless(self) -> bool:
        return False  # the first generation's best is a prediction, which may be far too low

    def _finished(self, worst: float) -> bool:
        return self.idle > _IDLE_A_VARIABLE * len(self.free) + _IDLE_BATCHES * self.least or super()._finished(worst)

    def _sample(self, island: Context) -> None:
        points = super().ask(island)
        for column, chances in zip(self.named, self.chances, strict=True):
            points[:, column] = island.rng.choice(len(chances), self.size, p=chances)
        self.points = np.where(island.integer, island.snapped(points), points)

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        self.scores[self.asked] = island.scores
        enough = 0.01 * (self.lowest - self.record) if self.record < self.lowest < 1e250 else 0.0
        self.idle = 0 if f.min() < self.lowest - enough else self.idle + len(f)
        self.lowest = min(self.lowest, float(f.min()))
        if len(self.predicted):
            with np.errstate(all="ignore"):
                spread = np.subtract(*np.quantile(self.predicted, [0.5, 0.0]))
                errors = np.abs(island.scores[:, 1] - self.predicted[self.asked]) / spread
            self.error += _ERROR_RATE * (float(np.fmin(errors, 2.0).mean()) + 1e-3 - self.error)

    def _fit(self, island: Context) -> LocalModel | None:
        inverse = (np.eye(len(self.free)) if self.separable else self.B) / (self.step * self.D)
        frame = Frame(self.free, self.width, self.mean.copy(), inverse, self.named, list(map(len, self.chances)))
        model, self.settings = local_model.fit(island, frame, self.settings, min(2 * self.least, 400))
        return model

    def _close(self, island: Context, model: LocalModel | None) -> None:
        """Update the distribution from the open generation."""
        scores = self.scores
        if model is not None:  # its values are the smoother, but it knows of failures only as bad values
            scores, failed = model.scores(self.points), self.asked[np.isinf(self.scores[self.asked, 1])]
            scores[failed] = self.scores[failed]
        order = island.rank(scores)
        chosen = self.points[order[: self.mu]][:, self.named]
        self.chances = choices.floored(choices.moved(self.chances, chosen, self.weights[: self.mu], _CHOICE_RATE))
        self._learn(island, order, fitness(scores))

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        if f < self.best and f < self.record:
            self.best, self.mean = f, np.clip(x[self.free] / self.width, self.low, self.low + 1)
            self.points = self.points[:0]  # they were drawn around the old mean
