"""Importance sampling of a patch's posterior, from a mixture of normal distributions that follows its shape.

Each component is the posterior of the model's tangent at one point, times a normal *window* around that point. The
window is as wide as the tangent holds. For a linear model the mixture is the posterior itself, and along a curved ridge
it is a chain of short pieces. Unlike a Markov chain, it also gives each mode's weight.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .patches import Frame, Patch

_WINDOWS = 0.5 * 4.0 ** np.arange(7)  # their precisions, in units of the posterior's as a whole
_PROBES, _STRAIGHT = 4, 0.5  # points at which a tangent is tried; its squared error there, over the noise's variance
_WIDER = 1.15  # Components are so much wider than they seem to need, for the tails.
_STEP = 1e-3  # for slopes, in standard deviations
_PINNED = 1e8  # the stiffness that holds a component's centre at a bound
_SPARE = 4  # times as many points are drawn as are wanted, as many may lie outside the box

Misfit = Callable[[np.ndarray], np.ndarray]


class Weighted(NamedTuple):
    u: np.ndarray
    misfit: np.ndarray
    log_density: np.ndarray  # of the points as they were drawn: their number in a unit of volume

    def log_weights(self, temperature: float) -> np.ndarray:
        """Their sum estimates the integral of the likelihood, to the power of one over `temperature`."""
        return -self.misfit / temperature - self.log_density

    def weights(self, temperature: float) -> np.ndarray:
        logs = self.log_weights(temperature)
        return np.exp(logs - logs.max(initial=-math.inf))

    @classmethod
    def joined(cls, parts: list["Weighted"], repeats: int = 1) -> "Weighted":
        """Each region has been sampled by so many of the `parts`."""
        u, misfit, log_density = map(np.concatenate, zip(*parts, strict=True))
        return cls(u, misfit, log_density + math.log(repeats))


def drawn(
    patch: Patch,
    misfit: Misfit,
    frame: Frame,
    anchors: np.ndarray,
    temperature: float,
    n: int,
    rng: np.random.Generator,
) -> Weighted:
    """Up to `n` points where `misfit` is finite. Each anchor has a component, and `frame` is their extent."""
    means, roots = _components(patch, frame, anchors, temperature, rng)
    each, dim = _SPARE * n // len(anchors), anchors.shape[1]
    y = means[:, None] + rng.standard_normal((len(anchors), each, dim)) @ np.linalg.inv(roots)
    u = frame.out_of(y.reshape(-1, dim)).reshape(y.shape)
    inside = np.asarray(((u >= 0) & (u <= 1)).all(axis=2))
    each = max(int(np.searchsorted(inside.sum(axis=0).cumsum(), n, side="right")), 1)
    y, u = y[:, :each][inside[:, :each]], u[:, :each][inside[:, :each]]
    kept = (found := misfit(u)) < math.inf
    density = _log_mixture(y[kept], means, roots) + math.log(each) - np.log(frame.lengths).sum()
    return Weighted(u[kept], found[kept], density)


def _components(
    patch: Patch, frame: Frame, anchors: np.ndarray, temperature: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """In the frame's coordinates: their means, and the lower Cholesky factors of their precisions."""
    (count, dim), y = anchors.shape, frame.into(anchors)

    def reduced(points: np.ndarray) -> np.ndarray:
        return patch.reduced(frame.out_of(points.reshape(-1, dim))).reshape(*points.shape[:-1], -1)

    here = reduced(y)
    noise = np.sqrt(temperature * patch.noise.variance(np.square(here).sum(axis=1)))[:, None]
    slopes = (reduced(y[:, None] + _STEP * np.eye(dim)) - here[:, None]) / _STEP / noise[:, None]
    curvature, pull = slopes @ slopes.transpose(0, 2, 1), -(slopes @ (here / noise)[:, :, None])[:, :, 0]
    window, open_ = np.full(count, _WINDOWS[-1]), np.arange(count)
    for precision in _WINDOWS[:-1]:
        roots = np.linalg.cholesky(_firm(curvature[open_]) + precision * np.eye(dim))
        steps = rng.standard_normal((len(open_), _PROBES, dim)) @ np.linalg.inv(roots)
        bend = (reduced(y[open_, None] + steps) - here[open_, None]) / noise[open_, None] - steps @ slopes[open_]
        straight = np.median(np.square(bend).sum(axis=2), axis=1) < _STRAIGHT
        window[open_[straight]], open_ = precision, open_[~straight]
        if not len(open_):
            break
    # Some reach further, to find what is missed.
    window = np.maximum(window / np.resize([1, 1, 6], count), _WINDOWS[0])
    precisions = _firm(curvature) + window[:, None, None] * np.eye(dim)
    pull += np.sqrt(window)[:, None] * rng.standard_normal((count, dim))  # A window's centre is itself drawn.
    return y + _within_box(frame, anchors, precisions, pull), np.linalg.cholesky(precisions) / _WIDER


def _firm(curvature: np.ndarray) -> np.ndarray:
    """Rounding cannot take it below 0."""
    return curvature + 1e-13 * np.trace(curvature, axis1=1, axis2=2)[:, None, None] * np.eye(curvature.shape[1])


def _within_box(frame: Frame, anchors: np.ndarray, precisions: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The step from each anchor to its component's peak, or to the likeliest point on the bounds in its way."""
    rows = frame.axes * frame.lengths  # It turns a step into the box's units.
    pinned = np.zeros(anchors.shape, bool)
    ends, stiffness = anchors, _PINNED / np.square(rows).sum(axis=1)
    for _ in range(3):
        hold = pinned * stiffness
        forces = pull + (hold * (np.clip(ends, 0, 1).round() - anchors)) @ rows
        steps = np.linalg.solve(precisions + (rows.T * hold[:, None]) @ rows, forces[:, :, None])[:, :, 0]
        ends = anchors + steps @ rows.T
        pinned |= (ends < 0) | (ends > 1)
    return steps


def _log_mixture(y: np.ndarray, means: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Of the sum of the components' densities."""
    count, dim = means.shape
    side_by_side, shifts = roots.transpose(1, 0, 2).reshape(dim, -1), (means[:, None] @ roots).ravel()
    heights, found = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1) - dim / 2 * math.log(2 * math.pi), []
    for block in np.array_split(y, len(y) // 256 + 1):
        scores = (block @ side_by_side - shifts).reshape(len(block), count, dim)
        logs = heights - 0.5 * np.einsum("ijk,ijk->ij", scores, scores)
        found.append((top := logs.max(axis=1)) + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
    return np.concatenate(found)
