"""A run that searches nothing: its points are a list, which enters the pipeline as it stands."""

from collections import Counter

import numpy as np

from ..algorithms import AskTell
from ..algorithms.base import Context
from ..trials.ledger import Value
from ..trials.purposes import NOMINAL, PART, Purpose, Purposed
from .window import Window


class Listed(AskTell):
    """The one island of such a run. It is never asked, and only counts the values and keeps the best."""

    name = "list"
    any_objectives = structured = True

    def default_population(self, dim: int) -> int:
        return 8

    def ask(self, island: Context) -> np.ndarray:
        raise AssertionError("a list of designs leaves no budget to an algorithm")


class ListPolicy:
    """It sets the whole budget aside, for the rows of `x` in their order."""

    def __init__(self, x: np.ndarray, window: Window) -> None:
        self._x, self._window = x, window

    def set_aside(self, budget: int) -> int:
        return budget

    def may_close(self) -> bool:
        return True

    def closing_points(self, budget: int) -> list[Purposed]:
        """The designs that have no trial yet, or only one that is forgotten."""
        window, key, left = self._window, self._window.plan.problem.space.key, []
        counts = Counter(map(key, window.points()))
        for row, x in enumerate(self._x):
            counts[key(x)] -= 1
            if counts[key(x)] < 0:
                left.append(row)
        return [(x, self._purpose(x)) for x in self._x[left[: budget - window.entered]]]

    def _purpose(self, x: np.ndarray) -> Purpose | None:
        space = self._window.plan.problem.space
        return Purpose(PART if space.is_part(x) else NOMINAL) if space.spreads else None

    def spare_point(self) -> np.ndarray | None:
        return None

    def reject(self, x: np.ndarray) -> Value | None:
        return None

    def new_point_near(self, x: np.ndarray) -> np.ndarray | None:
        return None
