"""CMA-ES as kernels, for runs that are long enough to repay compiling it.

The rules and symbols are those of `cmaes.py`. In place of C's eigenvectors it samples with the Cholesky factor A, as
in Krause, Arbones and Igel, "CMA-ES with Optimal Covariance Update and Storage Complexity" (2016).
 A migrant that beats all
that the island has seen becomes the mean.
"""

import math

import numpy as np

from ...kernels import Evaluate, Island, Leader, Rows, State, kernel, stream, uniform
from ...kernels import layout as at
from ...kernels.ranking import merit, rank_values
from ...migration import BasinHopping, Strategy
from ...support import checks
from ..base import Algorithm, KernelAlgorithm
from ..common import claim_migrant, take
from ..offers import Cost, Demands, Offer, Offers
from .cmaes import CMAES, MARGIN, MOST_COMPILED, WIDEST, long_offer
from .restarts import (
    HOPELESS,
    HOPELESS_WINDOW,
    TOL_FUN,
    TOL_X,
    aimless,
    best_to_beat,
    convergence_window,
    most_generations,
    narrows,
    next_size,
    next_step,
    stagnation_window,
)

# The numbers in `s.v`: of the search, of its learning rates, and of its watch for an end.
SIZE, STEP, FIRST_STEP, GENERATION, FACTORED, BEST, RECORD, FIRST_BEST = range(8)
MU_EFF, C_SIGMA, D_SIGMA, C_C, C_1, C_MU = range(8, 14)
NUMBERS = 14
# The rows of `s.watch`, each over a window of generations, and its columns.
CONVERGED, BEHIND, STUCK, BEFORE = range(4)
SINCE, LEAST, MOST = range(3)


@kernel
def fold(y: float, low: float) -> float:
    t, span = y - low, 1.0 + 2.0 * MARGIN
    if MARGIN <= t <= 1.0 - MARGIN:
        return y
    t = span - abs((t + MARGIN) % (2.0 * span) - span)
    if t > 1.0:
        return low + 1.0 - (span - t) * (span - t) / (4.0 * MARGIN)
    return low + (t * t / (4.0 * MARGIN) if t < 2.0 * MARGIN else t - MARGIN)


@kernel
def unfold(u: float, low: float) -> float:
    t = min(max(u - low, 0.0), 1.0)
    if t > 1.0 - MARGIN:
        return low + 1.0 + MARGIN - math.sqrt(4.0 * MARGIN * (1.0 - t))
    return low - MARGIN + math.sqrt(4.0 * MARGIN * t) if t < MARGIN else u


@kernel
def centre(s: State, x: np.ndarray) -> None:
    for j in range(s.dim):
        s.mean[j], s.p_sigma[j], s.p_c[j] = unfold(x[j] / s.width[j], s.corner[j]), 0.0, 0.0


@kernel
def reset(s: State, step: float, whole_box: bool) -> None:
    """Begin a search with a diagonal C, as wide as the start box or the whole one."""
    v = s.v
    v[STEP], v[GENERATION], v[FACTORED], v[BEST] = step, 0.0, 0.0, math.inf
    for a in range(s.dim):
        for b in range(s.dim):
            s.C[a, b] = s.A[a, b] = 0.0
        s.A[a, a] = 1.0 if whole_box else max((s.start_box[1, a] - s.start_box[0, a]) / s.width[a], 1e-6)
        s.C[a, a] = s.A[a, a] * s.A[a, a]
    for row in range(4):
        s.watch[row, SINCE], s.watch[row, LEAST], s.watch[row, MOST] = 0.0, math.inf, math.inf


@kernel
def set_rates(s: State) -> None:
    v, n, size = s.v, float(s.dim), int(s.v[SIZE])
    good = good_squares = bad = bad_squares = 0.0
    for i in range(size):
        raw = s.weights[i] = math.log((size + 1.0) / 2.0 / (i + 1.0))
        if i < size // 2:
            good, good_squares = good + raw, good_squares + raw * raw
        else:
            bad, bad_squares = bad - raw, bad_squares + raw * raw
    mu_eff = v[MU_EFF] = good * good / good_squares
    v[C_SIGMA] = (mu_eff + 2.0) / (n + mu_eff + 3.0)
    v[D_SIGMA] = 1.0 + 2.0 * max(0.0, math.sqrt((mu_eff - 1.0) / (n + 1.0)) - 1.0) + v[C_SIGMA]
    v[C_C] = (4.0 + mu_eff / n) / (n + 4.0 + 2.0 * mu_eff / n)
    c_1 = v[C_1] = min(2.0 / ((n + 1.3) * (n + 1.3) + mu_eff), 0.5)
    c_mu = v[C_MU] = min(1.0 - c_1, 2.0 * (mu_eff - 1.75 + 1.0 / mu_eff) / ((n + 2.0) * (n + 2.0) + mu_eff))
    negative = min(
        1.0 + c_1 / c_mu, 1.0 + 2.0 * bad * bad / bad_squares / (mu_eff + 2.0), (1.0 - c_1 - c_mu) / n / c_mu
    )
    for i in range(size):
        s.weights[i] *= 1.0 / good if i < size // 2 else negative / bad


@kernel
def begin(s: State) -> None:
    """From the best of the first population, drawn a little toward the middle unless the user gave it."""
    v, best = s.v, s.order[0]
    if v[SIZE] == 0.0:
        v[SIZE], v[FIRST_STEP], v[RECORD] = s.population, s.p.sigma, math.inf
    for j in range(s.dim):
        s.width[j] = s.high[j] - s.low[j] if s.high[j] > s.low[j] else 1.0
        s.corner[j] = s.low[j] / s.width[j]
        pull = 0.0 if best < s.count[at.SEEDED] else 0.2
        s.shift[j] = s.x[best, j] + pull * (0.5 * s.start_box[0, j] + 0.5 * s.start_box[1, j] - s.x[best, j])
    centre(s, s.shift)
    reset(s, v[FIRST_STEP], False)
    set_rates(s)


@kernel
def welcome(s: State) -> None:
    """With `refine`, a migrant from beyond the present search begins a new one, with that step."""
    for i in range(s.size):
        value = claim_migrant(s, i)
        if value < s.v[BEST] and value < s.v[RECORD]:
            far = False
            for j in range(s.dim):
                gap = abs(s.x[i, j] / s.width[j] - fold(s.mean[j], s.corner[j]))
                far = far or gap > 5.0 * s.v[STEP] * math.sqrt(s.C[j, j])
            if s.p.refine > 0.0 and (far or s.v[BEST] - value > s.watch[BEHIND, MOST] - s.watch[BEHIND, LEAST]):
                reset(s, s.p.refine, True)
            centre(s, s.x[i])
            s.v[BEST] = value


@kernel
def generation(s: State) -> int:
    return int(s.v[SIZE])


@kernel
def sample(s: State, i: int) -> None:
    r, z, y = stream(s, i), s.z[i], s.y[i]
    draw = 0
    for j in range(0, s.dim, 2):  # two normals at a time, by Marsaglia's polar method
        u = w = square = 1.0
        while square >= 1.0:
            u, w, draw = 2.0 * uniform(r, draw) - 1.0, 2.0 * uniform(r, draw + 1) - 1.0, draw + 2
            square = u * u + w * w
        scale = math.sqrt(-2.0 * math.log(square) / square)
        z[min(j + 1, s.dim - 1)], z[j] = w * scale, u * scale
    for a in range(s.dim):
        total = 0.0
        for b in range(a + 1):
            total += s.A[a, b] * z[b]
        y[a] = total
        s.trial[i, a] = s.asked[i, a] = fold(s.mean[a] + s.v[STEP] * total, s.corner[a]) * s.width[a]


@kernel
def move(s: State) -> float:
    """The mean, both paths and the step. Returns h_sigma."""
    v, n, mu, squares = s.v, float(s.dim), generation(s) // 2, 0.0
    rate_sigma = math.sqrt(v[C_SIGMA] * (2.0 - v[C_SIGMA]) * v[MU_EFF])
    for j in range(s.dim):
        y_w = z_w = repair = 0.0
        for place in range(mu):
            i, w = s.order[place], s.weights[place]
            y_w, z_w, repair = y_w + w * s.y[i, j], z_w + w * s.z[i, j], repair + w * (s.trial[i, j] - s.asked[i, j])
        s.shift[j], s.mean[j] = y_w, s.mean[j] + v[STEP] * y_w
        if repair != 0.0 and s.high[j] > s.low[j]:  # the points were moved to meet constraints; so is the mean
            s.mean[j] = unfold(fold(s.mean[j], s.corner[j]) + repair / s.width[j], s.corner[j])
        s.p_sigma[j] = (1.0 - v[C_SIGMA]) * s.p_sigma[j] + rate_sigma * z_w
        squares += s.p_sigma[j] * s.p_sigma[j]
    length = math.sqrt(squares / n) / (1.0 - 1.0 / (4.0 * n) + 1.0 / (21.0 * n * n))
    v[STEP] *= math.exp(min(v[C_SIGMA] / v[D_SIGMA] * (length - 1.0), 1.0))
    expected = math.sqrt(1.0 - (1.0 - v[C_SIGMA]) ** (2.0 * v[GENERATION]))
    h_sigma = 1.0 if length < (1.4 + 2.0 / (n + 1.0)) * expected else 0.0
    for j in range(s.dim):
        s.p_c[j] = (1.0 - v[C_C]) * s.p_c[j] + h_sigma * math.sqrt(v[C_C] * (2.0 - v[C_C]) * v[MU_EFF]) * s.shift[j]
    return h_sigma


@kernel
def adapt(s: State, h_sigma: float) -> float:
    """The lower triangle of C. Returns its widest standard deviation."""
    v, size, total, widest = s.v, generation(s), 0.0, 0.0
    for place in range(size):
        total += s.weights[place]
    keep = 1.0 - v[C_1] * (1.0 - (1.0 - h_sigma) * v[C_C] * (2.0 - v[C_C])) - v[C_MU] * total
    for a in range(s.dim):
        for b in range(a + 1):
            s.C[a, b] = keep * s.C[a, b] + v[C_1] * s.p_c[a] * s.p_c[b]
    for place in range(size):
        i, w, squares = s.order[place], v[C_MU] * s.weights[place], 1e-12
        for j in range(s.dim if w < 0.0 else 0):
            squares += s.z[i, j] * s.z[i, j]
        w *= s.dim / squares if w < 0.0 else 1.0
        for a in range(s.dim):
            factor = w * s.y[i, a]
            for b in range(a + 1):
                s.C[a, b] += factor * s.y[i, b]
    for j in range(s.dim):
        if s.box[at.INTEGER, j] != 0.0 and s.high[j] > s.low[j]:  # it must keep a chance of reaching its neighbours
            s.C[j, j] = max(s.C[j, j], (min(0.2, v[MU_EFF] / s.dim) / s.width[j] / v[STEP]) ** 2)
        widest = max(widest, s.C[j, j])
    v[STEP] = min(v[STEP], WIDEST / math.sqrt(widest))
    return math.sqrt(widest)


@kernel
def factorise(s: State) -> bool:
    """False if C has become singular."""
    for a in range(s.dim):
        for b in range(a + 1):
            rest = s.C[a, b]
            for c in range(b):
                rest -= s.A[a, c] * s.A[b, c]
            if b == a and not rest > 1e-15 * s.C[a, a]:
                return False
            s.A[a, b] = math.sqrt(rest) if b == a else rest / s.A[b, b]
    return True


@kernel
def steady(watch: np.ndarray, least: float, most: float, enough: float, window: float) -> bool:
    """Whether the values have stayed within `enough` of each other for `window` generations."""
    watch[SINCE], watch[LEAST], watch[MOST] = watch[SINCE] + 1.0, min(watch[LEAST], least), max(watch[MOST], most)
    if watch[MOST] > watch[LEAST] and not watch[MOST] - watch[LEAST] <= enough:
        watch[SINCE], watch[LEAST], watch[MOST] = 1.0, least, most
    return watch[SINCE] >= window


@kernel
def finished(s: State, widest: float) -> bool:
    v, n, size, stuck, before = s.v, float(s.dim), generation(s), s.watch[STUCK], s.watch[BEFORE]
    best, middle = merit(s.trial_score[s.order[0]]), merit(s.trial_score[s.order[size // 2]])
    v[BEST] = min(v[BEST], best)
    v[FIRST_BEST] = best_to_beat(v[FIRST_BEST], v[GENERATION], best, middle, s.count[at.SEEDED] > 0)
    ended = aimless(v[FIRST_BEST], v[GENERATION], n) or not (1e-60 < widest < 1e60 and v[STEP] * widest > 1e-100)
    for j in range(s.dim):  # some direction has become too narrow for floats
        ended |= v[STEP] * s.A[j, j] < TOL_X * abs(s.mean[j])
    ended |= v[GENERATION] > most_generations(n, size)
    # Converged; or, over a shorter window, so nearly that it will not catch up with an earlier search.
    ended |= steady(s.watch[CONVERGED], best, best, TOL_FUN * abs(best), convergence_window(n, size))
    behind = s.p.impatience * (best - v[RECORD]) if best < 1e250 else 0.0
    ended |= steady(s.watch[BEHIND], best, middle, behind, HOPELESS_WINDOW) and behind > 0.0
    stuck[SINCE], stuck[LEAST], stuck[MOST] = stuck[SINCE] + 1.0, min(stuck[LEAST], best), min(stuck[MOST], middle)
    if stuck[SINCE] >= stagnation_window(n, size):
        ended |= stuck[LEAST] >= before[LEAST] and stuck[MOST] >= before[MOST]
        before[LEAST], before[MOST] = stuck[LEAST], stuck[MOST]
        stuck[SINCE], stuck[LEAST], stuck[MOST] = 0.0, math.inf, math.inf
    return ended


@kernel
def plan_restart(s: State, widest: float) -> None:
    v = s.v
    v[RECORD], s.count[at.RESTART] = min(v[RECORD], v[BEST]), 1
    # A search whose population never grows gives up early on purpose, so a long last step says nothing.
    last_step = v[STEP] * widest if s.p.growth > 1.0 else 0.0
    narrowing = narrows(v[FIRST_STEP], s.p.sigma, last_step, aimless(v[FIRST_BEST], v[GENERATION], s.dim))
    v[FIRST_STEP] = next_step(v[FIRST_STEP], s.p.sigma, narrowing, v[SIZE] >= len(s.trial))
    size = next_size(v[SIZE], 1.0 if narrowing else s.p.growth, v[GENERATION], s.count[at.NFEV], s.progress)
    v[SIZE] = min(max(size, s.population), len(s.trial))


@kernel
def learn(s: State) -> None:
    v = s.v
    rank_values(s.trial_score, generation(s), s.slack, s.order, s.sort_key)
    for place in range(s.size):
        take(s, s.order[place], place)
    v[GENERATION] += 1.0
    widest, regular = adapt(s, move(s)), True
    if (v[GENERATION] - v[FACTORED]) * (v[C_1] + v[C_MU]) * s.dim > 0.5:
        v[FACTORED], regular = v[GENERATION], factorise(s)
    if finished(s, widest) or not regular:
        plan_restart(s, widest)


class CompiledCMAES(KernelAlgorithm):
    """CMA-ES in compiled code. `cmaes` stands for it in a long run of up to 64 variables."""

    name = "compiled-cmaes"
    min_population = 4
    default_islands = 1
    start = (Leader(begin),)
    phases = (Island(welcome), Rows(sample, generation), Evaluate(count=generation), Island(learn))

    def __init__(self, sigma: float = 0.2, growth: float = 2.0) -> None:
        self.sigma = checks.positive("sigma", sigma)
        self.growth = checks.number("growth", growth, 1, 100)

    def offers(self, d: Demands) -> Offers:
        if d.plain and d.dim <= MOST_COMPILED:
            yield long_offer(d)

    @classmethod
    def of(cls, algorithm: Algorithm) -> "CompiledCMAES | None":
        """The compiled form of a `CMAES`, if it has one."""
        return cls(algorithm.sigma, algorithm.growth) if type(algorithm) is CMAES and not algorithm.diagonal else None

    @property
    def label(self) -> str:
        return CMAES.name if type(self) is CompiledCMAES else super().label

    def parameters(self) -> dict[str, float]:
        return {"sigma": self.sigma, "growth": self.growth, "refine": 0.0, "impatience": HOPELESS}

    def default_population(self, dim: int) -> int:
        return CMAES().default_population(dim)

    def batch(self, population: int) -> int:
        return max(min(128 * population, 2048), population) if self.growth > 1 else population

    def rows(self, population: int) -> int:
        return self.batch(population)  # for ranking; it shows `population` of them

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        n = self.batch(population)
        vectors = dict.fromkeys(("mean", "p_sigma", "p_c", "shift", "width", "corner"), (dim,))
        samples = dict.fromkeys(("z", "y", "asked"), (n, dim))
        return {
            "v": (NUMBERS,),
            "watch": (4, 3),
            "C": (dim, dim),
            "A": (dim, dim),
            "weights": (n,),
            **vectors,
            **samples,
        }


class SmallCMAES(CompiledCMAES):
    """CMA-ES that keeps its population small, gives up soon, and refines each migrant that is a new best."""

    name = "small-cmaes"
    refines = True

    def __init__(self, sigma: float = 0.2) -> None:
        super().__init__(sigma, growth=1.0)

    def offers(self, d: Demands) -> Offers:
        if d.plain and d.dim <= MOST_COMPILED:
            size = self.default_population(d.dim) * 3 // 2
            yield Offer(Cost.COMPILED, floor=0.12, bonus=0.4, patience=150, rank=3, population=size)

    def strategies(self, every: int) -> list[Strategy]:
        return [BasinHopping(every, self.name, patience=None)]

    def parameters(self) -> dict[str, float]:
        return {**super().parameters(), "refine": 1e-3, "impatience": 0.05}
