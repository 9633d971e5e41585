"""The patches of all modes together, which make a model of the whole posterior."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import drawing
from . import sampling
from .data import Data
from .descents import NEGLIGIBLE, Linear
from .patches import Frame, Patch
from .sampling import Weighted

_MOST_PATCHES = 8
_PASSES, _POINTS = 3, 1500  # with which a patch's sampler adapts to its model
_FINAL_POINTS, _MOST_BATCHES = 8000, 10
# A sampler has so many components at first. They double, up to the most, while its efficiency is below this.
_FEWEST_ANCHORS, _MOST_ANCHORS, _EFFICIENT = 48, 768, 0.08
_POINTS_AN_ANCHOR = 6  # at least
_FAIR = 400  # points that stand for a region
_ENOUGH = 4000  # the effective size of a final sample
_WIDEST = 0.12  # standard deviation of a new patch, in box widths, as its tangent may not hold further
_OVERLAP = 0.4  # Patches are merged if this share of one's points lies within the other.
_LIKELY = 3.0  # times the temperature: the misfit above the least, of evaluated points that the sampler must reach
_FAIR_PART = 0.02
_SURE = 4  # effective points for each parameter, that count as much as the spread that was known before


class Region(NamedTuple):
    """Where a mode's weight lies, as far as is known."""

    mode: Linear
    frame: Frame
    points: np.ndarray  # about equally likely ones
    anchors: int = _FEWEST_ANCHORS  # that its sampler needs

    @classmethod
    def around(cls, mode: Linear, temperature: float) -> "Region":
        precision = mode.precision / temperature + np.eye(len(mode.u)) / _WIDEST**2
        strengths, axes = np.linalg.eigh(precision)
        return cls(mode, Frame(mode.u, axes, np.maximum(strengths, _WIDEST**-2) ** -0.5), mode.u[None])


class Atlas:
    """Its regions are those of the posterior at a higher `temperature`, so that its models reach beyond the tails."""

    def __init__(
        self, data: Data, rows: np.ndarray, regions: list[Region], temperature: float, rng: np.random.Generator
    ) -> None:
        """It learns from these `rows`. `regions` are those of the round before."""
        self.temperature, regions = temperature, _merged(regions)[:_MOST_PATCHES]
        self.patches = [Patch(data, region.frame, region.mode, rows, temperature) for region in regions]
        likely = data.u[
            rows[data.allowed[rows] & (data.misfit[rows] < data.misfit[rows].min() + temperature * _LIKELY)]
        ]
        self._likely = [likely[self.owners(likely) == k] for k in range(len(regions))]  # evaluated points, by patch
        found = [self._adapted(k, region, rng) for k, region in enumerate(regions)]
        self.regions, self.pools = [region for region, _ in found], [pool for _, pool in found]

    @property
    def lasting(self) -> list[Region]:
        """The regions for the next round: those that have some weight, or whose patch cannot tell yet."""
        lows = [pool.misfit.min(initial=math.inf) for pool in self.pools]
        triples = zip(self.regions, self.patches, lows, strict=True)
        return [region for region, patch, low in triples if low <= min(lows) + NEGLIGIBLE or not patch.has_learnt]

    def owners(self, u: np.ndarray) -> np.ndarray:
        return np.argmin([patch.frame.remoteness(u) for patch in self.patches], axis=0)

    def _misfit(self, k: int, u: np.ndarray) -> np.ndarray:
        return np.where(self.owners(u) == k, self.patches[k].misfit(u), math.inf)

    def _adapted(self, k: int, region: Region, rng: np.random.Generator) -> tuple[Region, Weighted]:
        for _ in range(_PASSES):
            pool = self._drawn(k, region, self.temperature, _POINTS, rng)
            if not len(pool.u):
                break
            region = _refined(region, pool, self.temperature, rng)
            if self.patches[k].has_learnt:
                region = region._replace(frame=_extent(pool.u, _evened(pool.weights(self.temperature)), region.frame))
        return region, pool

    def _drawn(self, k: int, region: Region, temperature: float, n: int, rng: np.random.Generator) -> Weighted:
        """Half of the anchors are fair points. The others lie far apart, so that no end of a ridge is ever lost."""
        fair, every, count = rng.permutation(region.points), np.vstack([self._likely[k], region.points]), region.anchors
        apart = every[drawing.far_apart(region.frame.into(every), count // 2, region.frame.into(fair[: count // 2]))]
        anchors = rng.permutation(np.resize(np.vstack([apart, fair]), (count, fair.shape[1])))
        n = max(n, _POINTS_AN_ANCHOR * count)
        return sampling.drawn(self.patches[k], partial(self._misfit, k), region.frame, anchors, temperature, n, rng)

    def sample(self, temperature: float, rng: np.random.Generator) -> Weighted:
        """Many points, which serve for this temperature and any that is somewhat lower."""
        found = []
        for k, (region, pool) in enumerate(zip(self.regions, self.pools, strict=True)):
            batches = list[Weighted]()
            for _ in range(_MOST_BATCHES):
                if not len(pool.u) or (batches and drawing.effective_size(pool.weights(1.0)) >= _ENOUGH):
                    break
                before, region = region.anchors, _refined(region, pool, temperature, rng)
                region = region._replace(anchors=max(region.anchors, 2 * _FEWEST_ANCHORS))
                batches = batches * (region.anchors == before) + [
                    self._drawn(k, region, temperature, _FINAL_POINTS, rng)
                ]
                pool = Weighted.joined(batches, len(batches))
            found.append(pool)
        return Weighted.joined(found)

    def residuals(self, u: np.ndarray) -> np.ndarray:
        found, owners = np.empty((len(u), self.patches[0].noise.count)), self.owners(u)
        for k, patch in enumerate(self.patches):
            found[owners == k] = patch.residuals(u[owners == k])
        return found

    def predicted(self, column: np.ndarray, u: np.ndarray) -> np.ndarray:
        found, owners = np.empty(len(u)), self.owners(u)
        for k, patch in enumerate(self.patches):
            found[owners == k] = patch.predicted(column, u[owners == k])
        return found

    def modes(self, u: np.ndarray) -> int:
        """How many hold a fair part of this sample. Patches that touch, as along a ridge, are one."""
        from scipy.sparse.csgraph import connected_components

        touch = [[_lies_within(a.points, b.frame).any() for a in self.regions] for b in self.regions]
        counts = np.bincount(connected_components(np.array(touch), directed=False)[1][self.owners(u)])
        return int(np.count_nonzero(counts > _FAIR_PART * len(u)))

    def misfit(self, u: np.ndarray) -> np.ndarray:
        """Whether or not the points are allowed."""
        each = np.array([patch.noise.misfit(np.square(patch.reduced(u)).sum(axis=1)) for patch in self.patches])
        return each[self.owners(u), np.arange(len(u))]

    def covers(self, u: np.ndarray) -> bool:
        return any(_lies_within(u[None], region.frame).item() for region in self.regions)


def _refined(region: Region, pool: Weighted, temperature: float, rng: np.random.Generator) -> Region:
    """With points of this sample, and more anchors if it was wasteful."""
    weights = pool.weights(temperature)
    is_wasteful = drawing.effective_size(weights) < _EFFICIENT * len(weights)
    anchors = min(region.anchors * (1 + is_wasteful), _MOST_ANCHORS)
    points = pool.u[drawing.resampled(_evened(weights), max(_FAIR, 2 * anchors), rng)]
    return region._replace(points=points, anchors=anchors)


def _evened(weights: np.ndarray) -> np.ndarray:
    """With the largest cut down, so that a few points do not take all."""
    return np.minimum(weights, np.sort(weights)[-1 - len(weights) // 30] + 1e-300)


def _extent(u: np.ndarray, weights: np.ndarray, before: Frame) -> Frame:
    size, weights = drawing.effective_size(weights), weights / weights.sum()
    steps, trust = u - weights @ u, size / (size + _SURE * u.shape[1])
    return Frame.of(weights @ u, trust * (steps.T * weights @ steps) + (1 - trust) * before.covariance)


def _lies_within(u: np.ndarray, frame: Frame) -> np.ndarray:
    return np.linalg.norm(frame.into(u), axis=1) < math.sqrt(u.shape[1]) + 2.0


def _merged(regions: list[Region]) -> list[Region]:
    """Descents that end at different places on one ridge have found one mode."""
    found: list[Region] = []
    for region in regions:
        for place, other in enumerate(found):
            shares = _lies_within(region.points, other.frame).mean(), _lies_within(other.points, region.frame).mean()
            if min(shares) > 0 and max(shares) >= _OVERLAP:
                both = np.stack([np.resize(r.points, (_FAIR, len(r.mode.u))) for r in (other, region)], axis=1)
                gap, mean = other.frame.centre - region.frame.centre, (other.frame.centre + region.frame.centre) / 2
                covariance = (other.frame.covariance + region.frame.covariance) / 2 + np.outer(gap, gap) / 4
                anchors = min(other.anchors + region.anchors, _MOST_ANCHORS)
                found[place] = Region(other.mode, Frame.of(mean, covariance), both.reshape(-1, len(gap)), anchors)
                break
        else:
            found.append(region)
    return found
