"""A run's line-up: its stored specification, with the algorithms and strategies that it stands for."""

import copy
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .. import plugins
from ..algorithms import ALGORITHMS, Algorithm, CompiledCMAES
from ..islands.plan import Cast, Stage
from ..kernels.layout import UNLIMITED
from ..migration import Promotion, Strategy
from ..storage.schema import Role, Specification
from .allocator import default_strategies, kind_of


@dataclass
class Lineup:
    spec: Specification
    named: list[Algorithm]  # by the call
    given_strategies: list[Strategy] | None  # None: they follow from the roles at work
    _made: dict[str, Algorithm] = field(default_factory=dict)  # Like islands share one, and so step together.

    @cached_property
    def cast(self) -> Cast:
        return Cast(list(map(self.algorithm, self.spec.roles)), [role.population for role in self.spec.roles])

    def algorithm(self, role: Role) -> Algorithm:
        source = role.slot % len(self.named) if self.named and not role.chosen else role.algorithm
        if (key := f"{source} {role.compiled} {pickle.dumps(role.settings)!r}") not in self._made:
            self._made[key] = algorithm_of(role, self.named)
        return self._made[key]

    def as_called(self) -> "Lineup":
        """Without the changes that strategies have made."""
        return replace(self, spec=as_called(self.spec)) if self.spec.called else self

    def stage(self, spent: int) -> Stage:
        """The one that begins when so many evaluations have been made."""
        roles, live = self.spec.roles, live_at(self.spec.roles, spent)
        changes = (at for role in roles for at in (role.joins, role.retires or 0) if at > spent)
        end, joined = min(changes, default=UNLIMITED), sum(role.joins <= spent for role in roles)
        drains = end < UNLIMITED and roles[live[0]].pipelined and not roles[live_at(roles, end)[0]].pipelined
        pipelined = frozenset(island for island, role in enumerate(roles) if role.pipelined)
        depths = tuple(role.depth for role in roles)
        return Stage(spent, end, joined, np.array(live), pipelined, drains, depths if any(depths) else ())

    def stages(self, first: int) -> list[Stage]:
        found = [self.stage(first)]
        while found[-1].end < UNLIMITED:
            found.append(self.stage(found[-1].end))
        return found

    def strategies(self, stage: Stage) -> list[Strategy]:
        given = self.given_strategies
        if given is None and stage.depths:
            return [Promotion()]
        return default_strategies([self.spec.roles[island] for island in stage.live]) if given is None else given


def as_called(spec: Specification) -> Specification:
    return replace(spec, roles=spec.called or spec.roles, called=None)


def algorithm_of(role: Role, named: Sequence[Algorithm]) -> Algorithm:
    if not role.chosen:
        algorithm = named[role.slot % len(named)] if named else plugins.algorithms.create(role.algorithm)
    else:  # The settings of a user's class are all of its attributes, and its constructor may need arguments.
        kind = plugins.algorithms.referred_to(role.algorithm)
        algorithm = kind() if kind in ALGORITHMS.values() else kind.__new__(kind)
    if role.settings:
        vars(algorithm := copy.copy(algorithm)).update(role.settings)
    return (role.compiled and CompiledCMAES.of(algorithm)) or algorithm


def live_at(roles: Sequence[Role], spent: int) -> list[int]:
    return [
        i for i, role in enumerate(roles) if role.joins <= spent < (UNLIMITED if role.retires is None else role.retires)
    ]


def _likeness(role: Role) -> tuple[str, int, bool]:
    """An algorithm has the same label whatever its settings, and in its compiled form."""
    if role.chosen:  # It is like none that is planned.
        return role.algorithm, -1, role.pipelined
    return kind_of(role)().label if role.algorithm else "", role.slot, role.pipelined


def revised(stored: Specification, planned: Specification, stage: int, now: int, resized: bool) -> Specification:
    """For a run that continues with another budget or concurrency: from `now` on, it has the `planned` islands.

    An island that is at work in the present `stage` goes on if the plan has its like, which if they are `resized`
    must have its population too. The others retire. What strategies have changed stands only if the plan has the same
    islands as before.
    """
    if stored.called:
        called = revised(as_called(stored), planned, stage, now, resized)
        if called.roles == stored.called:
            return replace(called, roles=stored.roles, called=called.roles)
        return replace(revised(replace(stored, called=None), planned, stage, now, resized), called=called.roles)
    now = max(now, stage + 1)
    roles = [role for role in stored.roles if role.joins <= stage]
    leaving = live_at(roles, stage)

    def alike(old: Role, new: Role) -> bool:
        return _likeness(old) == _likeness(new) and (old.population == new.population or not resized)

    joining = []
    for new in (role for role in planned.roles if role.retires is None or role.retires > now):
        island = next((i for i in leaving if alike(roles[i], new)), None) if new.joins <= now else None
        if island is None:
            joining.append(replace(new, joins=max(new.joins, now)))
        else:
            kept = {name: getattr(roles[island], name) for name in ("algorithm", "population", "joins", "settings")}
            roles[island] = replace(new, **kept, compiled=roles[island].compiled)
            leaving.remove(island)
    for island in leaving:
        roles[island] = replace(roles[island], retires=now)
    return replace(stored, roles=roles + joining, budget=planned.budget, concurrency=planned.concurrency)
