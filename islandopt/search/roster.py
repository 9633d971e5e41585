"""The islands as strategies know them: by indices that they keep through a stage, and as read-only views."""

import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from ..islands.plan import Plan
from ..kernels.records import read_only
from ..migration import Evaluated, IslandView
from ..problem.space import Space
from ..support.describe import arguments
from ..trials.evaluations import Evaluations
from .archipelago import Archipelago
from .specification import Lineup

WHOLE = (int, np.integer)
_SHOWN = attrgetter("size", "iteration", "improved", "advanced", "restarts", "nfev")  # of the counters


class BadMove(Exception):
    """Its text says what is wrong with the move."""


class _Settings(Mapping[str, object]):
    """Read-only. Unlike a `MappingProxyType` it can be copied and pickled, as strategies may do with their views."""

    def __init__(self, values: dict[str, object]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> object:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class Roster:
    def __init__(self, plan: Plan, lineup: Lineup, islands: list[int]) -> None:
        """`islands` has the island that each index stands for. Some may have retired."""
        self.plan, self.lineup, self.islands = plan, lineup, islands
        live = set(plan.stage.live.tolist())
        self.live = {index: island for index, island in enumerate(islands) if island in live}
        self.indices = np.full(plan.islands + 1, -1)  # of each island; the last entry is for none
        self.indices[islands] = range(len(islands))

    def target(self, index: object) -> int:
        if isinstance(index, WHOLE) and index in self.live:
            return self.live[int(index)]
        raise self._unknown("target", index)

    def source(self, index: object) -> int:
        """It may have retired."""
        if isinstance(index, WHOLE) and 0 <= index < len(self.islands):
            return self.islands[index]
        raise self._unknown("source", index)

    def _unknown(self, what: str, index: object) -> BadMove:
        some_retired = len(self.live) < len(self.islands)
        which = reprlib.repr(list(self.live)) if some_retired else f"0 to {len(self.live) - 1}"
        return BadMove(f"its {what} is {reprlib.repr(index)}, but the islands are {which}")

    def leader(self, archipelago: Archipelago) -> int:
        """The index of the island that has evaluated the best point, among those at work."""
        live, leader = self.plan.stage.live, archipelago.leader
        if len(live) < self.plan.islands:
            leader = live.item(archipelago.best_scores[live].ranked().item(0))
        return self.indices.item(leader)

    @cached_property
    def _settings(self) -> dict[int, _Settings]:
        """As the user would give them, and so not those of a compiled form."""
        roles = self.lineup.spec.roles
        algorithms = {k: self.lineup.algorithm(replace(roles[k], compiled=False)) for k in self.live.values()}
        found = {id(a): _Settings(arguments(a)) for a in {id(a): a for a in algorithms.values()}.values()}
        return {k: found[id(algorithm)] for k, algorithm in algorithms.items()}

    def views(self, archipelago: Archipelago, most: int | None) -> list[IslandView]:
        """With so many members of each island, or all."""
        counters, plan, settings, views = archipelago.counters, self.plan, self._settings, []
        rows, diversity = np.array(_SHOWN(counters)).T.tolist(), archipelago.diversity.tolist()
        for index, k in self.live.items():
            size, iteration, improved, advanced, restarts, nfev = rows[k]
            x, scores = archipelago.elites(k, size if most is None or size < most else most)
            if plan.stage.depths and not size:  # It has had no turn yet, and shows one point without a value.
                x, scores = (
                    read_only(archipelago.best_x[[k]]),
                    read_only(np.full_like(archipelago.best_scores.array[:1], np.inf)),
                )
            level = plan.problem.fidelity.level(plan.depth(k)) if plan.problem.fidelity else None
            stalled, since_restart = max(iteration - improved, 0), max(iteration - advanced, 0)
            standing = stalled, diversity[k], plan.labels[k], restarts, since_restart, nfev
            views.append(IslandView(index, size, x, scores, *standing, plan.populations[k], settings[k], level))
        return views

    def evaluated(self, made: Evaluations) -> Evaluated:
        f = made.scores.value if self.plan.problem.objectives == 1 else made.scores.values
        return Evaluated(*map(read_only, (made.x, f, made.scores.violation, self.indices[made.island])))


def valid(x: np.ndarray, space: Space) -> np.ndarray:
    """A strategy's points, unless it has made one that is no design."""
    if name := space.kinds and np.isfinite(x).all() and space.invalid(x):
        raise BadMove(f"{name} is not valid at its x; an order, a subset or a genome can be copied, but not blended")
    return x
