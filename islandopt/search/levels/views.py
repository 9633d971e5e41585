"""What the islands of each level see of the evaluations that have been received.

The finest level sees its own as they are. A coarse one sees its own as the finest level would probably give them.
"""

import math
from dataclasses import replace

import numpy as np

from ...kernels.layout import VALUE, VIOLATION
from ...kernels.records import read_only
from ...trials.evaluations import Details, residual_count
from ...trials.ledger import Value
from ..window import Window
from .correction import Correction

Data = tuple[np.ndarray, np.ndarray, np.ndarray]  # points, scores and g values

_MOST_PAIRS = 80  # the latest
_BLOCK = 64  # Rows are corrected in fixed blocks, so that the rounding does not depend on when a run was resumed.
# A constraint is tightened by so many times its correction's error: once a fine point is feasible, and until then.
_MARGIN, _FIRST_MARGIN = 0.5, 1.5


class View:
    """That of the finest level. Rows are only ever added at the end."""

    revision = 0  # It changes whenever earlier rows do.

    def __init__(self, window: Window) -> None:
        self.window, self.space = window, window.plan.problem.space
        self.rows: list[int] = []  # in the ledger's training data
        self.numbers: list[int] = []  # in the window
        self.places: dict[int, int] = {}  # of each number

    def add(self, row: int, number: int) -> None:
        self.places[number] = len(self.rows)
        self.rows.append(row)
        self.numbers.append(number)

    def measured(self) -> Data:
        x, scores, g = (read_only(part[self.rows]) for part in self.window.training_data())
        return x, scores, g

    def data(self) -> Data:
        return self.measured()

    def details(self, places: np.ndarray) -> list[Details | None]:
        return self.window.ledger.details_of(np.array([self.rows[place] for place in places], int))

    def value(self, place: int) -> Value:
        return Value(self.data()[1][place].copy(), self.details(np.array([place]))[0])


class CoarseView(View):
    def __init__(self, window: Window, depth: int, fine: View) -> None:
        super().__init__(window)
        self._depth, self._fine, self._objectives = depth, fine, window.plan.problem.objectives
        self._widths = np.where(self.space.high > self.space.low, self.space.high - self.space.low, 1).astype(float)
        self.pairs: list[tuple[int, int]] = []  # the places here and in the fine view, of points that both have
        self.margins = np.empty(0)  # that have been added to the g values
        self._correction: Correction | None = None
        self._blocks: list[np.ndarray] = []
        self._shape, self._data = (0, 0), self.measured()

    def update(self) -> None:
        """After rows have been added to either view."""
        (x, scores, g), (fine_x, fine_scores, _) = self.measured(), self._fine.data()
        twins = (self.places.get(self.window.number_of(point, self._depth), -1) for point in fine_x)  # type: ignore[arg-type]
        self.pairs = [(place, fine) for fine, place in enumerate(twins) if place >= 0]
        usable = [(c, f) for c, f in self.pairs if max(scores[c, VALUE], fine_scores[f, VALUE]) < math.inf]
        usable = usable if len(usable) > 1 else []  # One pair, far from the optimum, would do more harm than good.
        feasible = bool((fine_scores[:, VIOLATION] == 0).any())
        revision, shape = len(usable) + (feasible and bool(usable)), (g.shape[1], self.window.residuals)
        if self._correction is None or (revision, shape) != (self.revision, self._shape):
            self.revision, self._shape, self._blocks = revision, shape, []
            own, fine = np.array(usable[-_MOST_PAIRS:], int).reshape(-1, 2).T
            pairs = self._outputs(self, own), self._outputs(self._fine, fine)
            self._correction = Correction(x[own] / self._widths, *pairs, self.space.unordered)
            errors = self._correction.errors[self._objectives :][: g.shape[1]]
            self.margins = errors * (_MARGIN if feasible else _FIRST_MARGIN) * self._is_inequality(own, g.shape[1])
        del self._blocks[len(self._data[0]) // _BLOCK :]
        for first in range(_BLOCK * len(self._blocks), len(x), _BLOCK):
            places = np.arange(first, min(first + _BLOCK, len(x)))
            self._blocks.append(self._correction(x[places] / self._widths, self._outputs(self, places)))
        self._data = self._corrected(x, scores, g) if len(x) else (x, scores, g)

    def _is_inequality(self, places: np.ndarray, count: int) -> np.ndarray:
        """An outcome's equalities are its last g values, two each. Those of `constraints=` need no correction."""
        details = next(filter(None, View.details(self, places)), Details())
        declared = tuple(constraint.name for constraint in self.window.plan.problem.constraints)
        return np.arange(count) < len(details.g) - 2 * sum(not n.startswith(declared) for n in details.equalities)

    def _outputs(self, view: View, places: np.ndarray) -> np.ndarray:
        """As they were measured: the values, the g values, and a fit's residuals."""
        _, scores, g = view.measured()
        residuals = np.full((len(places), self._shape[1]), math.nan)
        for row, details in zip(residuals, View.details(view, places), strict=True):
            if details and residual_count(details) == len(row) > 0:
                row[:] = details.residuals
        outputs = np.hstack([scores[places, VALUE:], g[places], residuals])
        return np.where(np.isfinite(outputs), outputs, math.nan)

    def _corrected(self, x: np.ndarray, scores: np.ndarray, g: np.ndarray) -> Data:
        values, new_g, self._residuals = np.hsplit(np.vstack(self._blocks), np.cumsum([self._objectives, g.shape[1]]))
        new_g = np.where(np.isnan(new_g), g, new_g + self.margins)
        if self._residuals.size:  # A known point may have come without its residuals.
            squares = np.square(self._residuals).sum(axis=1, keepdims=True)
            values = np.where(np.isnan(squares), values, squares)
        violation = np.where(np.isfinite(new_g), np.maximum(new_g, 0), 0).sum(axis=1)
        valued = scores[:, VALUE : VALUE + 1] < math.inf
        return x, read_only(np.where(valued, np.column_stack([violation, values]), scores)), read_only(new_g)

    def data(self) -> Data:
        return self._data

    def details(self, places: np.ndarray) -> list[Details | None]:
        return list(map(self._corrected_details, places, super().details(places)))

    def _corrected_details(self, place: int, details: Details | None) -> Details | None:
        if details is None or details.error:
            return details
        g = self._data[2][place, : len(details.g)].tolist()
        entries = {j: (length, each + g[j] - details.g[j]) for j, (length, each) in details.entries.items()}
        residuals = None if details.residuals is None else self._residuals[place]
        return replace(details, g=g, entries=entries, residuals=residuals, jacobian=None)
