"""An island whose algorithm is a NumPy ask/tell class."""

import copy
import reprlib

import numpy as np

from ..algorithms.base import AskTell, Context
from ..algorithms.variation import Variation
from ..backends import Backend
from ..kernels import asktell
from ..kernels.layout import BY_STRATEGY, COUNTED, FORCED, PENDING
from ..kernels.ranking import fitness
from ..support import plain
from ..support.errors import GenomeError, PluginError
from ..trials.evaluations import Details
from .group import Group
from .plan import Plan
from .snapshots import AskTellState, Snapshot

_ASKING, _WAITING = range(2)  # the island's phases
_START, _ASK, _TELL, _ARRIVE, _SURVIVORS = *range(4), 2**32  # the calls, each with random numbers of its own


def _of_one_ask(n: int) -> np.ndarray:
    origins = np.zeros((n, 2), int)
    origins[:, 1] = np.arange(n)
    return origins


class AskTellGroup(Group):
    """One island. Strategies see the best `population` points since the algorithm's last restart."""

    def __init__(self, plan: Plan, islands: list[int], backend: Backend) -> None:
        super().__init__(plan, islands, backend)
        core, self._own = self.arrays.core, self.counters[0]
        assert isinstance(self.algorithm, AskTell)
        self.searcher = copy.deepcopy(self.algorithm)
        self.context = Context(islands[0], self.space.box.array, self._own.array, core.level[0], core.start_box[0])
        self.context.repairs, self.context.objectives = self.repairs, plan.problem.objectives
        self.context.unordered = self.space.unordered if plan.pipelined else self.context.unordered
        self.context.variation = Variation(self.space)
        self.context.differentiable = bool(plan.problem.jac)
        self.context.equality_tol, self.context.noisy = plan.problem.equality_tol, plan.noisy
        self.context._repair = lambda x: plan.problem.repair(self.space.snap(x.copy()), self._curved)
        self.context._normals = plan.problem.polytope.normals if plan.problem.polytope else None
        self.context._snap = self.space.snap_integers
        self._bits = np.random.Philox(key=int(self._own.key) % 2**64)
        self._bits_state = self._bits.state
        self.context.rng = np.random.Generator(self._bits)
        self._collect = self._entry(asktell.collect, core, 0)
        self._open_iteration = self._entry(asktell.open_iteration, core)
        self._batch = 0
        self._origins: np.ndarray | None = None  # See `AskTellState`.
        self._may_be_steady = self.algorithm.may_be_steady
        self._constraints: dict[int, list[float]] = {}
        self._vectors: dict[int, list[np.ndarray | None]] = {}
        self._call("start", _START)

    def _call(self, method: str, stream: int, *arguments: object) -> object:
        # Until a value has come no iteration is counted, so the age of the oldest trial tells the asks apart.
        oldest = 0 if self._origins is None else int(self._origins[:, 0].max())
        self._bits_state["state"]["counter"][:] = (0, stream, self._own.iteration, self._own.started + 2 * oldest)
        self._bits.state = self._bits_state
        try:
            return getattr(self.searcher, method)(self.context, *arguments)
        except GenomeError:  # The algorithm is not to blame, and is asked again once that function has been mended.
            raise
        except (Exception, SystemExit) as error:
            raise PluginError(f"algorithm {self.algorithm.label}: {method} raised {error!r}") from error

    @property
    def appetite(self) -> float:
        return min(max(float(self.searcher.appetite()), 1e-3), 1e3)

    def is_steady_state(self, out: int) -> bool:
        own, self.context.out = self._own, out
        if not self._may_be_steady or own.restart >= FORCED or own.iteration + own.started >= own.until:
            return False
        violation, value = self.arrays.core.best_score[0, :2]
        if violation == 0 and value <= self._levels.target[0]:  # It has ended, and only waits for its last values.
            return False
        try:
            return bool(self.searcher.is_steady_state(self.context))
        except (Exception, SystemExit) as error:
            raise PluginError(f"algorithm {self.algorithm.label}: is_steady_state(island) raised {error!r}") from error

    def ask_ahead(self) -> dict[int, int]:
        """Tell the algorithm the values that have come, and ask it again. Returns the new rows of the trials out."""
        core, own = self.arrays.core, self._own
        self._collect(core, self._batch)
        came, out = (np.flatnonzero((core.flag[0, : self._batch] == COUNTED) == which) for which in (True, False))
        origins = _of_one_ask(self._batch) if self._origins is None else self._origins
        waiting, own.tallied = core.trial[0, out], len(came)
        if len(came):
            self._keep_rows(came, origins[came])
            self._collect(core, self._batch)
            self._tell()
            own.iteration, own.started = own.iteration + own.started, 1
        goes_on = not own.started or self._open_iteration(core)
        self._origins = origins[out] + (int(goes_on), 0)
        new = self._asked(len(out)) if goes_on else waiting[:0]
        self._open_batch(np.vstack([new, waiting]), np.vstack([_of_one_ask(len(new)), self._origins]))
        return {row: len(new) + i for i, row in enumerate(out.tolist())}

    def _keep_rows(self, rows: np.ndarray, origins: np.ndarray) -> None:
        """Make these scored rows the whole batch."""
        core, places = self.arrays.core, {row: i for i, row in enumerate(rows.tolist())}
        for array in core.trial, core.trial_score, core.flag:
            array[0, : len(rows)] = array[0, rows]
        self._constraints = {places[row]: g for row, g in self._constraints.items()}
        self._vectors = {places[row]: vectors for row, vectors in self._vectors.items()}
        self._batch, self._origins = len(rows), origins

    def step(self, allowance: int) -> None:
        own = self._own
        while True:
            if own.phase == _ASKING:
                if not self.may_ask or (own.started and not self._open_iteration(self.arrays.core)):
                    return
                self._open_batch(self._asked(0))
            if forced := own.restart == FORCED:  # a strategy's restart came while a batch was out, and waits for it
                own.restart = 0
            if complete := self._collect(self.arrays.core, self._batch):
                if own.restart <= FORCED:  # telling would change the rows, where migrants wait for the restart
                    self._tell()
                own.iteration, own.started, own.phase = own.iteration + own.started, 1, _ASKING
                self._origins = None
            if forced:
                own.restart = FORCED
            if not complete:
                return

    def _restart(self) -> None:
        """Begin anew, as a strategy has asked. The migrants that came with that are all that the island keeps."""
        own = self._own
        if migrants := int(own.restart) - FORCED:
            own.size, own.restart, own.restarts = migrants, 0, own.restarts + 1
            self.context._begin_search(seeded=True)
        self._call("start", _START)
        if not migrants:
            self.context.restart()

    def _asked(self, out: int) -> np.ndarray:
        core, self.context.out = self.arrays.core, out
        if self._own.restart >= FORCED:
            self._restart()
        if np.count_nonzero(core.arrived):
            rows = core.arrived[0].nonzero()[0]
            by_strategy = core.arrived[0, rows] == BY_STRATEGY
            core.arrived[:] = 0
            values = self._values(core.score[0, rows])
            for i in np.argsort(-fitness(core.score[0, rows]), kind="stable"):  # the best comes last
                value = values[i] if values.ndim > 1 else float(values[i])
                self.context.by_strategy = bool(by_strategy[i])
                self._call("arrive", _ARRIVE + int(rows[i]), core.x[0, rows[i]].astype(float), value)
        if self.context.objectives > 1:
            self._show_held()
        x = self._points(self._call("ask", _ASK))
        return np.minimum(np.maximum(x, self.space.low, out=x), self.space.high, out=x)

    def _open_batch(self, x: np.ndarray, origins: np.ndarray | None = None) -> None:
        self.arrays.reserve(len(x))
        core = self.arrays.core
        core.trial[0, : len(x)] = x
        self._batch, self._origins, self._constraints, self._vectors = len(x), origins, {}, {}
        core.flag[:] = PENDING
        self._own.phase = _WAITING

    def _values(self, scores: np.ndarray) -> np.ndarray:
        m = self.context.objectives
        return fitness(scores) if m == 1 else np.column_stack([fitness(scores, 1 + i) for i in range(m)])

    def _show_held(self) -> None:
        core, size = self.arrays.core, self._own.size
        self.context.held = core.x[0, :size].astype(float), core.score[0, :size].copy()

    def _keep_survivors(self) -> None:
        core, size = self.arrays.core, self._own.size
        x = np.concatenate([core.x[0, :size], core.trial[0, : self._batch]])
        scores = np.concatenate([core.score[0, :size], self.context.scores])
        rows = np.asarray(self._call("survivors", _SURVIVORS, scores.copy()))[: core.x.shape[1]]
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or not (len(rows) and 0 <= rows.min() <= rows.max() < len(x)):
            raise PluginError(f"algorithm {self.algorithm.label}: survivors must return row numbers below {len(x)}")
        core.x[0, : len(rows)], core.score[0, : len(rows)], self._own.size = x[rows], scores[rows], len(rows)
        self._show_held()

    def _points(self, asked: object) -> np.ndarray:
        try:
            x = np.array(asked, float, ndmin=2)
        except (TypeError, ValueError):
            x = np.empty(0)
        if x.ndim != 2 or x.shape[1] != self.space.dim or not len(x) or np.count_nonzero(np.isnan(x)):
            raise PluginError(
                f"algorithm {self.algorithm.label}: ask must return an array of shape (n, {self.space.dim}) "
                f"without NaN, but it returned {reprlib.repr(asked)}"
            )
        if name := self.space.invalid(x):
            raise PluginError(
                f"algorithm {self.algorithm.label}: ask returned a point at which {name} is not valid; "
                "make points with island.sample, island.mutated and island.crossed"
            )
        return x

    def _tell(self) -> None:
        context, core = self.context, self.arrays.core
        context.scores = core.trial_score[0, : self._batch].copy()
        context.ages, context.places = (_of_one_ask(self._batch) if self._origins is None else self._origins.copy()).T
        width = max(map(len, self._constraints.values()), default=0)
        context.constraints = np.full((self._batch, width), np.inf)
        for row, g in self._constraints.items():
            context.constraints[row, : len(g)] = g
        context.slopes = [None] * self._batch
        for row, (_, slopes) in self._vectors.items():
            context.slopes[row] = slopes
        if self.plan.problem.residuals:
            found = {row: residuals for row, (residuals, _) in self._vectors.items() if residuals is not None}
            context.residuals = np.full((self._batch, max(map(len, found.values()), default=0)), np.nan)
            for row, residuals in found.items():
                context.residuals[row, : len(residuals)] = residuals
        if context.objectives > 1:
            self._keep_survivors()
        self._call("tell", _TELL, core.trial[0, : self._batch].astype(float), self._values(context.scores))

    def score_trials(self, k: int, rows: np.ndarray, scores: np.ndarray, details: list[Details | None] | None) -> None:
        super().score_trials(k, rows, scores, details)
        for row, found in zip(rows.tolist(), details, strict=True) if details else ():
            if found and found.g:
                self._constraints[row] = list(found.g)
            if found and (found.residuals is not None or found.jacobian is not None):
                self._vectors[row] = [found.residuals, found.jacobian]

    def snapshot(self, k: int) -> Snapshot:
        settings, attributes = vars(self.algorithm), {}
        for name, value in vars(self.searcher).items():
            try:
                attributes[name] = plain.copy(value)
            except TypeError as error:
                if name not in settings:  # what the constructor set, a function say, is set again on loading
                    raise PluginError(f"algorithm {self.algorithm.label}: its state `{name}` {error}") from None
        snapshot = super().snapshot(k)
        snapshot.ask_tell = AskTellState(
            attributes, self._batch, plain.copy(self._constraints), plain.copy(self._vectors), self._origins
        )
        return snapshot

    def restore(self, k: int, snapshot: Snapshot) -> None:
        assert snapshot.ask_tell
        self.arrays.reserve(len(snapshot.arrays["trial"]))
        super().restore(k, snapshot)
        for name, value in snapshot.ask_tell.attributes.items():
            setattr(self.searcher, name, plain.copy(value))
        self._batch, self._constraints = snapshot.ask_tell.batch, plain.copy(snapshot.ask_tell.constraints)
        self._vectors, self._origins = plain.copy(snapshot.ask_tell.vectors or {}), snapshot.ask_tell.origins
