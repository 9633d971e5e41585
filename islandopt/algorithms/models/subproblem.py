"""The step that a trust region's models suggest, within the bounds, the constraints and the integers' grid."""

from dataclasses import dataclass

import numpy as np

from . import quadratics
from .limits import Columns
from .quadratics import Quadratics

_ROUNDINGS = 32  # So many ways to round the integers are tried.


def merit(values: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """The objective, which is the first of the `values`, plus the largest weighted violation."""
    return values[..., 0] + (values[..., 1:] * penalties).max(axis=-1, initial=0.0)


@dataclass
class Subproblem:
    """A step is in radii, and `frame @ step` is the move of the coordinates."""

    models: Quadratics
    columns: Columns  # what the models are of
    penalties: np.ndarray  # for each constraint
    margins: np.ndarray  # by which a step keeps inside each
    frame: np.ndarray
    tangents: np.ndarray  # They span the steps that keep the linear equalities.
    room: np.ndarray  # the least and the most move
    grid: np.ndarray  # A move is a multiple of this, where it is not 0.

    def step(self, radius: float, rng: np.random.Generator) -> np.ndarray:
        models, frame, room, grid = self.models, self.frame, self.room, self.grid
        if not len(self.penalties):
            return quadratics.boxed_step(models.gradients[0], models.hessians[0], radius, frame, room, grid)
        cautious = models._replace(values=models.values + np.append(0.0, self.margins)[self.columns.owners])
        step = self._penalised(cautious, radius, room)
        if not (whole := grid > 0).any():
            return step
        # The best of some ways to round the integers; the other variables then make up for it.
        moves, inverse = np.tile(frame @ step, (_ROUNDINGS, 1)), np.linalg.inv(frame)
        rounded = np.floor(moves[:, whole] / grid[whole] + rng.random((_ROUNDINGS, whole.sum()))) * grid[whole]
        moves[:, whole] = np.where(np.clip(rounded, *room[:, whole]) == rounded, rounded, 0.0)
        move = moves[np.argmin([merit(self.columns.worst(cautious(inverse @ m)), self.penalties) for m in moves])]
        if whole.all():
            return inverse @ move
        reach = max(radius, 1.1 * float(np.linalg.norm(inverse @ move)))
        return self._penalised(cautious, reach, np.where(whole, move, room))

    def _penalised(self, models: Quadratics, radius: float, room: np.ndarray) -> np.ndarray:
        weights, tangents = self.penalties[self.columns.owners[1:] - 1], self.tangents
        return tangents @ quadratics.penalised_step(
            models.along(tangents), weights, radius, self.frame @ tangents, room
        )
