"""From designs and normal scores to parts, which are points with deviations."""

import numpy as np

from ...problem.space import Space


def parts_of(space: Space, designs: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """`scores` has a column for each spread. The rows of the two arrays are broadcast against each other."""
    nominal = space.values(designs.reshape(-1, space.dim)).reshape(designs.shape)
    x = np.array(np.broadcast_to(designs, (*np.broadcast_shapes(designs.shape[:-1], scores.shape[:-1]), space.dim)))
    for k, (j, spread) in enumerate(space.spreads.items()):
        x[..., space.width + k] = spread.deviation(scores[..., k], nominal[..., j])
    if space.activity:  # A variable that does not exist has no deviation.
        active = np.array(list(map(space.active, designs.reshape(-1, space.dim)))).reshape(designs.shape)
        x[..., space.width :] *= active[..., list(space.spreads)]
    return x + 0.0  # no negative zero


def design_of(space: Space, x: np.ndarray) -> np.ndarray:
    return np.where(np.arange(space.dim) < space.width, x, 0.0)


def scores_of(space: Space, parts: np.ndarray) -> np.ndarray:
    """The inverse of `parts_of`, for the parts of one design."""
    nominal, spreads = space.values(parts[0]), enumerate(space.spreads.items())
    return np.column_stack([spread.score(parts[:, space.width + k], nominal[j]) for k, (j, spread) in spreads])


def by_design(space: Space, x: np.ndarray) -> list[np.ndarray]:
    """The rows of each design, in the order in which the designs first come."""
    found: dict[bytes, list[int]] = {}
    for row, point in enumerate(x):
        found.setdefault(point[: space.width].tobytes(), []).append(row)
    return list(map(np.array, found.values()))
