"""The campaign for the best design that has a given reliability.

The islands first search the nominal problem. Each round then takes the design that the models find best as its
*candidate*, and evaluates that and parts around it, most of them near breaking. The last candidate's chance is checked
on real parts. If the first half of that check shows it to be too weak, the second half goes to a stronger one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...problem.problem import Problem
from ...results.tolerances import ALL, percent
from ...trials.purposes import CANDIDATE, CHECK, PART
from .. import drawing
from ..campaign import Campaign, Findings, Record, Wish
from . import yields
from .checking import Check, Strata
from .designing import Designer
from .models import Models
from .parts import design_of, parts_of
from .pool import Pool, widened_scores

_OPENING, _CHECKING = 0.2, 0.27  # shares of the budget
_MOST_OPENING, _MOST_MODELLING = 100, 120  # evaluations for each variable and spread. The check gets what is left.
_EXPLORING, _ROUNDS = 0.25, 6  # the first round's share of the evaluations for the models; the rounds after it
_POOL, _FINAL_POOL = 2**13, 2**15
_RADII = 0.1, 0.01  # of the designs around a candidate, in box widths: at first and at last
_CAUTION = 2.0  # The models' errors count so many times against the last candidate, and not at all against the first.
_WIDER = 1.6  # times their usual scores, for parts that are to teach the models the whole range
_RESERVE = 0.08, 0.5  # the least and the greatest share of the allowed chance that is kept back for errors
_SUPPORT = 1.5  # A claim needs the chance of failure, with two of its errors, to be within so many times the limit.
_FEWEST_CHECKS = 30
_POOLS, _ROUND = 0, 1  # streams of random numbers


class Verdict(NamedTuple):
    rows: np.ndarray  # of the check
    check: Check
    chance: float  # of a broken part
    error: float


class Reliable(Campaign):
    def __init__(self, reliability: float, problem: Problem, seed: int, workers: int, starts: int) -> None:
        super().__init__(problem, seed, workers, starts)
        self._allowed, self._dim = 1 - reliability, len(self.space.spreads)
        self._inputs = int(np.count_nonzero(self.space.low < self.space.high)) + self._dim
        self._judging: tuple[int, Models, Pool, Strata] | None = None  # for the candidate of that round

    def opening(self, budget: int) -> int:
        return max(min(round(_OPENING * budget), _MOST_OPENING * self._inputs), self.starts, 1)

    def next_round(self, record: Record, left: int, budget: int) -> list[Wish]:
        rng = self.rng(_ROUND, record.next_round)
        rest = budget - min(self.opening(budget), int(min(self.problem.size, budget)))
        modelling = max(min(rest - round(_CHECKING * budget), _MOST_MODELLING * self._inputs), 0)
        spare = left - (rest - modelling)
        if not (record.valued & self.space.is_part(record.x)).any():
            return self._exploring(record, self.round_size(_EXPLORING * modelling, max(spare, 1)), rng)
        if spare > 0:
            size = self.round_size((1 - _EXPLORING) * modelling / _ROUNDS, spare)
            return self._refining(record, size, min(1 - (spare - size) / modelling, 1.0), rng)
        verdict, allowed = self._verdict(record), self._allowed
        if verdict and (verdict.chance <= allowed or left < _FEWEST_CHECKS):
            return self._checking(record, left, rng)
        # A candidate that has failed its check shows by how much the models err.
        allowed *= max(allowed / verdict.chance, 0.25) ** 0.5 if verdict else 1.0
        size = left if verdict or left < 2 * _FEWEST_CHECKS else self.round_size(left / 2, left)
        return self._concluding(record, allowed, size, rng)

    # Designs.

    def _starts(self, record: Record) -> np.ndarray:
        """The latest candidates, and then the best nominal designs."""
        candidates, ranked = record.rows(CANDIDATE)[::-1], record.made.scores.ranked()
        return design_of(self.space, record.x[[*candidates[record.valued[candidates]], *ranked[:3]]])

    def _models(self, record: Record, before: int) -> Models:
        """Of the evaluations before that round."""
        earlier = record.before(before)
        return Models(self.problem, earlier, self._starts(earlier)[0])

    def _pool(self, models: Models, design: np.ndarray, size: int, key: int = 0) -> Pool:
        return Pool(self.space, models, design, *widened_scores(size, self._dim, self._allowed, self.rng(_POOLS, key)))

    def _around(self, design: np.ndarray, radii: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A design for each radius. With a radius of 0 it is the same, and with an infinite one it is anywhere."""
        low, high, anywhere = self.space.low.astype(float), self.space.high.astype(float), np.isinf(radii)[:, None]
        steps = np.where(anywhere, 0, radii[:, None]) * (high - low) * rng.standard_normal((len(radii), len(low)))
        # A design at a bound is still surrounded on one side. A discrete variable takes a step now and then.
        steps = np.where((design + steps < low) | (design + steps > high), -steps, steps)
        jumps = (self.space.box.integer != 0) & (rng.random(steps.shape) < np.minimum(radii[:, None] > 0, 0.15))
        x = np.clip(design + np.where(jumps, np.sign(steps) + steps, steps), low, high)
        x = np.where(anywhere, low + (high - low) * drawing.uniform(len(radii), len(low), rng), x)
        return np.array([self.problem.repair(self.space.snap(point)) for point in x]).reshape(x.shape)

    # Rounds.

    def _exploring(self, record: Record, n: int, rng: np.random.Generator) -> list[Wish]:
        """Parts of the best nominal design, of designs near it, and of any."""
        best = self._starts(record)[0] if len(record) else self.space.low.astype(float)
        radii = np.resize([0.0, _RADII[0], math.inf, _RADII[0], math.inf] if record.valued.any() else [math.inf], n)
        x = parts_of(self.space, self._around(best, radii, rng), _WIDER * drawing.normal(n, self._dim, rng))
        return [Wish(point, PART) for point in x]

    def _refining(self, record: Record, n: int, progress: float, rng: np.random.Generator) -> list[Wish]:
        models, starts, n = self._models(record, record.next_round), self._starts(record), n - 1
        first = self._pool(models, starts[0], _POOL)
        caution = _CAUTION * max(2 * progress - 1, 0)
        pool = Designer(self.problem, models, rng).best(first, starts, self._allowed, caution)
        # Two thirds lie around the limit, spread over all ways to break. The others may show a way that is yet unknown.
        critical = pool.worst_rows(pool.worst, min(3 * self._allowed, 0.9))
        critical = critical[drawing.resampled(pool.weights[critical], 6 * n + 1, rng)]
        scores = _WIDER * drawing.normal(n, self._dim, rng)
        critical = critical[drawing.far_apart(pool.scores[critical], 2 * n // 3)]
        scores[: len(critical)] = pool.scores[critical]
        radius = _RADII[0] * (_RADII[1] / _RADII[0]) ** progress
        designs = self._around(pool.design, np.resize([0.0, radius, radius / 3], n), rng)
        return [Wish(pool.design, CANDIDATE), *(Wish(x, PART) for x in parts_of(self.space, designs, scores))]

    def _concluding(self, record: Record, allowed: float, n: int, rng: np.random.Generator) -> list[Wish]:
        """The last candidate, and parts to check it on."""
        from scipy.special import ndtri

        models, starts = self._models(record, record.next_round), self._starts(record)
        first = self._pool(models, starts[0], _FINAL_POOL)
        # Near a score of b, a shift of the limit by one spread changes the chance about b + 1 times.
        errors = models.left_out_errors() / first.spreads[: len(models.limits)]
        decisive = (first.margins / first.spreads)[:, : len(errors)].max(axis=0) > -1
        reserve = np.clip((1 - ndtri(allowed)) * errors[decisive].max(initial=0.0), *_RESERVE)
        pool = Designer(self.problem, models, rng).best(first, starts, allowed * (1 - reserve), _CAUTION)
        self._judging = record.next_round, models, pool, Strata(models, pool, self._allowed)
        return [Wish(pool.design, CANDIDATE), *self._checking(record, n - 1, rng)]

    def _checking(self, record: Record, n: int, rng: np.random.Generator) -> list[Wish]:
        assert self._judging
        _, models, pool, strata = self._judging
        fresh = self._pool(models, pool.design, max(_POOL, 4 * n), 1 + record.next_round)
        return [Wish(x, CHECK) for x in strata.drawn(fresh, n, rng)]

    # The claim.

    def _verdict(self, record: Record) -> Verdict | None:
        """Of the latest candidate, if it has been checked."""
        candidates, rows = record.rows(CANDIDATE), record.rows(CHECK)
        if not (len(candidates) and len(rows := rows[rows > candidates[-1]])):
            return None
        began, design = record.round.item(candidates[-1]), record.x[candidates[-1]]
        rows = rows[(design_of(self.space, record.x[rows]) == design).all(axis=1)]
        if not (len(rows) and record.valued[record.round < began].any()):  # as after some have been forgotten
            return None
        if not self._judging or self._judging[0] != began:
            pool = self._pool(models := self._models(record, began), design, _FINAL_POOL)
            self._judging = began, models, pool, Strata(models, pool, self._allowed)
        check = Check(*self._judging[1:], record.x[rows], record.g()[rows])
        is_broken = yields.broken(record.made[rows], self.problem.equality_tol)[ALL]
        return Verdict(rows, check, check.chance(is_broken), check.error(is_broken))

    def findings(self, record: Record, ended: bool) -> Findings:
        candidates, wanted = record.rows(CANDIDATE), percent(1 - self._allowed)
        valued = candidates[record.valued[candidates]]
        found = Findings(answer=record.made[valued[-1:]] if len(valued) else None)
        if not (ended and len(valued) and valued[-1] == candidates[-1] and (verdict := self._verdict(record))):
            found.doubts.append("the reliability of x has not been checked" + "; raise max_evals" * ended)
            return found
        rows, check, chance, error = verdict
        trial = record.made.number.item(valued[-1])
        found.tables = yields.tables(
            self.problem, {trial: yields.Sample(record.made[rows], check.weights, check.error)}, trial
        )
        claim = f"a part of x meets every constraint with a chance of {percent(1 - chance, error)}"
        found.remarks.append(f"{claim}, by a check of {len(rows)} parts")
        if not record.g().size and record.valued.all():
            found.doubts.append("there is no constraint, and no part has failed, so there is nothing to be reliable in")
        elif chance > self._allowed:
            found.doubts.append(f"no design was found that reaches {wanted}; raise max_evals, or ease the demands")
        elif len(rows) < _FEWEST_CHECKS or not check.is_complete or chance + 2 * error > _SUPPORT * self._allowed:
            found.doubts.append(f"the budget cannot support a claim of {wanted}; raise max_evals")
        return found
