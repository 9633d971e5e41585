"""The search of islandopt as a searcher of Ray Tune."""

import logging
import math
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import cloudpickle
from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Searcher

from ..support import checks, files
from ..support.errors import UsageError
from . import tune_placeholders, tune_points, tune_space
from .axes import Axis
from .tuning import Finished, Tuning, TuningOptions, Values

log = logging.getLogger("islandopt")


class TuneSearcher(Searcher):
    """Gives Ray Tune the search of islandopt: `TuneConfig(search_alg=TuneSearcher(seed=1), ...)`.

    space: a search space of Tune's domains, if the `Tuner` has no `param_space`.
    metric, mode: as in `TuneConfig`, which may give them instead. Lists make a search for a Pareto front.
    points_to_evaluate: configurations to run first. The search fills in what one leaves out.
    seed: the same seed gives the same trials, if they are run one at a time.
    options: `noisy`, `concurrency`, `algorithm`, `islands`, `population` and `migration`, as for `minimize`.
    """

    def __init__(
        self,
        space: Mapping[str, object] | None = None,
        metric: str | list[str] | None = None,
        mode: str | list[str] | None = None,
        points_to_evaluate: Sequence[Mapping[str, object]] | None = None,
        seed: int | None = None,
        **options: Unpack[TuningOptions],
    ) -> None:
        super().__init__()
        self._metric, self._mode = metric, mode
        if isinstance(points_to_evaluate, Mapping):
            raise UsageError("points_to_evaluate must be a list of configurations; put this one in a list")
        self._tuning, self._points = Tuning(seed, options), list(points_to_evaluate or ())
        self._space: Mapping[str, object] = {}
        self._axes: dict[Hashable, Axis] = {}
        self._queued: list[Values] = []
        self._running: dict[str, Values] = {}
        self._reported: dict[str, list[Any]] = {}  # the latest metrics of each running trial
        self._suggested = 0
        if metric and mode:
            self._signs  # noqa: B018 (it refuses bad ones)
        if space:
            self._take(space)

    @property
    def metric(self) -> Any:
        return list(self._metric) if isinstance(self._metric, tuple) else self._metric

    @property
    def mode(self) -> Any:
        """A list if `metric` is one, as Tune's wrappers of a searcher demand."""
        if not (self._metric and self._mode):
            return self._mode
        modes = ["min" if sign > 0 else "max" for sign in self._signs.values()]
        return modes if isinstance(self.metric, list) else modes[0]

    def _take(self, space: Mapping[str, object]) -> None:
        as_written = tune_placeholders.revealed(space)
        self._space, self._axes = space, tune_space.axes_of(as_written)
        try:
            self._queued = [tune_points.values_of(as_written, self._axes, point) for point in self._points]
        except UsageError as error:
            raise UsageError(f"points_to_evaluate: {error}") from None
        for point, values in zip(self._points, self._queued, strict=True):
            if any(self._axes[path].searched(value) is None for path, value in values.items()):
                log.warning("points_to_evaluate: %s is outside the search space; it runs, but teaches nothing", point)

    def set_search_properties(self, metric: str | None, mode: str | None, config: dict, **spec: object) -> bool:
        """Tune calls this with its own settings. False tells it that we have a space already."""
        self._metric, self._mode = self._metric or metric, self._mode or mode
        if self._space:
            return False
        self._take(config)
        return True

    @property
    def _signs(self) -> dict[str, float]:
        """By metric: 1 if it is minimised, and else -1."""
        if not self._mode:
            raise UsageError("TuneSearcher needs a metric and a mode; give them to it, or to TuneConfig")
        metrics = self.metric if isinstance(self.metric, list) else [self.metric or DEFAULT_METRIC]
        modes = [self._mode] * len(metrics) if isinstance(self._mode, str) else self._mode
        if len(modes) != len(metrics):
            raise UsageError(f"there are {len(metrics)} metrics, but {len(modes)} modes")
        modes = [checks.one_of("mode", mode, ("min", "max")) for mode in modes]
        return {metric: 1.0 if mode == "min" else -1.0 for metric, mode in zip(metrics, modes, strict=True)}

    def suggest(self, trial_id: str) -> dict[str, Any]:
        if not self._axes:
            raise UsageError("TuneSearcher has nothing to search; put domains such as tune.uniform in param_space")
        objectives, values = len(self._signs), self._queued.pop(0) if self._queued else {}
        if values.keys() != self._axes.keys():
            space = self._axes, tune_space.branches_of(self._axes)
            values = self._tuning.propose(trial_id, *space, objectives, self._suggested, self._running) | values
        self._running[trial_id] = tune_space.in_use(self._space, values)
        self._suggested += 1
        return tune_space.filled(self._space, values, self._tuning.rng)

    def on_trial_result(self, trial_id: str, result: dict) -> None:
        if trial_id in self._running and all(metric in result for metric in self._signs):
            self._reported[trial_id] = [result[metric] for metric in self._signs]

    def on_trial_complete(self, trial_id: str, result: dict | None = None, error: bool = False) -> None:
        """A trial that a scheduler stopped counts by its last result. Tune passes none for one that was paused."""
        self.on_trial_result(trial_id, result or {})
        values, found = self._running.pop(trial_id, None), self._reported.pop(trial_id, None)
        if values is None:
            return
        if result is None and found is None and not error:  # it was dropped before it ran, which is no failure
            self._tuning.abandon(trial_id)
        else:
            self._tuning.finish(trial_id, Finished(values, self._losses(None if error else found), {}))

    def add_evaluated_point(
        self,
        parameters: dict,
        value: float | Sequence[float],
        error: bool = False,
        pruned: bool = False,
        intermediate_values: list[float] | None = None,
    ) -> None:
        """A trial of an earlier search. The searcher needs its `space` for that."""
        if not self._space:
            raise UsageError("add_evaluated_point needs the search space; give it to TuneSearcher as space=")
        found = None if error else list(value) if isinstance(value, Sequence) else [value]
        point = {key: value for key, value in parameters.items() if key in self._space}
        values = tune_points.values_of(self._space, self._axes, point)
        self._tuning.finish(None, Finished(values, self._losses(found), {}))

    def _losses(self, found: Sequence[Any] | None) -> list[float] | None:
        for metric, value in zip(self._signs, found or (), strict=False):
            if not (value is None or hasattr(value, "__float__")):
                raise UsageError(f"the metric {metric} must be a number, not {value!r}")
        if found is None or any(value is None or not math.isfinite(value) for value in found):
            return None
        return [sign * float(value) for sign, value in zip(self._signs.values(), found, strict=True)]

    def get_state(self) -> dict[str, object]:
        return dict(vars(self))

    def set_state(self, state: dict[str, object]) -> None:
        self.__dict__ = {"_reported": {}, **state}  # an earlier release saved none

    def save(self, checkpoint_path: str) -> None:
        """It is a pickle, as all of Tune's searchers write: a space may hold any object."""
        with files.replacing(Path(checkpoint_path)) as file:
            cloudpickle.dump(self.get_state(), file)

    def restore(self, checkpoint_path: str) -> None:
        self.set_state(cloudpickle.loads(Path(checkpoint_path).read_bytes()))
