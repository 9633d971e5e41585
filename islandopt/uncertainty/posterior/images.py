"""Where a second mode most often lies, once one is known: at a mirror image of it, or along one parameter's axis."""

import itertools

import numpy as np

from ...problem.space import Space
from .. import drawing
from .data import Box

_MOST_FOR_IMAGES = 0.5  # the share of the points


def around(space: Space, box: Box, u: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """`n` points in the unit box."""
    images = _images(space, box, u)[: int(_MOST_FOR_IMAGES * n)]
    each = -(-(n - len(images)) // box.dim)
    scans = np.tile(u, (each, box.dim, 1))
    scans[:, range(box.dim), range(box.dim)] = drawing.uniform(each, box.dim, rng)
    return np.vstack([images, scans.reshape(-1, box.dim)])[:n]


def _images(space: Space, box: Box, u: np.ndarray) -> np.ndarray:
    """A model may not see a parameter's sign, or those of two together; and its like terms may change places."""
    x, found = box.points(u[None])[0], list[np.ndarray]()
    signed = [j for j in box.free if space.low[j] <= -x[j] <= space.high[j] and j not in space.scales]
    alike = [pair for pair in itertools.combinations(box.free, 2) if space.parts[pair[0]] == space.parts[pair[1]]]
    for flipped in (*itertools.combinations(signed, 1), *itertools.combinations(signed, 2)):
        found.append(np.where(np.isin(np.arange(len(x)), flipped), -x, x))
    swaps = [[pair] for pair in alike] + [[a, b] for a, b in itertools.combinations(alike, 2) if not {*a} & {*b}]
    for pairs in swaps:
        order = np.arange(len(x))
        order[np.ravel(pairs)] = np.flip(pairs, axis=1).ravel()
        found.append(x[order])
    # Single flips come first. The others are many, so they take turns.
    rest = itertools.zip_longest(found[len(signed) : len(found) - len(swaps)], found[len(found) - len(swaps) :])
    ordered = [*found[: len(signed)], *(image for pair in rest for image in pair if image is not None)]
    return box.units(np.reshape(ordered, (-1, len(x))))
