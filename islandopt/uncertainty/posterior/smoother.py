"""The campaign for a posterior of many parameters: an iterative ensemble smoother, after Chen and Oliver (2013).

Each member fits its own noisy copy of the data, and is drawn toward its own point of the prior. All use one Jacobian,
which is regressed on the ensemble. That is exact for a linear model and more members than parameters, and otherwise
approximate. The last ensemble is the sample, so its predictions are real evaluations.
"""

import math
from typing import NamedTuple

import numpy as np

from ...problem.problem import Problem
from ...trials.purposes import ENSEMBLE
from ..campaign import Campaign, Findings, Record, Wish
from . import tables
from .data import PRIOR_VARIANCE, Box, Data

_ROUNDS, _FEWEST_ROUNDS = 8, 4  # The ensemble is larger than the number of parameters, if so few rounds allow that.
_SPARE, _MOST_MEMBERS, _FEWEST_MEMBERS = 1.4, 2000, 40  # times the parameters
_COOLING = 0.01  # A round aims at no less than this share of the members' present misfit, as a longer step would miss.
_AROUND_BEST = 0.2  # the size of the first ensemble against the prior's, if a good point is known
_LINEAR = 0.03  # The last step's squared error may be this share of what the members differ by.
_MOST_FAILED, _MOST_PINNED = 0.1, 0.5  # shares of the members
_MEMBER, _BANDS = range(2)  # streams of random numbers


class Step(NamedTuple):
    u: np.ndarray  # a row a member
    jacobian: np.ndarray  # a row a parameter
    is_tempered: bool  # It has aimed at more noise than there is.
    pinned: float  # the largest share of the members that has crossed one parameter's bounds


class Smoother(Campaign):
    def __init__(self, absolute: bool, has_known: bool, problem: Problem, seed: int, workers: int, starts: int) -> None:
        super().__init__(problem, seed, workers, starts)
        self._absolute, self._has_start, self._box = absolute, has_known or starts > 0, Box(problem)

    def opening(self, budget: int) -> int:
        return max(self.starts, 1)

    def _members(self, budget: int) -> int:
        spanning = min(_SPARE * self._box.dim + 10, budget / _FEWEST_ROUNDS)
        rounds = max(int(budget / min(max(budget / _ROUNDS, spanning, 2), _MOST_MEMBERS)), 1)
        return max(budget // rounds, 1)

    def _own(self, members: int, residuals: int) -> tuple[np.ndarray, np.ndarray]:
        """Each member's point of the prior, and the noise of its copy of the data."""
        streams = [self.rng(_MEMBER, member) for member in range(members)]
        prior = np.array([rng.random(self._box.dim) for rng in streams])
        return prior, np.array([rng.standard_normal(residuals) for rng in streams]).reshape(members, residuals)

    def _ensemble(self, data: Data, before: float) -> np.ndarray:
        """The rows of the latest one before that round, if it has values. A round that was cut short does not count."""
        record = data.record
        rows = np.flatnonzero((record.purpose == ENSEMBLE) & (record.round < before) & data.whole)
        numbers, counts = np.unique(record.round[rows], return_counts=True)
        whole = numbers[counts >= max(counts.max(initial=0) / 2, 2)]
        return rows[record.round[rows] == whole[-1]] if len(whole) else rows[:0]

    def next_round(self, record: Record, left: int, budget: int) -> list[Wish]:
        data, members = Data(record, self._box, self._absolute), self._members(budget - self.opening(budget))
        members = left if left < 1.5 * members else members
        if len(rows := self._ensemble(data, math.inf)):
            u = self._step(data, rows, members).u
        else:
            u = (
                self._own(members, 0)[0]
                if not record.rows(ENSEMBLE).size
                else self.rng(_BANDS, len(record)).random((members, self._box.dim))
            )
            if self._has_start and record.valued.any():
                u = _reflected(data.u[data.misfit.argmin()] + _AROUND_BEST * (u - 0.5))
        return [Wish(x, ENSEMBLE, member) for member, x in enumerate(self._box.trials(u))]

    def _step(self, data: Data, rows: np.ndarray, members: int) -> Step:
        u, residuals, count = data.u[rows], data.residuals[rows], data.noise.count
        jacobian = np.linalg.lstsq(u - u.mean(axis=0), residuals - residuals.mean(axis=0), rcond=1e-9)[0]
        # A member that is new, or has failed, goes on from the middle of the others.
        at, found = np.tile(u.mean(axis=0), (members, 1)), np.tile(residuals.mean(axis=0), (members, 1))
        tracks = data.record.track[rows]
        at[tracks[tracks < members]], found[tracks[tracks < members]] = u[tracks < members], residuals[tracks < members]
        left, strengths, right = np.linalg.svd(jacobian, full_matrices=False)
        noise = self._variance(data, residuals.mean(axis=0), strengths, right)
        variance = max(noise, _COOLING * np.median(np.square(residuals - residuals.mean(axis=0)).mean(axis=1)))
        prior, errors = self._own(members, count)
        misses = math.sqrt(variance) * errors - found + (at - prior) @ jacobian
        gains = PRIOR_VARIANCE * strengths / (PRIOR_VARIANCE * strengths**2 + variance)
        moved = prior + (misses @ right.T * gains) @ left.T
        if len(rows) <= self._box.dim:  # The Jacobian says nothing of the directions that the ensemble does not span.
            spanned = np.linalg.svd(u - u.mean(axis=0), full_matrices=False)[2][: len(rows) - 1]
            moved = at + (moved - at) @ spanned.T @ spanned
        pinned = ((moved < 0) | (moved > 1)).mean(axis=0).max()
        return Step(_reflected(moved), jacobian, variance > noise, float(pinned))

    def _variance(self, data: Data, mean: np.ndarray, strengths: np.ndarray, right: np.ndarray) -> float:
        """Of the noise. If it is unknown, it is what a fit from the ensemble's `mean` residuals would leave."""
        if self._absolute:
            return 1.0
        variance, along = mean @ mean / len(mean) + 1e-200, right @ mean
        for _ in range(20):
            fitted = PRIOR_VARIANCE * strengths**2 / (PRIOR_VARIANCE * strengths**2 + variance)
            squares = max(mean @ mean - along @ along, 0.0) + np.square(along * (1 - fitted)).sum()
            variance = squares / max(data.noise.count - fitted.sum(), 1.0) + 1e-200
        return float(variance)

    def findings(self, record: Record, ended: bool) -> Findings:
        data = Data(record, self._box, self._absolute) if ended else None
        if data is None or not len(ensemble := self._ensemble(data, math.inf)) or data.allowed[ensemble].sum() < 2:
            return Findings(doubts=[tables.no_sample(ended)])
        rows = ensemble[data.allowed[ensemble]]
        found = tables.tables(self.problem, data.u[rows], {name: c[rows] for name, c in data.predictions().items()})
        curves = np.resize(data.residuals[rows], (tables.MOST_CURVES, data.noise.count))
        found |= tables.bands(self.problem, curves, data.noise, self.rng(_BANDS))
        remark = f"the sample is approximate: it is of an ensemble smoother, as there are {self._box.dim} parameters"
        doubt = self._doubt(data, rows)
        return Findings(
            [remark, *tables.remarks_on_the_fit(data)], [f"it is not to be trusted, as {doubt}"] if doubt else [], found
        )

    def _doubt(self, data: Data, rows: np.ndarray) -> str | None:
        record, last = data.record, data.record.round[rows[0]]
        members, before = int(record.track[record.round == last].max()) + 1, self._ensemble(data, last)
        if len(before) < max(1.1 * self._box.dim + 2, _FEWEST_MEMBERS):
            return "the ensemble is too small for so many parameters; raise max_evals"
        if len(rows) < (1 - _MOST_FAILED) * members:
            return f"{members - len(rows)} of its {members} members failed, or broke a constraint"
        step = self._step(data, before, members)
        expected = data.residuals[before].mean(axis=0) + (data.u[rows] - data.u[before].mean(axis=0)) @ step.jacobian
        errors = np.square(data.residuals[rows] - expected).sum(axis=1).mean()
        if step.is_tempered:
            return "the ensemble has not yet come down to the noise; raise max_evals"
        if errors > _LINEAR * data.residuals[rows].var(axis=0).sum():
            return "real evaluations show that the model is far from linear across it"
        return "the data push a parameter against its bound; widen that" if step.pinned > _MOST_PINNED else None


def _reflected(u: np.ndarray) -> np.ndarray:
    return 1 - np.abs(1 - np.mod(u, 2))
