"""When another tool's parameter exists, as a `when=` condition. For Optuna, that is read off the trials."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .axes import Axis, Options

_MOST_RULES = 3  # for one parameter
_MOST_TESTS = 30  # An expression may not be too long. With tests left out, a parameter only exists more often.

Searched = dict[Hashable, Any]  # a trial's parameters in the order in which it used them, as they are searched


@dataclass(frozen=True)
class Rule:
    """The parent must exist, lie strictly between `above` and `below`, and be none of the `excluded`."""

    parent: Hashable
    excluded: tuple[Any, ...] = ()
    above: float = -math.inf
    below: float = math.inf
    only: Any = None  # If this is given, the parent must have just this value.

    def holds(self, trial: Searched) -> bool:
        if (value := trial.get(self.parent)) is None:
            return False
        if self.only is not None:
            return bool(value == self.only)
        return value not in self.excluded and (isinstance(value, str) or self.above < value < self.below)

    def text(self, names: Mapping[Hashable, str]) -> str:
        name = names[self.parent]
        tests = [f"{name} != {value!r}" for value in self.excluded]
        tests += [
            f"{name} {sign} {end!r}" for sign, end in ((">", self.above), ("<", self.below)) if math.isfinite(end)
        ]
        return f"{name} == {self.only!r}" if self.only is not None else " and ".join(tests[:_MOST_TESTS])


Branches = dict[Hashable, tuple[Rule, ...]]  # by parameter; it exists where all of its rules hold


def inferred(trials: Sequence[Searched], axes: Mapping[Hashable, Axis], standing: Branches) -> Branches:
    """For each parameter whose absence from some trials follows from parameters that are used before it.

    A rule excludes only what has been seen without the parameter. Those that are `standing` stay until a trial
    proves them wrong, as the search begins anew with each change.
    """
    found: Branches = {}
    for name in dict.fromkeys(name for trial in trials for name in trial if name in axes):
        old = standing.get(name, ())
        if old and all((name in trial) == all(rule.holds(trial) for rule in old) for trial in trials):
            found[name] = old
            continue
        having, lacking = ([t for t in trials if (name in t) == wanted] for wanted in (True, False))
        rules = list(_candidates(name, having, lacking, axes, found)) if lacking else []
        chosen: list[Rule] = []
        while lacking and rules and len(chosen) < _MOST_RULES:
            best = min(rules, key=lambda rule: sum(map(rule.holds, lacking)))
            if not chosen or not _is_real(axes[best.parent]):
                chosen.append(best)
                lacking = list(filter(best.holds, lacking))
            # By chance, a few limits on real numbers could tell any two small sets of trials apart.
            rules = [rule for rule in rules if rule != best and not _is_real(axes[rule.parent])]
        if chosen and not lacking:
            found[name] = tuple(chosen)
    return found


def _is_real(axis: Axis) -> bool:
    return not (isinstance(axis, Options) or axis.step)


def _candidates(
    name: Hashable, having: list[Searched], lacking: list[Searched], axes: Mapping[Hashable, Axis], known: Branches
) -> Iterator[Rule]:
    """The likeliest first: choices and whole numbers, and of those the last to be used."""
    before = list(having[0])[: list(having[0]).index(name)]
    for parent in sorted((p for p in reversed(before) if p in axes), key=lambda parent: _is_real(axes[parent])):
        seen: set[Any]
        others: set[Any]
        seen, others = ({trial.get(parent) for trial in trials} for trials in (having, lacking))
        is_earlier = all(parent in list(trial)[: list(trial).index(name)] for trial in having)
        if None in seen or not is_earlier or (None in others and parent not in known):
            continue
        others -= {None, *seen}
        if isinstance(axes[parent], Options):
            rule = Rule(parent, tuple(sorted(others)))
        else:
            above = max((value for value in others if value < min(seen)), default=-math.inf)
            rule = Rule(parent, (), above, min((value for value in others if value > max(seen)), default=math.inf))
        if rule != Rule(parent):
            yield rule
