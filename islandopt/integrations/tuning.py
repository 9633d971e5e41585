"""An `Optimizer` for a tool that keeps the trials itself.

Such a tool may add variables or constraints, run other points than it was given, or pickle its searcher. So the trials
are kept as plain data here, and the `Optimizer` is made anew from them whenever it no longer fits.
"""

import contextlib
import math
import secrets
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ..api.arguments import Arguments
from ..api.optimizer import Optimizer, Trial, ask_and_tell
from ..problem.activity import Activity
from ..problem.outcome import Outcome
from ..support import checks
from ..support.errors import UsageError
from . import branches
from .axes import Axis
from .branches import Branches

Values = dict[Hashable, Any]  # by parameter, as the tool has them
Point = dict[str, Any]  # by variable, as the `Optimizer` has them

_INFORMED = 2  # trials a parameter, from which they say more than a first guess


class TuningOptions(TypedDict, total=False):
    """Those of `Optimizer` that have a meaning here."""

    noisy: bool
    concurrency: int | None
    algorithm: object
    islands: int | None
    population: object
    migration: object


class Finished(NamedTuple):
    values: Values  # of the parameters that it used
    losses: Sequence[float] | None  # one an objective, all minimised; None for a failure
    constraints: Mapping[str, float]
    unused: Mapping[Hashable, Any] = {}  # a value for each other parameter
    given: Mapping[Any, Any] | None = None  # what the objective was given, where `values` is not just that

    def repeats(self, earlier: "Finished") -> bool:
        return (earlier.given or earlier.values) == (self.given or self.values)


def _is_outdated(earlier: Finished, latest: Finished) -> bool:
    return earlier.losses is not None and earlier.values.keys() == latest.values.keys()


class Tuning:
    def __init__(self, seed: int | None, options: TuningOptions) -> None:
        for name in options:
            if name not in (known := TuningOptions.__annotations__):
                raise UsageError(f"unknown argument {name!r}. {checks.suggest(name, known)}")
        Arguments.of({"fun": ask_and_tell, "bounds": None, "seed": seed, **options})
        self._seed, self._options = secrets.randbits(64) if seed is None else seed, options
        self.rng = np.random.default_rng(self._seed)
        self._finished: list[Finished] = []
        self.proposed: dict[Hashable, Values] = {}  # by the tool's name for each trial that is under way
        self._constraints: set[str] = set()
        self._forget()

    def _forget(self) -> None:
        self._optimizer: Optimizer | None = None
        self._axes: dict[Hashable, Axis] = {}
        self._out: dict[Hashable, Trial] = {}
        self._blind: list[Trial] = []  # kept back until there are no other points
        self._told: set[tuple[object, ...]] = set()  # the points that have a value
        # By its place among the finished trials, each failure's point; None until it has been told.
        self._failures: dict[int, Point | None] = {i: None for i, f in enumerate(self._finished) if f.losses is None}
        self._branches: Branches = {}
        self._activity = Activity({})

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("_optimizer", "_out", "_blind")}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._forget()

    def branches_seen(self, axes: dict[Hashable, Axis]) -> Branches:
        """Those that the trials with values show. They stand until a trial contradicts them."""
        trials = [f.values for f in self._finished if f.losses is not None]
        if all(axes.keys() <= values.keys() for values in trials):
            return {}
        searched = [{n: axes[n].searched(value) for n, value in values.items() if n in axes} for values in trials]
        standing = self._branches if axes == self._axes else {}
        return branches.inferred([trial for trial in searched if None not in trial.values()], axes, standing)

    def propose(
        self,
        trial: Hashable,
        axes: dict[Hashable, Axis],
        when: Branches,
        objectives: int,
        earlier: int,
        running: Mapping[Any, Values],
    ) -> Values:
        """A value for each axis, unlike those that the other `running` trials have used so far.

        `earlier` counts the tool's trials, so that processes with one seed differ.
        """
        if self._optimizer is None or axes != self._axes or when != self._branches:
            self._rebuild(axes, when, objectives, earlier)
        self.abandon(trial)
        for other, used in running.items():
            self._expect(other, self._point(self.proposed.get(other, {}) | used))
        point: Point = {}  # It stays empty once every point of a discrete space has been tried.
        if asked := (self._optimizer and self._optimizer.ask()) or self._blind[-1:]:
            self._blind = [other for other in self._blind if other is not asked[0]]
            self._out[trial], point = asked[0], asked[0].x
        # An inactive parameter has a value too, in case the trial asks for it after all.
        pairs = enumerate(axes.items())
        values = {n: axis.value(point[f"p{j}"]) if f"p{j}" in point else axis.draw(self.rng) for j, (n, axis) in pairs}
        self.proposed[trial] = values
        return values

    def abandon(self, trial: Hashable) -> None:
        """The point that was proposed for this trial will not be evaluated."""
        self.proposed.pop(trial, None)
        if self._optimizer and (asked := self._out.pop(trial, None)):
            self._optimizer._stop_waiting(asked)

    def _point(self, values: Values) -> Point:
        """Of the active variables. It has None for one that `values` lacks, or has outside today's range."""
        axes = enumerate(self._axes.items())
        point = {f"p{j}": axis.searched(values[name]) if name in values else None for j, (name, axis) in axes}
        inactive = self._activity.inactive({name: value for name, value in point.items() if value is not None})
        return {name: value for name, value in point.items() if name not in inactive}

    def _expect(self, trial: Hashable, point: Point) -> None:
        """Have the search wait for a running trial at this point, whoever chose it, and propose no other there."""
        asked, whole = self._out.get(trial), None not in point.values()
        if not (self._optimizer and whole) or (asked and asked.x == point):
            return
        if asked:
            self._optimizer._stop_waiting(self._out.pop(trial))
        if expected := self._optimizer._expect(point):
            self._out[trial] = Trial(expected.id, point)

    def finish(self, trial: Hashable, finished: Finished) -> None:
        """Where the trial lacks a parameter, its proposed value stands, as any would have given the same.

        A trial that repeats a failed one, and has a value, takes the place of that one.
        """
        finished = finished._replace(unused=dict(self.proposed.pop(trial, {})))
        if not self._constraints >= set(finished.constraints):
            # Earlier trials with these parameters came before the constraint was written, and may well break it.
            self._finished = [earlier for earlier in self._finished if not _is_outdated(earlier, finished)]
            self._constraints |= set(finished.constraints)
            self._close()
        place = next((i for i in self._failures if finished.repeats(self._finished[i])), None)
        if place is None:
            place = len(self._finished)
            self._finished.append(finished)
        elif finished.losses is not None:
            self._finished[place] = self._finished[place]._replace(
                losses=finished.losses, constraints=finished.constraints
            )
        if self._optimizer:
            self._tell(place, self._out.pop(trial, None))
        if self._finished[place].losses is None:
            self._failures.setdefault(place)
        else:
            self._failures.pop(place, None)

    def rng_of(self, trial: int, name: str) -> np.random.Generator:
        """For one parameter of one trial, so that a study that is loaded again repeats no draws."""
        return np.random.default_rng([self._seed, trial, zlib.crc32(name.encode(errors="replace"))])

    def _close(self) -> None:
        if self._optimizer:
            self._optimizer.close()
        self._forget()

    def _rebuild(self, axes: dict[Hashable, Axis], when: Branches, objectives: int, earlier: int) -> None:
        self._close()
        self._axes, self._branches, self._objectives = dict(axes), when, objectives
        if axes:
            seed = int(np.random.SeedSequence([self._seed, earlier]).generate_state(1)[0])
            names = {name: f"p{j}" for j, name in enumerate(axes)}
            conditions = {name: " and ".join(rule.text(names) for rule in rules) for name, rules in when.items()}
            bounds = {names[name]: replace(axis.variable, when=conditions.get(name)) for name, axis in axes.items()}
            self._activity = Activity(bounds)
            self._optimizer = Optimizer(bounds, n_objectives=objectives, seed=seed, **self._options)
            for place in range(len(self._finished)):
                self._tell(place, None)
            if len(self._told) + len(self._failures) > _INFORMED * len(axes):
                # Its first points were chosen before it was told anything. A sampler that is made anew for each
                # trial would hand out no others.
                self._blind = self._optimizer.ask(self._options.get("concurrency") or 1)
                for trial in self._blind:
                    self._optimizer._stop_waiting(trial)

    def _tell(self, place: int, asked: Trial | None) -> None:
        """Tell the finished trial at this place. `asked` is the open trial that it was meant to be."""
        assert self._optimizer
        finished, failure = self._finished[place], self._failures.get(place)
        values = {**finished.unused, **finished.values}
        drawn = {name: axis.draw(self.rng) for name, axis in self._axes.items() if name not in values}
        point = failure or self._point(values | drawn)
        if asked and point != asked.x:
            self._optimizer._stop_waiting(asked)
            asked = None
        key = tuple(point.items())
        if None in point.values() or (key in self._told and not self._options.get("noisy")):
            return  # it is outside today's ranges, or a repeat
        value = self._value(finished)
        if finished.losses is None:
            self._failures[place] = point
        else:
            self._told.add(key)
        if asked:
            self._optimizer.tell(asked, value)
        else:
            with contextlib.suppress(UsageError) if self._optimizer.done else contextlib.nullcontext():
                self._optimizer.tell(point, value)

    def _value(self, finished: Finished) -> object:
        """A failed trial's constraints still show the way to feasible points. One that a trial does not have is met."""
        losses = finished.losses
        value = math.nan if losses is None else losses[0] if self._objectives == 1 else list(losses)
        if not (finished.constraints if losses is None else self._constraints):
            return value
        return Outcome(value, {name: finished.constraints.get(name, 0.0) for name in self._constraints})
