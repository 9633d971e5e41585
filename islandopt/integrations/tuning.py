"""An `Optimizer` for a tool that keeps the trials itself.

Such a tool may add variables or constraints, run other points than it was given, or pickle its searcher. So the trials
are kept as plain data here, and the `Optimizer` is made anew from them whenever it no longer fits.
"""

import contextlib
import math
import secrets
import zlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ..api.arguments import Arguments
from ..api.optimizer import Optimizer, Trial, ask_and_tell
from ..problem.outcome import Outcome
from ..support import checks
from ..support.errors import UsageError
from .axes import Axis

Values = dict[Hashable, Any]  # by parameter, as the tool has them

_INFORMED = 2  # trials a parameter, from which they say more than a first guess
_MOST_SPARED = 50  # points in a row that are answered from earlier trials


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
        self._told: set[tuple[object, ...]] = set()
        self._partial: dict[tuple[str, ...], dict[tuple[object, ...], object]] = {}  # values, by the variables used

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("_optimizer", "_out", "_blind")}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._forget()

    def propose(self, trial: Hashable, axes: dict[Hashable, Axis], objectives: int, earlier: int) -> Values:
        """A value for each axis. `earlier` counts the tool's trials, so that processes with one seed differ."""
        if self._optimizer is None or axes != self._axes:
            self._rebuild(axes, objectives, earlier)
        if asked := self._ask():
            self._out[trial] = asked
            values = {name: axis.value(u) for (name, axis), u in zip(axes.items(), asked.x.values(), strict=True)}
        else:  # every point of a discrete space has been tried
            values = {name: axis.draw(self.rng) for name, axis in axes.items()}
        self.proposed[trial] = values
        return values

    def _ask(self) -> Trial | None:
        """A point that differs from an earlier trial only in parameters which that trial did not use gets its value."""
        for left in reversed(range(_MOST_SPARED)):
            if not (self._optimizer and (asked := self._optimizer.ask())):
                break
            point = asked[0].x
            twins = (seen.get(tuple(point[name] for name in used)) for used, seen in self._partial.items())
            if not left or (value := next((twin for twin in twins if twin is not None), None)) is None:
                return asked[0]
            self._told.add(tuple(point.values()))
            self._optimizer.tell(asked[0], value)
        return self._blind.pop() if self._blind else None

    def finish(self, trial: Hashable, finished: Finished) -> None:
        """Where the trial lacks a parameter, its proposed value stands, as any would have given the same."""
        proposed, asked = self.proposed.pop(trial, {}), self._out.pop(trial, None)
        finished = finished._replace(unused=dict(proposed))
        if not self._constraints >= set(finished.constraints):
            # Earlier trials with these parameters came before the constraint was written, and may well break it.
            self._finished = [earlier for earlier in self._finished if not _is_outdated(earlier, finished)]
            self._constraints |= set(finished.constraints)
            self._close()
        self._finished.append(finished)
        if self._optimizer:
            self._tell(finished, asked)

    def rng_of(self, trial: int, name: str) -> np.random.Generator:
        """For one parameter of one trial, so that a study that is loaded again repeats no draws."""
        return np.random.default_rng([self._seed, trial, zlib.crc32(name.encode(errors="replace"))])

    def _close(self) -> None:
        if self._optimizer:
            self._optimizer.close()
        self._forget()

    def _rebuild(self, axes: dict[Hashable, Axis], objectives: int, earlier: int) -> None:
        self._close()
        self._axes, self._objectives = dict(axes), objectives
        if axes:
            seed = int(np.random.SeedSequence([self._seed, earlier]).generate_state(1)[0])
            bounds = {f"p{j}": axis.variable for j, axis in enumerate(axes.values())}
            self._optimizer = Optimizer(bounds, n_objectives=objectives, seed=seed, **self._options)
            for finished in self._finished:
                self._tell(finished, None)
            if len(self._told) > _INFORMED * len(axes):
                # Its first points were chosen before it was told anything. A sampler that is made anew for each
                # trial would hand out no others.
                self._blind = self._optimizer.ask(self._options.get("concurrency") or 1)
                for trial in self._blind:
                    self._optimizer._stop_waiting(trial)

    def _tell(self, finished: Finished, asked: Trial | None) -> None:
        assert self._optimizer
        values, point, used = {**finished.unused, **finished.values}, {}, []
        for j, (name, axis) in enumerate(self._axes.items()):
            point[f"p{j}"] = axis.searched(values[name] if name in values else axis.draw(self.rng))
            used += [f"p{j}"] * (name in finished.values)
        if asked and point != asked.x:
            self._optimizer._stop_waiting(asked)
            asked = None
        key = tuple(point.values())
        if None in key or (key in self._told and not self._options.get("noisy")):
            return  # it is outside today's ranges, or a repeat
        self._told.add(key)
        value = self._value(finished)
        if finished.losses is not None and len(used) < len(point) and not self._options.get("noisy"):
            self._partial.setdefault(tuple(used), {})[tuple(point[name] for name in used)] = value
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
