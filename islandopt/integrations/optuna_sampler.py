"""The search of islandopt as a sampler of Optuna."""

import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Unpack

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..support.errors import UsageError
from .axes import Axis, Options, Span
from .tuning import Finished, Tuning, TuningOptions, Values

_CONSTRAINTS = "constraints"  # Optuna's key among a trial's system attributes; `set_constraint` adds ":name"
_ENQUEUED = "fixed_params"  # Optuna's key for the parameters that `enqueue_trial` was given
_SETTLED = 10  # trials in a row with one range for a parameter, after which its earlier ranges no longer count
_SHARE = "share"  # with a parameter's name, the key of how far along its range it lies
_PROPOSAL = "islandopt:proposal"  # the system attribute in which samplers show each other what a trial is to run
_MOST_CLASHES = 5  # times that a trial's point is chosen anew, as another sampler has just chosen the same


class OptunaSampler(BaseSampler):
    """Gives an Optuna study the search of islandopt.

    seed: the same seed gives the same trials, if they are run one at a time.
    constraints_func: as for Optuna's own samplers: it takes a finished trial, and returns numbers that are met at 0
        or below. Those of `trial.set_constraint` count too.
    options: `noisy`, `concurrency`, `algorithm`, `islands`, `population` and `migration`, as for `minimize`.

    >>> import optuna
    >>> from islandopt.integrations import OptunaSampler
    >>> study = optuna.create_study(sampler=OptunaSampler(seed=1))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -9, 9) - 2) ** 2, n_trials=30)
    >>> round(study.best_params["x"], 3)
    2.0
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        **options: Unpack[TuningOptions],
    ) -> None:
        self._seed, self._options, self._constraints_func = seed, options, constraints_func
        if not (constraints_func is None or callable(constraints_func)):
            raise UsageError(f"constraints_func must be a function of a trial, not {constraints_func!r}")
        self._lock = threading.RLock()
        self._begin(None)

    def _begin(self, study: str | None) -> None:
        self._study, self._tuning = study, Tuning(self._seed, self._options)
        self._read: dict[int, object] = {}  # the trials that have ended, by number, each with when it began
        self._uses: dict[str, list[BaseDistribution]] = {}  # of each parameter
        self._moving: set[str] = set()  # those whose range depends on others; their share of it is searched
        self._curves: list[tuple[float, dict[int, float]]] = []  # each complete trial's loss, and its reports by step

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__ = {**state, "_lock": threading.RLock()}

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Every parameter that any trial has had, unless its range moves."""
        with self._lock:
            self._catch_up(study)
            found = {name: _covering(uses) for name, uses in sorted(self._uses.items()) if name not in self._moving}
        return {name: distribution for name, distribution in found.items() if not distribution.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            others = [other for other in self._catch_up(study) if other.number != trial.number]
            axes: dict[Hashable, Axis] = {name: _axis(distribution) for name, distribution in search_space.items()}
            axes |= {(name, _SHARE): Span(0.0, 1.0) for name in sorted(self._moving)}
            branches = self._tuning.branches_seen(axes)
            for _ in range(_MOST_CLASHES):
                running = self._running(others, axes)
                values = self._tuning.propose(
                    trial.number, axes, branches, len(study.directions), trial.number, running
                )
                if not values:
                    break
                study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, published := _published(values, axes))
                # Another process may have chosen at the same time. The later of the two to publish sees the other.
                earlier, others = others, [other for other in self._catch_up(study) if other.number != trial.number]
                if _count_proposals(others, published) == _count_proposals(earlier, published):
                    break
        return {name: values[name] for name in search_space}

    def _running(self, trials: list[FrozenTrial], axes: dict[Hashable, Axis]) -> dict[int, Values]:
        """Those that run in any process, each with the values that it has used. Their proposals are noted."""
        running, proposed = {}, self._tuning.proposed
        for trial in trials:
            if trial.state == TrialState.RUNNING:
                proposed[trial.number] = proposed.get(trial.number, {}) | _proposal_of(trial, axes)
                running[trial.number] = self._chosen(trial)
        return running

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """For a parameter that is new, or whose range in this trial is another than before."""
        with self._lock:
            axis, proposed = _axis(param_distribution), self._tuning.proposed.get(trial.number, {})
            if isinstance(axis, Span) and (param_name, _SHARE) in proposed:
                return axis.at(proposed[param_name, _SHARE])
            if isinstance(axis, Span) and param_name in proposed:
                return axis.nearest(proposed[param_name])
            return axis.draw(self._tuning.rng_of(trial.number, param_name))

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        if self._constraints_func is None or state not in (TrialState.COMPLETE, TrialState.PRUNED):
            return
        constraints = None
        try:
            if not isinstance(returned := self._constraints_func(trial), Iterable):
                raise UsageError(f"constraints_func must return a list of numbers, not {returned!r}")
            found = tuple(map(float, returned))
            if any(map(math.isnan, found)):
                raise UsageError(f"constraints_func returned {found}, but a constraint cannot be NaN")
            constraints = found
        finally:  # Optuna has no public way for a sampler to store these
            study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS, constraints)

    def _catch_up(self, study: Study) -> list[FrozenTrial]:
        """Take in the trials that have ended, whichever process or sampler made them. Returns all trials."""
        # Hyperband shows a sampler only the trials of one bracket, unless it asks the storage.
        every = study._storage.get_all_trials(study._study_id, deepcopy=False)
        trials = [trial for trial in every if trial.state.is_finished()]
        to_come = [t.system_attrs.get(_ENQUEUED, {}) | t.params for t in every if not t.state.is_finished()]
        began = {trial.number: trial.datetime_start for trial in trials}
        if study.study_name != self._study or not self._read.items() <= began.items():
            self._begin(study.study_name)
        for trial in trials:
            # While a failed trial is being run again, the search waits, and does not steer away from it.
            is_retried = trial.state == TrialState.FAIL and trial.params and trial.params in to_come
            if trial.number not in self._read and not is_retried:
                self._read[trial.number] = trial.datetime_start
                for name, distribution in trial.distributions.items():
                    self._uses.setdefault(name, []).append(distribution)
                    self._moving |= {name} if _moves(self._uses[name]) else set()
                losses, constraints = self._losses_of(trial, study.directions), _constraints_of(trial)
                if self._constraints_func and trial.system_attrs.get(_CONSTRAINTS, ()) is None:
                    losses = None  # the function raised
                finished = Finished(self._chosen(trial), losses, constraints, given=trial.params)
                self._tuning.finish(trial.number, finished)
        return every

    def _chosen(self, trial: FrozenTrial) -> dict[Hashable, Any]:
        """Its parameters and their shares. Where a proposal led to this very value, that proposal stands for it."""
        proposed, found = self._tuning.proposed.get(trial.number, {}), dict(trial.params)
        for name, value in trial.params.items():
            if isinstance(axis := _axis(trial.distributions[name]), Span):
                if name in proposed and axis.nearest(proposed[name]) == value:
                    found[name] = proposed[name]
                share = proposed.get((name, _SHARE))
                found[name, _SHARE] = share if share is not None and axis.at(share) == value else axis.share(value)
        return found

    def _losses_of(self, trial: FrozenTrial, directions: Sequence[StudyDirection]) -> list[float] | None:
        signs = [-1.0 if direction == StudyDirection.MAXIMIZE else 1.0 for direction in directions]
        reports = {step: signs[0] * value for step, value in trial.intermediate_values.items() if math.isfinite(value)}
        if trial.state == TrialState.COMPLETE:
            losses = [sign * value for sign, value in zip(signs, trial.values, strict=True)]
            self._curves += [(losses[0], reports)] * math.isfinite(losses[0])
            return losses
        if trial.state == TrialState.PRUNED and trial.last_step in reports and self._curves and len(signs) == 1:
            return [self._extrapolated(trial.last_step, reports[trial.last_step])]
        return None

    def _extrapolated(self, step: int, reported: float) -> float:
        """A pruned trial's loss, had it gained as much as the complete one that was nearest to it at that step.

        It is never taken for the best. With no trial to compare it with, it is taken for the worst.
        """
        losses = [loss for loss, _ in self._curves]
        leads = [(reported - reports[step], loss) for loss, reports in self._curves if step in reports]
        if not leads:
            return max(losses)
        behind, loss = min(leads, key=lambda lead: abs(lead[0]))
        return max(loss + behind, math.nextafter(min(losses), math.inf))


def _published(values: Values, axes: dict[Hashable, Axis]) -> dict[str, Any]:
    """A proposal as JSON. An option may be any object, so its number stands for it."""
    found = {}
    for key, axis in axes.items():
        found[repr(key)] = int(axis.searched(values[key])) if isinstance(axis, Options) else values[key]
    return found


def _count_proposals(trials: list[FrozenTrial], published: dict[str, Any]) -> int:
    return sum(trial.system_attrs.get(_PROPOSAL) == published for trial in trials)


def _proposal_of(trial: FrozenTrial, axes: dict[Hashable, Axis]) -> Values:
    """What was enqueued or published for the trial, which may not have asked for all of it yet."""
    enqueued, published, found = trial.system_attrs.get(_ENQUEUED, {}), trial.system_attrs.get(_PROPOSAL, {}), {}
    for key, axis in axes.items():
        if key in enqueued and axis.searched(enqueued[key]) is not None:
            found[key] = enqueued[key]
        elif (value := published.get(repr(key))) is not None:
            found[key] = axis.value(value) if isinstance(axis, Options) else value
    return found


def _constraints_of(trial: FrozenTrial) -> dict[str, float]:
    listed = {str(i): value for i, value in enumerate(trial.system_attrs.get(_CONSTRAINTS) or ())}
    return listed | {key: value for key, value in trial.system_attrs.items() if key.startswith(f"{_CONSTRAINTS}:")}


def _axis(distribution: BaseDistribution) -> Axis:
    if isinstance(distribution, CategoricalDistribution):
        return Options(distribution.choices)
    return Span(distribution.low, distribution.high, distribution.log, distribution.step)


def _moves(uses: list[BaseDistribution]) -> bool:
    """Whether the range has lately changed twice. One change is more likely an edit between two runs."""
    return sum(a != b for a, b in itertools.pairwise(uses[-_SETTLED:])) > 1


def _covering(uses: list[BaseDistribution]) -> BaseDistribution:
    """Until a changed range has settled, one that holds them all."""
    last = uses[-1]
    if isinstance(last, CategoricalDistribution) or all(use == last for use in uses[-_SETTLED:]):
        return last
    kind = IntDistribution if isinstance(last, IntDistribution) else FloatDistribution
    return kind(min(use.low for use in uses), max(use.high for use in uses), log=last.log)
