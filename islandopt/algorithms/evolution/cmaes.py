"""CMA-ES with the active update and restarts of growing population.

Symbols are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016), whose table 1 has the learning rates.
 It searches the variables that are
not fixed, in box widths, in an unbounded space that is folded smoothly into the box. A migrant that beats
the current search becomes its mean and never enters an update, so one from far away distorts nothing.
"""

import math

import numpy as np

from ...kernels.ranking import fitness
from ...support import checks
from ..base import AskTell, Context
from ..offers import Cost, Demands, Offer, Offers
from . import restarts

MARGIN = 0.05  # box widths over which the fold bends
WIDEST = 0.3  # standard deviation; beyond it the fold makes all samples alike
_DIAGONAL_FROM = 150  # dimensions
_MOST_GROWTH = 256  # of the population over restarts
_WARM_UP, _OPEN_WARM_UP = (30, 10), (12, 4)  # These are evaluations a variable, and rounds; with a budget, and without.
_MOST_OUT = 1.5  # It is asked again while fewer than so many generations' points are out.
_OLDEST = 8  # A point counts unless it has been out for more than so many asks.
MOST_COMPILED = 64  # With more variables, BLAS makes this form quicker than the compiled one.


def warm_up(d: Demands) -> int:
    """Fewer evaluations, or rounds of the workers, are too few to learn a covariance."""
    each, rounds = _OPEN_WARM_UP if d.open_ended else _WARM_UP
    return d.span(max(each * d.dim, rounds * d.under_way))


def first_population(d: Demands) -> int:
    """Descents take the easy problems, so with a large budget the default skips the smallest populations."""
    growth = min(max(d.evals / d.dim / 2500, 1), 4)
    return max(round(CMAES().default_population(d.dim) * growth), d.under_way * 2 // 3)


def long_offer(d: Demands) -> Offer:
    lead, opening = d.by_budget(0.4, 2.3), d.by_budget(0, 0.15)
    return Offer(Cost.COMPILED, floor=0.25, lead=lead, opening=opening, population=first_population(d))


def fold(y: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Into [low, low + 1]: unchanged inside, parabolic at the edges, and mirrored beyond them."""
    t = y - low
    edge = (t < MARGIN) | (t > 1 - MARGIN)
    if not edge.any():
        return y
    span = 1 + 2 * MARGIN
    t = span - np.abs((t + MARGIN) % (2 * span) - span)
    bent = np.where(t < 2 * MARGIN, t * t / (4 * MARGIN), t - MARGIN)
    bent = np.where(t > 1, 1 - (span - t) ** 2 / (4 * MARGIN), bent)
    return np.where(edge, low + bent, y)


def unfold(u: np.ndarray, low: np.ndarray) -> np.ndarray:
    t = np.clip(u - low, 0, 1)
    y = np.where(t < MARGIN, low - MARGIN + np.sqrt(4 * MARGIN * t), u)
    return np.where(t > 1 - MARGIN, low + 1 + MARGIN - np.sqrt(4 * MARGIN * (1 - t)), y)


class CMAES(AskTell):
    """CMA-ES: learns the problem's scaling and correlations, and restarts with a doubled population.

    `sigma` is the first step size, in widths of the start box. `diagonal=True` learns no correlations and
    costs time linear in the dimension; None chooses it from 150 dimensions.
    """

    name = "cmaes"
    min_population = 4
    default_islands = 1

    def __init__(self, sigma: float = 0.2, diagonal: bool | None = None, growth: float = 2.0) -> None:
        self.sigma = checks.positive("sigma", sigma)
        self.diagonal = None if diagonal is None else checks.flag("diagonal", diagonal)
        self.growth = checks.number("growth", growth, 1, 100)

    def offers(self, d: Demands) -> Offers:
        if d.plain:
            size = first_population(d)
            yield Offer(Cost.NUMPY, floor=0.55, bonus=0.2, patience=200, warm_up=warm_up(d), population=size)
            if d.dim > MOST_COMPILED:
                yield long_offer(d)
        elif not d.noisy:  # It is there for where residuals or gradients mislead the descents.
            yield Offer(Cost.ANY, floor=0.1 if d.residuals else 0.3, bonus=0.3, patience=30, rank=2)

    def default_population(self, dim: int) -> int:
        return 4 + int(3 * math.log(dim))

    def memory(self, population: int, dim: int) -> int:
        return 0 if self._is_diagonal(dim) else 6 * 8 * dim * dim

    def _is_diagonal(self, dim: int) -> bool:
        return dim >= _DIAGONAL_FROM if self.diagonal is None else self.diagonal

    def start(self, island: Context) -> None:
        self.free = np.flatnonzero(ordered) if (ordered := self._searched(island)).any() else np.arange(1)
        self.width = np.where(island.width > 0, island.width, 1.0)[self.free]
        self.low = island.low[self.free] / self.width
        self.least_std = np.where(island.integer[self.free], 1 / self.width, 0.0)
        self.record = math.inf  # the best value known from earlier searches
        self.first_step = self.sigma
        self._begin(island, self._first_size(island))

    def _searched(self, island: Context) -> np.ndarray:
        return island.width > 0

    def _first_size(self, island: Context) -> int:
        return island.population

    def _begin(self, island: Context, size: int) -> None:
        n, self.size = len(self.free), size
        self.separable = self._is_diagonal(n)
        middle = 0.1 * (island.init_low + island.init_high) + 0.8 * island.sample(1)[0]
        self.mean = middle[self.free] / self.width
        self.step = self.first_step
        self.D = np.maximum((island.init_high - island.init_low)[self.free] / self.width, 1e-6)
        self.C = self.D**2 if self.separable else np.diag(self.D**2)
        self.B = np.empty(0) if self.separable else np.eye(n)
        self.p_sigma, self.p_c = np.zeros(n), np.zeros(n)
        self.generation = self.decomposed = 0
        self.best = self.first_best = math.inf
        self.bests: list[float] = []
        self.medians: list[float] = []
        self.earlier: list[np.ndarray] = []  # the points of this search's latest asks, unfolded; the latest is first
        self.gathered: list[np.ndarray] = []  # toward the next update: such points, their scores and their repairs

        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        self.mu = size // 2
        good, bad = raw[: self.mu], raw[self.mu :]
        mu_eff = self.mu_eff = float(good.sum() ** 2 / (good**2).sum())
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
        self.d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self.c_sigma
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        speed_up = (n + 2) / 3 if self.separable else 1.0  # a diagonal has fewer numbers to learn
        self.c_1 = min(speed_up * 2 / ((n + 1.3) ** 2 + mu_eff), 0.5)
        self.c_mu = min(1 - self.c_1, speed_up * 2 * (0.25 + mu_eff - 2 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        negative = min(
            1 + self.c_1 / self.c_mu,
            1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mu_eff + 2),
            (1 - self.c_1 - self.c_mu) / ((math.sqrt(n) if self.separable else n) * self.c_mu),
        )
        self.weights = np.concatenate([good / good.sum(), negative * bad / -bad.sum()])

    def is_steady_state(self, island: Context) -> bool:
        """A generation is then the next values to come, of whichever ask. Too many late ones would spoil it."""
        return island.out < _MOST_OUT * self.size

    def ask(self, island: Context) -> np.ndarray:
        self.z = island.rng.standard_normal((self.size, len(self.free)))
        self.y = self.z * self.D if self.separable else (self.z * self.D) @ self.B.T
        points = self._into_box() * self.width
        self.earlier = [self.mean + self.step * self.y, *self.earlier[: _OLDEST if island.out else 0]]
        if len(self.free) == island.dim:
            return points
        x = np.tile(island.low, (self.size, 1))
        x[:, self.free] = points
        return x

    def _into_box(self) -> np.ndarray:
        return fold(self.mean + self.step * self.y, self.low)

    def _gather(self, island: Context, x: np.ndarray) -> None:
        """Take these points toward a generation. A late point's step is cut to a plausible length (Hansen, 2011)."""
        if not len(rows := np.flatnonzero(island.ages < len(self.earlier))):
            return
        drawn = np.array([self.earlier[island.ages[row]][island.places[row]] for row in rows])
        repairs = (x[rows][:, self.free] / self.width - fold(drawn, self.low)) * island.repairs
        new = drawn, island.scores[rows], repairs
        self.gathered = [np.vstack(both) for both in zip(self.gathered, new, strict=True)] if self.gathered else [*new]
        n = len(self.free)
        while self.gathered and len(self.gathered[0]) >= self.size:
            drawn, scores, repairs = (part[: self.size] for part in self.gathered)
            self.gathered = [part[self.size :] for part in self.gathered]
            y = (drawn - self.mean) / self.step
            z = (y if self.separable else y @ self.B) / self.D
            cut = np.minimum((math.sqrt(n) + 2 * n / (n + 2)) / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-300), 1)
            self.z, self.y = cut * z, cut * y
            self._learn(island, island.rank(scores), fitness(scores), repairs if island.repairs else None)

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        if len(x) != self.size or island.ages.any() or (self.gathered and len(self.gathered[0])):
            self._gather(island, x)
            return
        repair = x[:, self.free] / self.width - self._into_box() if island.repairs else None
        self._learn(island, island.order, f, repair)

    def _learn(self, island: Context, order: np.ndarray, f: np.ndarray, repair: np.ndarray | None = None) -> None:
        """`repair` has how far each point was moved to meet constraints. The mean follows, and nothing else."""
        self._update(self.z[order], self.y[order])
        if repair is not None:
            self.mean = unfold(fold(self.mean, self.low) + self.weights[: self.mu] @ repair[order[: self.mu]], self.low)
        f, first = f[order], self._first_size(island)
        given = self.generation == 1 and self.best < math.inf  # only a migrant can have set that
        self.best = min(self.best, float(f.min()))
        self.bests.append(float(f[0]))
        self.medians.append(float(f[len(f) // 2]))
        self.first_best = restarts.best_to_beat(
            self.first_best, self.generation, self.bests[-1], self.medians[-1], given
        )
        if self._finished(float(f[-1])):
            self.record = min(self.record, self.best)
            narrowing = restarts.narrows(self.first_step, self.sigma, self.step * self.D.max(), self._is_aimless())
            largest = _MOST_GROWTH * first
            self.first_step = restarts.next_step(self.first_step, self.sigma, narrowing, self.size >= largest)
            growth = 1.0 if narrowing else self.growth
            size = restarts.next_size(self.size, growth, self.generation, island.nfev, island.progress)
            self._begin(island, min(max(int(size), first), largest))
            island.restart()

    def _update(self, z: np.ndarray, y: np.ndarray) -> None:
        n, mu, w = len(self.free), self.mu, self.weights.copy()
        self.generation += 1
        y_w, z_w = w[:mu] @ y[:mu], w[:mu] @ z[:mu]
        self.mean = self.mean + self.step * y_w

        whitened = z_w if self.separable else self.B @ z_w
        c_sigma, c_c = self.c_sigma, self.c_c
        self.p_sigma = (1 - c_sigma) * self.p_sigma + math.sqrt(c_sigma * (2 - c_sigma) * self.mu_eff) * whitened
        length = math.sqrt(self.p_sigma @ self.p_sigma) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n)))
        self.step *= math.exp(min(c_sigma / self.d_sigma * (length - 1), 1.0))
        h_sigma = length / math.sqrt(1 - (1 - c_sigma) ** (2 * self.generation)) < 1.4 + 2 / (n + 1)
        self.p_c = (1 - c_c) * self.p_c + h_sigma * math.sqrt(c_c * (2 - c_c) * self.mu_eff) * y_w

        keep = 1 - self.c_1 * (1 - (not h_sigma) * c_c * (2 - c_c)) - self.c_mu * w.sum()
        w[mu:] *= n / (np.einsum("ij,ij->i", z[mu:], z[mu:]) + 1e-12)
        if self.separable:
            self.C = np.maximum(keep * self.C + self.c_1 * self.p_c**2 + self.c_mu * (w @ (y * y)), 0.25 * self.C)
        else:
            self.C = keep * self.C + self.c_1 * self.p_c[:, None] * self.p_c + (y.T * (self.c_mu * w)) @ y
        widest = math.sqrt((self.C if self.separable else self.C.diagonal()).max())
        self.step = min(self.step, WIDEST / widest)
        if self.least_std.any():  # an integer must keep a chance of reaching its neighbours
            lack = (self.least_std * min(0.2, self.mu_eff / n) / self.step) ** 2
            lack = np.maximum(lack - (self.C if self.separable else self.C.diagonal()), 0)
            self.C = self.C + (lack if self.separable else np.diag(lack))
        if self.separable:
            self.D = np.sqrt(self.C)
        elif (self.generation - self.decomposed) * (self.c_1 + self.c_mu) * n > 0.5:
            self.decomposed = self.generation
            values, vectors = np.linalg.eigh(self.C)
            self.D, self.B = np.sqrt(np.maximum(values, 1e-20 * values[-1])), np.ascontiguousarray(vectors)

    def _is_aimless(self) -> bool:
        return restarts.aimless(self.first_best, self.generation, len(self.free))

    def _finished(self, worst: float) -> bool:
        n, bests, longest = len(self.free), self.bests, self.D.max()
        if not 1e-60 < longest < 1e60 or not 1e-100 < self.step * longest < 1e3:
            return True
        if self.step * longest < restarts.TOL_X * np.abs(self.mean).max() or (
            longest > 1e8 * self.D.min() and not self.separable
        ):
            return True
        if self.generation > restarts.most_generations(n, self.size) or self._is_aimless():
            return True
        # Converged; or, over a shorter window, so nearly that it will not catch up with an earlier search.
        behind = bests[-1] - self.record if bests[-1] < 1e250 else 0.0
        converged = int(restarts.convergence_window(n, self.size)), restarts.TOL_FUN * abs(bests[-1])
        for window, enough in converged, (restarts.HOPELESS_WINDOW, restarts.HOPELESS * behind):
            recent = bests[-window:]
            spread = (max(recent) if self.least_std.any() else max(*recent, worst)) - min(recent)
            if len(recent) == window and (spread <= enough or (window == converged[0] and max(recent) == min(recent))):
                return True
        window = int(restarts.stagnation_window(n, self.size))
        if len(bests) >= 2 * window:
            stuck = all(_middle(h[-window:]) >= _middle(h[-2 * window : -window]) for h in (bests, self.medians))
            del bests[: window // 2], self.medians[: window // 2]
            return stuck
        return False

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        if f < self.best and f < self.record:
            self.best = f
            self.mean = unfold(x[self.free] / self.width, self.low)
            self.p_sigma, self.p_c = np.zeros(len(self.free)), np.zeros(len(self.free))


def _middle(values: list[float]) -> float:
    return sorted(values)[len(values) // 2]
