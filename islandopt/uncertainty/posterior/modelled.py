"""The campaign for a posterior of few parameters.

1. The islands fit the model. Points from all over the box, and descents from the most promising, find its modes.
2. Each round models the residuals around the modes, samples that posterior, and evaluates some of its points.
3. A last round of fair draws checks the models. The sample is of the models, once they have learnt from those too.
"""

import math

import numpy as np

from ...problem.problem import Problem
from ...results.posterior import CHECKED
from ...trials.purposes import CHECK, DESCENT, EXPLORE, IMAGE, JITTER, MODEL, TWIN
from .. import drawing
from ..campaign import Campaign, Findings, Record, Wish
from . import descents, images, tables
from .atlas import Atlas, Region
from .data import Box, Data
from .descents import Descents
from .verdict import Checks

MOST_PARAMETERS = 12
SAMPLES = 4000
# Shares of the budget.
_OPENING, _OPENING_IF_KNOWN, _EXPLORING, _IMAGES, _CHECKING = 0.1, 0.02, 0.05, 0.05, 0.17
# New descents begin until they have had the first share. If more are needed, they may have the second, and go on to
# the third.
_DESCENDING = 0.25, 0.38, 0.44
_SIDE_BY_SIDE, _MOST_MODES = 4, 4  # descents at a time; and modes that call for more descents
_ROUNDS, _MOST_CHECKS, _TWINS, _TWIN_GAP = 7, 1000, 8, 0.15  # A twin lies so many standard deviations from its check.
# For jitter the temperature is raised by a factor. Its power falls by a share each round, down to the last.
_MOST_HEATING, _COOLING, _LAST_HEAT = 3.0, 0.7, 0.3
_FEWEST_EFFECTIVE = 60  # checks, for an output that has no model
_ATLAS, _ROUND, _SAMPLE = range(3)  # streams of random numbers


class Modelled(Campaign):
    def __init__(self, absolute: bool, has_known: bool, problem: Problem, seed: int, workers: int, starts: int) -> None:
        super().__init__(problem, seed, workers, starts)
        self._absolute, self._has_known, self._box = absolute, has_known, Box(problem)
        # The models are to hold beyond the posterior, and the checks are to see weight that they miss at its edges.
        self._temperature, self._check_temperature = (1 + more / math.sqrt(self._box.dim) for more in (3.0, 1.2))
        self._atlases: dict[int, Atlas] = {}  # by the first round that each does not know

    def opening(self, budget: int) -> int:
        return max(round((_OPENING_IF_KNOWN if self._has_known else _OPENING) * budget), self.starts, 1)

    def next_round(self, record: Record, left: int, budget: int) -> list[Wish]:
        data, rng = Data(record, self._box, self._absolute), self.rng(_ROUND, record.next_round)
        found, checks = Descents(data, self._box), min(round(_CHECKING * budget), _MOST_CHECKS)
        if len(record.rows(EXPLORE)) and left > checks and (wishes := self._descending(data, found, budget)):
            return wishes
        atlas = self._atlas(data, record.next_round) if found.modes and len(record.rows(EXPLORE)) else None
        if not (atlas and any(len(pool.u) for pool in atlas.pools)):
            n = self.round_size(_EXPLORING * budget, left)
            line = self._wishes(found.line(), JITTER) if record.valued.any() and not len(record.rows(JITTER)) else []
            return line + self._wishes(drawing.uniform(max(n - len(line), 1), self._box.dim, rng), EXPLORE)
        if left <= checks:
            return self._checking(atlas, left, record.next_round, rng)
        usual = (left - checks + len(record.rows(MODEL))) / _ROUNDS
        return self._refining(atlas, self.round_size(max(usual, 2.5 * self._box.dim + 3), left - checks), rng)

    def _wishes(self, u: np.ndarray, purpose: str, track: int = 0) -> list[Wish]:
        return [Wish(x, purpose, track) for x in self._box.trials(u)]

    def _descending(self, data: Data, found: Descents, budget: int) -> list[Wish]:
        spent, going = len(data.record.rows(DESCENT)) / budget, found.under_way
        if spent >= _DESCENDING[2]:
            return []
        room = max(_SIDE_BY_SIDE, math.ceil(self.workers / (self._box.dim + 1))) - len(going)
        if spent >= _DESCENDING[0]:
            wanted = descents.needed(min(max(len(found.modes), 1), _MOST_MODES))
            room = min(room, room if found.are_basins_small else wanted - found.finished - len(going)) * (
                spent < _DESCENDING[1]
            )
        room = max(room, found.has_strays())
        blocks = {d.track: found.block(d.best.step(d.radius), d.best) for d in going if d.best}
        first, best = max((d.track for d in found.all), default=-1) + 1, next(iter(found.modes), None)
        blocks |= {track: found.block(u, best) for track, u in enumerate(found.starts(max(room, 0)), first)}
        wishes = [wish for track, block in blocks.items() for wish in self._wishes(block, DESCENT, track)]
        if best and found.all[0].ended and not len(data.record.rows(IMAGE)):
            n, rng = max(round(_IMAGES * budget), self._box.dim), self.rng(_ROUND, data.record.next_round)
            wishes += self._wishes(images.around(self.space, self._box, best.u, n, rng), IMAGE)
        return wishes

    def _atlas(self, data: Data, before: int) -> Atlas:
        """Each starts from the one of the round before, back to the last round of descents."""
        record = data.record
        first = record.round[record.rows(DESCENT)][record.round[record.rows(DESCENT)] < before].max(initial=-1) + 1
        for number in (n for n in range(first, before + 1) if n not in self._atlases):
            earlier = Data(record.before(number), self._box, self._absolute)
            # Where the solver jitters, only points that lie further apart can show the slopes.
            heating = min(1 + earlier.roughness / 4, _MOST_HEATING) ** max(_COOLING ** (number - first), _LAST_HEAT)
            temperature = self._temperature * heating
            if number == first:
                regions = [Region.around(mode, temperature) for mode in Descents(earlier, self._box).modes]
            else:
                regions = self._atlases[number - 1].lasting
            rows = np.flatnonzero(record.round < number)
            self._atlases[number] = Atlas(data, rows, regions, temperature, self.rng(_ATLAS, number))
        return self._atlases[before]

    def _refining(self, atlas: Atlas, n: int, rng: np.random.Generator) -> list[Wish]:
        """Each mode gets points by its weight, and some in any case. Half lie as far as can be from those it knows."""
        from scipy.special import logsumexp

        pools = [(patch, pool) for patch, pool in zip(atlas.patches, atlas.pools, strict=True) if len(pool.u)]
        masses = np.array([logsumexp(pool.log_weights(atlas.temperature)) for _, pool in pools])
        shares = np.where([patch.has_learnt for patch, _ in pools], np.exp((masses - masses.max()) / 2) + 0.15, 1.0)
        counts, found = np.bincount(drawing.resampled(shares, n, rng), minlength=len(pools)), []
        for (patch, pool), count in zip(pools, counts.tolist(), strict=True):
            u = pool.u[rng.permutation(np.unique(drawing.resampled(pool.weights(atlas.temperature), 10 * n, rng)))]
            u = u if len(u) >= count else pool.u[np.argsort(pool.misfit)[:count]]
            fair, rest = u[: count // 2], u[count // 2 :]
            taken = np.vstack([patch.known, patch.frame.into(fair)])
            found += [fair, rest[drawing.far_apart(patch.frame.into(rest), count - len(fair), taken)]]
        return self._wishes(np.vstack(found), MODEL)

    def _checking(self, atlas: Atlas, n: int, number: int, rng: np.random.Generator) -> list[Wish]:
        pool, twins = atlas.sample(self._check_temperature, self.rng(_SAMPLE, number)), min(_TWINS, n // 8)
        if not len(pool.u):
            return self._refining(atlas, n, rng)
        u = pool.u[rng.permutation(drawing.resampled(pool.weights(self._check_temperature), n - twins, rng))]
        frames = [atlas.regions[k].frame for k in atlas.owners(u[:twins])]
        steps = _TWIN_GAP * rng.standard_normal((twins, self._box.dim)) / math.sqrt(self._box.dim)
        near = [frame.out_of(frame.into(at) + step) for frame, at, step in zip(frames, u, steps, strict=False)]
        return self._wishes(u, CHECK) + self._wishes(np.clip(near, 0, 1).reshape(twins, self._box.dim), TWIN)

    def findings(self, record: Record, ended: bool) -> Findings:
        data = Data(record, self._box, self._absolute) if ended else None
        if data is None or not (found := Descents(data, self._box)).modes:
            return Findings(doubts=[tables.no_sample(ended)])
        if not self._absolute and data.noise.count <= self._box.dim:
            return Findings(doubts=[tables.TOO_FEW_DATA])
        atlas, rng = self._atlas(data, record.next_round), self.rng(_SAMPLE, record.next_round)
        if not len((pool := atlas.sample(1.0, rng)).u):
            return Findings(doubts=["there is no sample, as no point was found that the constraints allow"])
        u = pool.u[rng.permutation(drawing.resampled(pool.weights(1.0), SAMPLES, rng))]
        outputs, result = data.predictions(), Findings()
        predictions, doubt = {name: atlas.predicted(column, u) for name, column in outputs.items()}, "it is not checked"
        if (record.round[record.rows(CHECK)] == (last := record.next_round - 1)).any():
            earlier = self._atlas(data, last)
            checks = Checks(data, last, earlier, self._check_temperature)
            if len((before := earlier.sample(self._check_temperature, self.rng(_SAMPLE, last))).u):
                verdict = checks.verdict(before, pool)
                result.tables[CHECKED] = {name: np.array([value]) for name, value in verdict._asdict().items()}
                unmodelled = [name for name, column in outputs.items() if not checks.is_predicted(column)]
                doubt = verdict.doubt(self._box.dim) or self._doubt_of_modes(found, atlas, u, data)  # type: ignore[assignment]
                doubt = self._borrow(predictions, unmodelled, u, data, checks, atlas, result) or doubt
                result.remarks += [
                    f"the model jitters by {verdict.jitter:.2g} times the noise, so the sample is of its trend"
                ] * bool(verdict.jitter)
        result.tables |= tables.tables(self.problem, u, predictions)
        result.tables |= tables.bands(self.problem, atlas.residuals(u[: tables.MOST_CURVES]), data.noise, rng)
        result.remarks += tables.remarks_on_the_fit(data)
        if doubt:
            result.doubts.append(f"the sample is not to be trusted, as {doubt}; raise max_evals")
        else:
            result.remarks.insert(0, f"the sample has passed a check against {len(checks.rows)} real evaluations")
        return result

    def _doubt_of_modes(self, found: Descents, atlas: Atlas, u: np.ndarray, data: Data) -> str | None:
        """A check at the modes that are known cannot see one that is not."""
        modes = atlas.modes(u)
        if found.finished < descents.needed(modes):
            return f"{found.finished} descents are too few to rule out another mode beside the {modes} found"
        if found.are_basins_small:
            return "the fit has many local minima, and other modes as small as those found may lie unseen"
        likely = data.allowed & (data.misfit < data.least + 2.0)
        return None if all(map(atlas.covers, data.u[likely])) else "it leaves out likely points that were evaluated"

    def _borrow(
        self,
        predictions: dict[str, np.ndarray],
        names: list[str],
        u: np.ndarray,
        data: Data,
        checks: Checks,
        atlas: Atlas,
        result: Findings,
    ) -> str | None:
        """An output that is no smooth function of the parameters takes the value of the nearest check."""
        if not (names and len(rows := checks.rows[data.whole[checks.rows]])):
            return None
        frame, outputs = atlas.regions[0].frame, data.predictions()
        nearest = rows[drawing.squared_distances(frame.into(u), frame.into(data.u[rows])).argmin(axis=1)]
        predictions |= {name: outputs[name][nearest] for name in names}
        result.remarks.append(
            f"no smooth model fits {', '.join(names)}, so each sample has the value of the nearest check"
        )
        is_enough = drawing.effective_size(np.bincount(nearest)) >= _FEWEST_EFFECTIVE
        return None if is_enough else f"too few checks stand for {names[0]}"
