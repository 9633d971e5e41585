"""Descents in a trust region, on quadratic models of the objective and of each constraint.

The models are fitted to the nearest points that any island has evaluated, so most steps cost one evaluation, and as
they are as long as the region, rounded values do no harm. The region is an ellipsoid that slowly takes the shape of
the model's Hessian. A descent ends when the values no longer differ. The next starts from a new best point that
another island has found, from a hop off the best, or from a random point. Unordered variables stay fixed in a descent;
the best point is tried with each of their other values. So do structured and inactive variables, and those that
switch others on. Steps keep the linear equalities. Lengths are in the
coordinates of a `Chart`.

The models change as little as they can, as in Powell's NEWUOA (2006). The radius and the poisedness of the points
follow Conn, Scheinberg and Vicente, "Introduction to Derivative-Free Optimization" (2009), chapter 10.
"""

import math

import numpy as np

from ...kernels.ranking import fitness
from ...problem.linear import project
from ..base import AskTell, Context
from ..descents import starts
from ..descents.steps import secant_jacobian
from ..offers import MOST_MODELLED, Cost, Demands, Offer, Offers
from . import branches, limits, quadratics, stand_ins
from .bayes import Bayes
from .branches import can_move, held
from .chart import Chart
from .limits import Columns
from .quadratics import Quadratics
from .subproblem import Subproblem, merit

_FIRST_RADIUS, _LARGEST_RADIUS = 0.2, 0.5
_SUCCESS, _GREAT_SUCCESS = 0.1, 0.7  # a step's gain, over what its model promised
_EXPAND, _MOST_EXPANSION = 2.0, 3.0  # of the radius after a great success: over the step's length, and at most
_SHRINK, _GENTLE_SHRINK, _SHORTEST_STEP = 0.6, 0.7, 0.5  # after a failure; otherwise; as which a shorter step counts
_FULL_STEP = 0.9  # a step of more radii than this has reached the edge of the region
_NULL_STEPS = 0.4  # so many null steps for each variable shrink the radius as much as one failure does
_SMALL_RADIUS, _MOST_SLOWING = 0.05, 8.0  # below that radius it takes more of them in proportion, up to this factor
_MARGIN = 0.25  # steps keep inside a constraint by this share of its model's recent error
_FAR = 3.0  # radii: a better point beyond that begins a new descent
_OPENING = 4  # evaluations a variable, before which the best point says little of its surroundings
_NEAREST, _FARTHEST = 1e-3, 1e4  # radii, between which a point serves a model
_LEAST_POINTS, _USUAL_POINTS = 3, 6  # in a model, for each variable
_POISED = 0.003  # the least spread of the near points in any direction
_FIRST_ROUGHNESS, _ROUGHNESS_STEP, _ROUGHNESS_RANGE = 1e-3, 30.0, (1e-9, 100.0)  # of the values, as a model assumes it
_PENALTY = 10.0  # a constraint's weight, over the ratio of the objective's gradient to its own
_LONGER, _SHORTER, _PART = 3.0, 0.3, 0.4  # further steps of a batch: in radii, or as a part of a step inside the region
_RESHAPING, _MOST_CONDITION = 0.2, 1e7  # how fast the region takes the Hessian's shape, and how far
_POLLED = 10  # alternatives of unordered variables, at most, for each variable
_STALL_STEPS, _HOPELESS = 3, 0.1  # a descent ends if so many steps a variable gain that share of what it lags behind
_TIES = 3  # or if it is on a plateau, where so many points in a row give the same value
# Its appetite, which leaves evaluations to the islands that seek other basins:
_LAGGING, _POLISHING = 0.015, 0.04  # between descents, or behind the best; while its last steps stay within `_POLISH`
_POLISH, _LATE = 0.01, 0.7  # from this progress of the run on, polishing is worth as much as any step
_CONSTRAINED_POLISH = 3e-4  # takes the place of `_POLISH` under constraints, where short steps still gain in proportion
_VISITS, _VISIT_RADIUS = 2, 0.05  # Where a strategy sends it, it tries so many times the points of a linear model.
_NEW_STEP = 0.3  # While a step is out, another is made only if it differs by this share of its length.
_ROUNDING = 1e-12  # of a step's length
_MOST_POINTS = 160  # in a model, unless the dimension needs more
_RECENT = 3000  # evaluations among which those are looked for


class Trust(AskTell):
    """Quadratic models in a trust region: the fewest evaluations on smooth problems, also with rounded values.

    `population` is the points of one batch. Beyond the step itself, they prepare the next model.
    """

    name = "trust"
    default_islands = 1
    learns = elastic = structured = True

    values: np.ndarray  # of the objective and the constraints, at the descent's centre
    radius: float
    trail: list[float]  # the centre's fitness after each of the latest steps

    def offers(self, d: Demands) -> Offers:
        """It opens the run and polishes, and under constraints it gets most. It fills half of the workers."""
        if d.structured:
            if d.plain and d.numbers and any(Bayes().offers(d)):
                yield Offer(Cost.MODEL, floor=0.02, bonus=0.5, patience=1, rank=1, population=max(d.under_way // 2, 1))
        elif d.plain and d.dim <= MOST_MODELLED:
            standby, size = 2 if d.under_way == 1 else 4, max(d.under_way // 2, 1)
            yield Offer(Cost.MODEL, floor=0.02, bonus=0.5, patience=1, standby=standby, population=size)

    def default_population(self, dim: int) -> int:
        return 1

    def memory(self, population: int, dim: int) -> int:
        return 8 * dim * (30 * dim + 3 * _RECENT)

    def start(self, island: Context) -> None:
        self._free_up(island, True)
        self.record = math.inf  # the best that has been descended from, or to
        if island.nfev:  # a strategy has restarted it, so it is not to go straight back to the best
            self.record = float(fitness(island.evaluated[1]).min(initial=math.inf))
        self.descents, self.guest = 0, np.empty(0)  # a migrant that the next descent begins at
        self.visits = 0  # points still to try where a strategy has sent it, before it follows another island's best
        self.polled, self.polling = np.empty(0), False  # the unordered variables whose alternatives were tried last
        self.stage, self.keenness = "start", 1.0
        self.survey = branches.new_survey()
        self.path: list[np.ndarray] = []  # the descent's latest centres
        self.ties = 0  # points in a row that had just the centre's value
        self.awaited: int | None = 0  # the asks since that of the step which is to judge the radius, while it is out
        self.aim = self.origin = np.empty(0)  # that step's point, and the values at its centre
        self.revision, self.reach = 0, 0.0  # of the values that it holds; and the least radius of its next step

    def _revise(self, island: Context) -> None:
        """After the values have been corrected anew, it goes to the best point, and on from there with its models."""
        if self.revision == island.revision:
            return
        self.revision, self.reach, self.record, self.keenness = island.revision, island._revision_reach(), math.inf, 1.0
        x, scores, g = island.evaluated
        if self.stage != "start" and len(rows := np.flatnonzero((x == self.x).all(axis=1))):
            self.values = np.append(scores[rows[0], 1], g[rows[0]])[: len(self.values)]
            self.f, self.trail, self.path = float(fitness(scores[rows])[0]), [], []

    def _free_up(self, island: Context, active: np.ndarray | bool) -> None:
        self.free = np.flatnonzero((island.width > 0) & ~held(island) & active)
        self.width = island.width[self.free]

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        """An accepted migrant begins a descent, unless it is a new best, which is followed in any case."""
        seen = fitness(island.evaluated[1])
        restarted = self.stage == "start" and not self.descents and self.record <= f < math.inf
        if restarted or not (seen == f).any() or f > seen.min():
            self.guest, self.stage = x, "start"
            self.visits = _VISITS * (len(self.free) + 1) * island.by_strategy

    def appetite(self) -> float:
        return 10.0 if self.polling else 1.0 if self.visits else self.keenness

    def is_steady_state(self, island: Context) -> bool:
        """While a step is out, further points improve the models and may move the centre, but not the radius."""
        return self.stage == "step" and not self.polling

    def ask(self, island: Context) -> np.ndarray:
        return island.variation.valid(self._next_points(island))

    def _next_points(self, island: Context) -> np.ndarray:
        self.awaited = self.awaited + 1 if self.awaited is not None and self.is_steady_state(island) else None
        self._revise(island)
        others = self._alternatives(island)
        self.polling = len(others) > 0
        if self.polling:
            return others
        with np.errstate(all="ignore"):
            if not self.visits:
                self._follow(island)
            if self.reach and self.stage != "start":
                self.radius, self.reach = max(self.radius, self.reach), 0.0
            points = None if self.stage == "start" else self._propose(island)
        if points is None or not np.isfinite(points).all():
            if self.stage != "start":
                self._end(island)
            return self._starts(island)
        return points

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        self._revise(island)
        self.visits = max(self.visits - len(x), 0)
        if self.polling:  # a new best among them is followed like any other
            return
        values = np.column_stack([island.scores[:, 1], island.constraints])
        if self.stage != "step":  # Any earlier points are of a step that it has given up.
            x, f, values = (part[island.ages == 0] for part in (x, f, values))
        if self.stage == "start":
            if values[f.argmin(), 0] < math.inf and can_move(island, x[f.argmin()]):
                self._begin(island, x[f.argmin()], values[f.argmin()], float(f.min()), self.radius)
            return
        with np.errstate(all="ignore"):
            if not self._judge(island, x, values, f):
                return
        self.path = [*self.path[-len(self.free) - 1 :], self.x[self.free]]
        reach = _POLISH if len(self.values) == 1 else _CONSTRAINED_POLISH
        near = reach * (island.init_high - island.init_low)[self.free]
        creeping = len(self.path) > len(self.free) + 1 and (np.abs(self.path[0] - self.path[-1]) <= near).all()
        polishing = creeping and island.progress < _LATE
        # Values alone are compared, as a descent along a constraint is a little outside it for many of its steps.
        lagging = self.stage == "start" or self.values[0] > self.record
        if self.stage != "start" and branches.moves_on(self.survey, island, self.x, creeping, lagging):
            self._end(island)
        if branches.is_keen(self.survey, island, self.stage == "start"):
            self.keenness = 1.0
            return
        self.keenness = _LAGGING if lagging else _POLISHING if polishing else 1.0

    def _alternatives(self, island: Context) -> np.ndarray:
        """The best point with each other value of one unordered variable, once for each set of such values."""
        (x, scores, _), variation = island.evaluated, island.variation
        named = np.flatnonzero(held(island) & ~variation.structured)
        if not len(named) or len(x) < _OPENING * island.dim:
            return x[:0]
        best = x[fitness(scores).argmin()]
        options = {
            j: range(round(island.low[j]), round(island.high[j]) + 1) for j in named[variation.active(best)[named]]
        }
        changes = [(j, value) for j, values in options.items() for value in values if value != best[j]]
        if not changes or np.array_equal(best[named], self.polled):
            return x[:0]
        self.polled, (columns, values) = (
            best[named],
            island.rng.permutation(np.array(changes))[: _POLLED * island.dim].T,
        )
        points = np.tile(best, (len(values), 1))
        points[np.arange(len(values)), columns] = values
        return points

    def _starts(self, island: Context) -> np.ndarray:
        (x, scores, _), rng, n = island.evaluated, island.rng, island.wanted
        self.descents, self.radius = self.descents + 1, _VISIT_RADIUS if self.visits else _FIRST_RADIUS
        if self.guest.size:
            guest, self.guest = self.guest, np.empty(0)
            return guest[None]
        if (point := branches.next_start(self.survey, island)) is not None:
            self.radius = _FIRST_RADIUS if self.survey["is_away"] else _POLISH
            return point[None]
        if self.descents == 1:
            return starts.near_middle(island)
        points = island.sample(n)
        if len(x) > 1 and scores[top := fitness(scores).argmin(), 0] < scores[top, 1] == math.inf:
            return self._toward_feasible(island, int(top), points)
        if len(x) and rng.random() < starts.hop_chance(0, 1):  # it keeps no count, so either kind is as likely
            self.radius = starts.hop_length(rng.random())
            return starts.hops(island, x[fitness(scores).argmin()], self.radius, n)
        return points

    def _toward_feasible(self, island: Context, top: int, samples: np.ndarray) -> np.ndarray:
        """The best point has no value, and only its constraints show the way: step past where their model is met."""
        x, _, g = island.evaluated
        near = 0.8 * x[top] + 0.2 * samples
        rows = np.argsort((((x - x[top]) / (island.width + 1e-300)) ** 2).sum(axis=1), kind="stable")[: 3 * island.dim]
        slopes = secant_jacobian(x[rows] - x[top], g[rows] - g[top])
        limits, open_below = slopes @ x[top] - g[top] - 0.2 * np.maximum(g[top], 0), np.full(len(slopes), -math.inf)
        return np.array([project(p, slopes, open_below, limits, island.width, island.low, island.high) for p in near])

    def _begin(self, island: Context, x: np.ndarray, values: np.ndarray, f: float, radius: float) -> None:
        self._free_up(island, island.variation.active(x))
        n, spread = len(self.free), (island.init_high - island.init_low)[self.free] / self.width
        self.x, self.values, self.f, self.radius = island.variation.settled(x).copy(), values.copy(), f, radius
        self.shape = np.diag(np.maximum(spread, 1e-6))  # of the region; see `_frame`
        self.hessians = np.zeros((len(values), n, n))
        self.penalties, self.margins = np.zeros(len(values) - 1), np.zeros(len(values) - 1)
        self.roughness = np.full(len(values), _FIRST_ROUGHNESS)
        self.trail = []
        self.path, self.ties = [], 0
        self.failed, self.stage, self.awaited = True, "begun", None

    def _end(self, island: Context) -> None:
        branches.ended(self.survey, island, self.x)
        self.stage = "start"
        island.restart()

    def _follow(self, island: Context) -> None:
        """Move to the best point of all, if it is new."""
        x, scores, g = island.evaluated
        if not len(x):
            return
        f = fitness(scores)
        top = int(f.argmin())
        if f[top] >= self.record or scores[top, 1] == math.inf or not can_move(island, x[top]):
            return
        if self.survey["is_away"] and self.stage != "start" and self._is_in_another_branch(island, x[top]):
            return
        self.guest, self.survey["is_away"] = np.empty(0), False
        self.record, values = float(f[top]), np.append(scores[top, 1], g[top])
        if self.stage == "start" or len(values) != len(self.values):
            self._begin(island, x[top], values, self.record, _FIRST_RADIUS)
            if len(x) < _OPENING * island.dim:
                return
        elif self.penalties.any() and self._merit(values) >= self._merit(self.values):
            return
        elif np.linalg.norm(self._steps(island, x[top])) > _FAR or self._is_in_another_branch(island, x[top]):
            self._begin(island, x[top], values, self.record, _FIRST_RADIUS)
        else:
            self.x, self.values, self.f = x[top].copy(), values, self.record
            return
        # The radius reaches as far as the nearest points, among which finite differences do not count.
        lengths = np.linalg.norm(self._steps(island, x[-_RECENT:]), axis=1)
        changed = (x[-_RECENT:] != self.x).sum(axis=1)  # the best may be one of them, and then differs in two variables
        differences = (changed <= 2) & (changed < len(self.free)) & (lengths < _NEAREST)
        lengths = np.sort(np.append(0.0, lengths[~differences]))
        self.radius *= min(max(lengths[min(len(self.free), len(lengths) - 1)], 1e-6), 1.0) or 1.0

    def _is_in_another_branch(self, island: Context, x: np.ndarray) -> bool:
        return not np.array_equal(island.variation.active(x), island.variation.active(self.x))

    def _chart(self, island: Context) -> Chart:
        return Chart(island, self.free, len(self.values) > 1)

    def _frame(self, chart: Chart) -> np.ndarray:
        """The region's axes, as columns."""
        return self.radius * chart.reach(self.x)[:, None] * self.shape

    def _steps(self, island: Context, x: np.ndarray) -> np.ndarray:
        """From the centre to each point, in radii."""
        return (chart := self._chart(island)).moves(self.x, x) @ np.linalg.inv(self._frame(chart)).T

    def _points(self, island: Context, steps: np.ndarray) -> np.ndarray:
        x = (chart := self._chart(island)).points(self.x, steps @ self._frame(chart).T)
        for bound in island.low, island.high:  # a step that ends there may miss it by rounding
            x = np.where(np.abs(x - bound) < _ROUNDING * np.abs(x - self.x), bound, x)
        return x

    def _merit(self, values: np.ndarray) -> np.ndarray:
        return merit(values, self.penalties)

    def _neighbours(self, island: Context) -> tuple[np.ndarray, Columns]:
        """The steps to the points that the models are fitted to, nearest first, and how their values differ."""
        (x, scores, g), n = island.local_data(_RECENT), len(self.free)
        changes = np.column_stack([scores[:, 1], g])[:, : len(self.values)] - self.values
        steps = self._steps(island, x)
        lengths = np.sqrt((steps * steps).sum(axis=1))
        usable = (np.abs(changes) < 1e100).all(axis=1) & (lengths > _NEAREST) & (lengths < _FARTHEST)
        usable &= ~stand_ins.rows(scores[:, 1:])
        rows = np.flatnonzero(usable & (x == self.x)[:, held(island)].all(axis=1))
        most = max(min(_USUAL_POINTS * n, _MOST_POINTS), _LEAST_POINTS * n)
        rows = rows[np.argsort(lengths[rows], kind="stable")[:most]]
        if len(self.values) > 1:
            shift = len(island.evaluated[0]) - len(x)
            here = island.entries_of(np.flatnonzero((x == self.x).all(axis=1))[-1:] + shift)
            others = island.entries_of(rows + shift)
            # Known points come without entries, and are left out once there are enough others.
            if any(here) and (kept := np.flatnonzero(list(map(bool, others)))).size >= max(min(len(rows), 2 * n), 1):
                rows, others = rows[kept], list(filter(None, others))
                return steps[rows], limits.columns(self.values, changes[rows], here[0], others, n)
        return steps[rows], Columns(np.arange(len(self.values)), self.values, changes[rows])

    def _tangents(self, island: Context, frame: np.ndarray) -> np.ndarray:
        """Orthonormal columns that span the steps which keep the linear equalities."""
        from scipy.linalg import null_space

        normals = island.normals(self.x)[:, self.free] * self.width @ frame
        if not len(normals):
            return np.eye(len(frame))
        return null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    def _gaps(self, steps: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """The directions in which the near points say too little of the slope, the worst first."""
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        weighted = steps @ tangents / np.maximum(lengths, 1.0) * np.minimum(2.0 / lengths, 1.0) ** 2
        spread, axes = np.linalg.eigh(weighted.T @ weighted)
        return axes.T[spread < _POISED] @ tangents.T

    def _propose(self, island: Context) -> np.ndarray | None:
        n, frame = len(self.free), self._frame(chart := self._chart(island))
        room = chart.moves(self.x, np.array([island.low, island.high]))
        grid = island.spacing(self.x)[self.free] / self.width
        steps, columns = self._neighbours(island)
        if not (tangents := self._tangents(island, frame)).size:
            return None
        gaps = self._gaps(steps, tangents) if self.failed else np.empty((0, n))
        if self.stage == "begun" and len(gaps) > tangents.shape[1] / 2:
            self.stage = "spread"
            return self._points(island, np.diag(np.where(room[1] < -room[0], -1.0, 1.0)))
        if not len(steps) or not columns.changes[: 2 * n].any():
            return None
        other = self.roughness * _ROUGHNESS_STEP ** (island.iteration % 2 * 2 - 1)  # rougher and smoother in turn
        tried = np.vstack([self.roughness, np.clip(other, *_ROUGHNESS_RANGE)])
        owners, firsts = columns.owners, columns.firsts
        # Which entries are modelled changes from step to step, so no Hessian is kept for them.
        hessians = (frame.T @ self.hessians @ frame)[owners] * (np.bincount(owners) == 1)[owners, None, None]
        try:
            models, roughness = quadratics.fit(steps, columns.changes, columns.values, hessians, tried[:, owners])
        except np.linalg.LinAlgError:
            return None
        if not all(np.isfinite(part).all() for part in models):
            return None
        inverse = np.linalg.inv(frame)
        self.hessians, self.roughness = inverse.T @ models.hessians[firsts] @ inverse, roughness[firsts]
        steepness = np.linalg.norm(models.gradients[firsts], axis=1)
        penalties = np.nan_to_num(_PENALTY * (steepness[0] or 1.0) / steepness[1:], posinf=0.0)
        # A broken constraint keeps its weight. Where it steepens outside, each step out would otherwise cost less.
        self.penalties = np.maximum(penalties, self.penalties * (self.values[1:] > 0))
        subproblem = Subproblem(models, columns, self.penalties, self.margins, frame, tangents, room, grid)
        step = subproblem.step(1.0, island.rng)
        length, leads = float(np.linalg.norm(step)), self.awaited is None
        if leads:
            self.length, self.expected, self.poised = length, columns.worst(models(step)), not len(gaps)
            self.awaited, self.aim, self.origin = 0, self._points(island, step[None])[0], self.values.copy()
        gaps = gaps * np.where(gaps @ models.gradients[0] > 0, -1.0, 1.0)[:, None]
        outside = (np.clip(gaps @ frame.T, *room) != gaps @ frame.T).any(axis=1)
        gaps[outside] *= -1
        if len(gaps) and island.wanted == 1 and leads:
            self.stage = "spread"
            return self._points(island, gaps[:1])
        batch = [step] if leads or np.linalg.norm(step - self._steps(island, self.aim)) > _NEW_STEP * length else []
        if island.wanted > len(batch):
            radii = [_LONGER, _SHORTER] if length > _FULL_STEP else [_PART * length + 1e-9]
            batch += [subproblem.step(radius, island.rng) for radius in radii[: (island.wanted - 1) // 3]]
            rest = island.wanted - len(batch)
            turned = np.linalg.qr(island.rng.standard_normal((n, n)))[0]
            around = np.vstack([gaps, turned, -turned, island.rng.standard_normal((rest, n)) / math.sqrt(n)])[:rest]
            batch += list(step + around * 0.5 * max(length, _SHORTER))
        self.stage, points = "step", self._points(island, np.array(batch))
        if leads:
            self._reshape(models)
        return points

    def _reshape(self, models: Quadratics) -> None:
        curvatures, axes = np.linalg.eigh(models.hessians[0])
        sizes = np.log(np.abs(curvatures) + 0.3 * np.linalg.norm(models.gradients[0]) + 1e-300)
        rate = _RESHAPING / len(self.free)
        shape = self.shape @ (axes * np.exp(-rate * np.clip(sizes - sizes.mean(), -2, 2))) @ axes.T
        if np.linalg.cond(shape) < _MOST_CONDITION:
            self.shape = shape

    def _judge(self, island: Context, x: np.ndarray, values: np.ndarray, f: np.ndarray) -> bool:
        """Returns False if the step has yet to come."""
        if values.shape[1] != len(self.values):  # every point failed, so no g came back
            values = np.full((len(x), len(self.values)), math.inf)
        merits = np.nan_to_num(self._merit(values), nan=math.inf, posinf=math.inf)
        before = float(self._merit(self.values))
        if len(self.values) > 1 and not self.penalties.any():
            merits, before = f, self.f
        top = int(merits.argmin())
        awaited = np.flatnonzero((island.ages == self.awaited) & (island.places == 0)) if self.stage == "step" else ()
        for row in awaited:
            moved = len(self.origin) == len(self.values) and not np.array_equal(self.origin, self.values)
            start = float(self._merit(self.origin)) if moved else before
            self._resize(start, values[row], float(merits[row]), len(x) * (1 + int(island.ages[row])))
            self.awaited = None
        if self.stage != "step":
            self.failed = not np.isfinite(merits).all()
            self.radius *= _GENTLE_SHRINK if self.failed else 1.0
        if merits[top] < before:
            self.x, self.values, self.f = island.variation.settled(x[top]).copy(), values[top].copy(), float(f[top])
        self.record = min(self.record, float(f.min()))
        if self.stage == "step" and not len(awaited):
            return False
        window = _STALL_STEPS * (len(self.free) + 2) // min(island.wanted, 4)
        self.trail = [*self.trail[-window:], self.f]
        progress, behind = self.trail[0] - self.f, self.f - self.record if self.f < 1e250 else 0.0
        stalled = len(self.trail) > window and abs(progress) <= max(_HOPELESS * behind, 1e-12 * abs(self.f))
        self.ties = (self.ties + len(f)) * bool((f == self.f).all() and self.trail[-2:-1] == [self.f])
        if stalled or self.ties >= _TIES or self.radius * np.abs(self.shape).max() < 1e3 * island.resolution:
            self._end(island)
        return True

    def _resize(self, before: float, values: np.ndarray, reached: float, points: int) -> None:
        """By how the step's `values`, of merit `reached`, compare with its models. So many `points` came with it."""
        promised = before - self._merit(self.expected)
        ratio = (before - reached) / promised if promised > 0 else -1.0
        errors = np.nan_to_num(np.abs(values - self.expected)[1:], posinf=0.0)
        # The next step keeps inside each constraint by a share of its model's recent error.
        self.margins = _MARGIN * np.minimum(errors, 0.3 * self.margins + 0.5 * errors)
        self.failed = not ratio > _SUCCESS
        if ratio > _GREAT_SUCCESS:
            self.radius *= min(max(_EXPAND * self.length, _GENTLE_SHRINK), _MOST_EXPANSION)
        elif not self.failed:
            self.radius *= max(min(self.length, 1.0), _GENTLE_SHRINK)
        elif self.poised or reached == math.inf:
            shrink = _SHRINK * max(min(self.length, 1.0), _SHORTEST_STEP)
            as_modelled = before - self._merit(np.append(values[0], self.expected[1:]))
            null_step = reached < math.inf and as_modelled > _SUCCESS * promised > 0
            self.radius *= shrink ** min(points / self._null_steps(), 1.0) if null_step else shrink
        self.radius = min(self.radius, _LARGEST_RADIUS)

    def _null_steps(self) -> float:
        """How many evaluations of null steps shrink the radius as much as one failure does.

        A null step gains what the objective's model promised, and fails by a constraint alone. At a kink, as where
        another member's stress becomes the worst, that happens at any radius, and only more points help. Smooth
        constraints hardly ever fail a full step in a small region, so that is taken for a kink.
        """
        kink = np.clip(_SMALL_RADIUS / self.radius, 1.0, _MOST_SLOWING) if self.length > _FULL_STEP else 1.0
        return _NULL_STEPS * len(self.free) * float(kink)
