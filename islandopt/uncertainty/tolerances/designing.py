"""The best design whose share of broken parts is allowed, according to the models.

Modelling thousands of parts for each design would be too slow. So the worst parts of one design are grouped, and each
group's margins are taken to move as those of its centre do. That is the shifting of constraints in Du and Chen's
sequential optimisation and reliability assessment (2004), for any number of ways to break. It is repeated from the
design that it finds, at which it is exact again.
"""

import numpy as np

from ...problem.problem import Problem
from .. import drawing
from .models import Models
from .parts import parts_of
from .pool import Pool

_GROUPS, _REGROUPINGS = 6, 2  # of each margin's worst parts
_KEPT, _OWN = 3.0, 1.5  # times the allowed share: the worst parts that are followed, in all and of each margin
_WINDOW = 0.8, 1.2  # times that share. The margin there is a mean over this range, which is smoother than one part's.
_PASSES, _SETTLING = 5, 3
_STILL = 1e-3  # A reliable design stays if the best seems to lie within so many box widths of it.
# A reserve of the chance covers most of a limit's error, up to so many spreads. Far from any evaluation it is larger.
_UNCOVERED, _COVERED_SPREADS = 0.25, 0.25
_MET = 0.01  # A design counts as reliable up to this margin, in spreads.
_POPULATION, _GENERATIONS = 40, 25  # of differential evolution
_POLISHING_STEPS, _DIFFERENCE = 25, 1e-4  # of SLSQP; and for its slopes, in box widths


class Outlook:
    """Values any design, from the parts of one."""

    def __init__(self, problem: Problem, models: Models, pool: Pool, allowed: float, caution: float) -> None:
        self._space, self._models, self._spreads, self._caution = problem.space, models, pool.spreads, caution
        self._allowed, self._groups = allowed, list[tuple[np.ndarray, np.ndarray, np.ndarray]]()
        jitter = models.jitters * np.random.default_rng(0).standard_normal(pool.margins.shape)
        margins = pool.margins + jitter
        own = [pool.worst_rows(column, _OWN * allowed) for column in margins.T]
        # A band can be missed on either side, so the parts that lie opposite the worst are followed too.
        opposite = [pool.worst_rows(pool.scores @ -pool.scores[worst].mean(axis=0), _OWN * allowed) for worst in own]
        rows = np.unique(np.concatenate([pool.worst_rows(pool.worst_of(margins), _KEPT * allowed), *own, *opposite]))
        self._weights = pool.weights[rows]
        for k, (worst, others) in enumerate(zip(own, opposite, strict=True)):
            centres = np.vstack([_centres(pool.scores[worst], _GROUPS), _centres(pool.scores[others], _GROUPS // 2)])
            nearest = drawing.squared_distances(pool.scores[rows], centres).argmin(axis=1)
            offsets = margins[rows, k] - self._at(pool.design[None], centres, k)[0, nearest]
            self._groups.append((centres, nearest, offsets))

    def _at(self, designs: np.ndarray, centres: np.ndarray, k: int) -> np.ndarray:
        x = parts_of(self._space, designs[:, None], centres)
        return self._models.margins(x.reshape(-1, self._space.dim), k).reshape(len(designs), -1)

    def __call__(self, designs: np.ndarray) -> np.ndarray:
        """A row a design: its objective; its margin at the allowed share of parts; and its fixed constraints."""
        nominal = self._models.nominal(designs, self._caution)
        if not self._groups:
            return np.insert(nominal, 1, -1.0, axis=1)
        worst, doubts = np.full((len(designs), len(self._weights)), -np.inf), self._models.doubts(designs)
        doubts = np.maximum(_UNCOVERED * doubts, doubts - _COVERED_SPREADS * self._spreads)
        for k, (centres, nearest, offsets) in enumerate(self._groups):
            moved = self._at(designs, centres, k) + self._caution * doubts[:, [k]]
            np.maximum(worst, (moved[:, nearest] + offsets) / self._spreads[k], out=worst)
        order = np.argsort(-worst, axis=1)
        ends = np.clip(np.cumsum(self._weights[order], axis=1) / self._allowed, *_WINDOW)
        within = np.diff(ends, axis=1, prepend=_WINDOW[0])
        margin = (np.take_along_axis(worst, order, axis=1) * within).sum(axis=1) / within.sum(axis=1)
        return np.insert(nominal, 1, margin, axis=1)


def _centres(scores: np.ndarray, n: int) -> np.ndarray:
    """By k-means."""
    centres = scores[drawing.far_apart(scores, n)]
    for _ in range(_REGROUPINGS):
        nearest = drawing.squared_distances(scores, centres).argmin(axis=1)
        centres = np.array([scores[nearest == group].mean(axis=0) for group in np.unique(nearest)])
    return centres


def _keys(values: np.ndarray, tolerance: float = 0.0) -> list[tuple[float, float]]:
    """By which rows of an `Outlook` rank."""
    excess = np.maximum(values[:, 1] - tolerance, 0) + np.maximum(values[:, 2:], 0).sum(axis=1)
    return list(zip(excess.tolist(), values[:, 0].tolist(), strict=True))


class Designer:
    def __init__(self, problem: Problem, models: Models, rng: np.random.Generator) -> None:
        self._problem, self._space, self._models, self._rng = problem, problem.space, models, rng
        self._low, self._high = problem.space.low.astype(float), problem.space.high.astype(float)

    def best(self, first: Pool, starts: np.ndarray, allowed: float, caution: float) -> Pool:
        """The parts of the best design. The models' errors count against it, times `caution`."""
        pool, visited = first, []
        for passes_left in range(_PASSES, -1, -1):
            outlook = Outlook(self._problem, self._models, pool, allowed, caution)
            visited.append((_keys(outlook(pool.design[None]), _MET)[0], pool))
            if not passes_left:
                break
            found = np.vstack([pool.design, starts])
            # The first passes may leap. The later ones settle, as an outlook is less exact far from its design.
            found = (
                self._evolved(outlook, found) if passes_left > _SETTLING or self._space.integer.size else pool.design
            )
            design = self._problem.repair(self._space.snap(self._polished(outlook, found)))
            if (np.abs(design - pool.design) <= _STILL * (self._high - self._low)).all() and not visited[-1][0][0]:
                break
            pool = Pool(self._space, self._models, design, pool.scores, pool.weights)
        return min(visited, key=lambda pair: pair[0])[1]

    def _valid(self, x: np.ndarray) -> np.ndarray:
        return self._space.settle(self._space.snap_integers(np.clip(x, self._low, self._high)))

    def _evolved(self, outlook: Outlook, starts: np.ndarray) -> np.ndarray:
        """By differential evolution, from the starts and from points ever further around the first."""
        rng, n, width = self._rng, _POPULATION, self._high - self._low
        x = starts[0] + np.geomspace(0.01, 0.6, n)[:, None] * width * rng.standard_normal((n, len(width)))
        x[: len(starts[: n // 4])] = starts[: n // 4]
        keys = _keys(outlook(x := self._valid(x)))
        for _ in range(_GENERATIONS):
            leaders = np.array(sorted(range(n), key=keys.__getitem__)[: n // 5])
            a, b, size = rng.permutation(n), rng.permutation(n), rng.uniform(0.4, 0.9, (n, 1))
            moved = x + size * (x[rng.choice(leaders, n)] - x + x[a] - x[b])
            jumps = (self._space.box.integer != 0) & (rng.random(x.shape) < 0.15)  # or whole values would stick
            trials = self._valid(moved + jumps * rng.choice([-1, 1], x.shape))
            for row, key in enumerate(_keys(outlook(trials))):
                if key <= keys[row]:
                    x[row], keys[row] = trials[row], key
        return x[min(range(n), key=keys.__getitem__)]

    def _polished(self, outlook: Outlook, design: np.ndarray) -> np.ndarray:
        """Its continuous variables, by SLSQP."""
        from scipy.optimize import minimize

        space, width = self._space, self._high - self._low
        free = np.flatnonzero((width > 0) & (space.box.integer == 0) & space.active(design))
        known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def placed(u: np.ndarray) -> np.ndarray:
            x = np.tile(design, (len(u), 1))
            x[:, free] = np.minimum(self._low[free] + np.clip(u, 0, 1) * width[free], self._high[free])
            return x

        def at(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if u.tobytes() not in known:
                steps = np.where(u > 0.5, -_DIFFERENCE, _DIFFERENCE)
                values = outlook(placed(np.vstack([u, u + np.diag(steps)])))
                known[u.tobytes()] = values[0], np.ascontiguousarray(((values[1:] - values[0]) / steps[:, None]).T)
            return known[u.tobytes()]

        if not len(free):
            return design.copy()
        limits = {"type": "ineq", "fun": lambda u: -at(u)[0][1:] - 1e-7, "jac": lambda u: -at(u)[1][1:]}
        start, options = (design[free] - self._low[free]) / width[free], {"maxiter": _POLISHING_STEPS, "ftol": 1e-6}
        box = [(0, 1)] * len(free)
        minimize(
            lambda u: (at(u)[0][0], at(u)[1][0]),
            start,
            jac=True,
            method="SLSQP",
            bounds=box,
            constraints=limits,
            options=options,
        )
        keys = _keys(np.array([values for values, _ in known.values()]), _MET / 10)
        return placed(np.frombuffer(list(known)[keys.index(min(keys))])[None])[0]
