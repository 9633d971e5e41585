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
from . import tune_space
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
        self._suggested = 0
        if space:
            self._take(space)

    def _take(self, space: Mapping[str, object]) -> None:
        self._space, self._axes = space, tune_space.axes_of(space)
        try:
            self._queued = [tune_space.values_of(space, point) for point in self._points]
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
        metrics = [self._metric or DEFAULT_METRIC] if not isinstance(self._metric, list) else self._metric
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
            values = self._tuning.propose(trial_id, self._axes, objectives, self._suggested) | values
        self._running[trial_id] = tune_space.in_use(self._space, values)
        self._suggested += 1
        return tune_space.filled(self._space, values, self._tuning.rng)

    def on_trial_complete(self, trial_id: str, result: dict | None = None, error: bool = False) -> None:
        """A trial that a scheduler stopped counts by its last result."""
        if (values := self._running.pop(trial_id, None)) is not None:
            found = None if error else [(result or {}).get(metric) for metric in self._signs]
            self._tuning.finish(trial_id, Finished(values, self._losses(found), {}))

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
        values = tune_space.values_of(self._space, {k: v for k, v in parameters.items() if k in self._space})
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
        self.__dict__ = dict(state)

    def save(self, checkpoint_path: str) -> None:
        """It is a pickle, as all of Tune's searchers write: a space may hold any object."""
        with files.replacing(Path(checkpoint_path)) as file:
            cloudpickle.dump(self.get_state(), file)

    def restore(self, checkpoint_path: str) -> None:
        self.set_state(cloudpickle.loads(Path(checkpoint_path).read_bytes()))
