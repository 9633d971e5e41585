"""A batched objective, called once on the waiting trials of all islands. Points and values stay on the device."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...evaluation.objective import Objective
from ...kernels import layout as at
from ..arrays import IslandArrays
from . import device
from .arrays import CudaArrays


class DeviceBatches:
    def __init__(self, objective: Objective) -> None:
        self._objective, problem = objective, objective.problem
        self._usable = (
            problem.batched
            and problem.space.plain
            and not (problem.constraints or problem.retries or problem.jac or problem.residuals)
        )
        self._integer = device.upload(problem.space.integer)
        self._rows: dict[int, tuple[bytes, tuple[np.ndarray, np.ndarray]]] = {}

    def score(self, groups: Sequence[IslandArrays]) -> int:
        """Evaluate the batches that wait whole. Returns the points given to the objective, negative if in vain.

        Whatever is unusual, an error or an `Outcome`, is left for the gate to meet again and to judge.
        """
        if not (self._usable and self._objective.returns_arrays):
            return 0
        waiting = [(a.core, rows) for a in groups if isinstance(a, CudaArrays) and (rows := self._waiting(a))]
        if not waiting:
            return 0
        xp, problem = device.require(), self._objective.problem
        parts = [core.trial[rows] for core, rows in waiting]
        x = xp.concatenate(parts) if len(parts) > 1 else parts[0]
        if problem.space.integer.size:
            x[:, self._integer] = xp.rint(x[:, self._integer]) + 0.0
        try:
            values: Any = problem.fun(x, *self._objective.arguments())
        except (Exception, SystemExit):
            return -len(x)
        if not (type(values) is xp.ndarray and values.shape == (len(x),) and values.dtype.kind in "biuf"):
            self._usable = False
            return -len(x)
        first = 0
        for (core, rows), part in zip(waiting, parts, strict=True):
            core.trial_score[(*rows, at.VALUE)] = values[first : (first := first + len(part))]
            core.flag[rows] = at.RETURNED
        return len(x)

    def _waiting(self, arrays: CudaArrays) -> tuple[np.ndarray, np.ndarray] | None:
        """The island and row of each point, on the device. They are mostly the same as last time."""
        counters = arrays.counters
        wanted = np.where((counters.done == 0) & (counters.tallied == 0), counters.wanted, 0)
        if not wanted.any():
            return None
        if self._rows.get(id(arrays), (None,))[0] != wanted.tobytes():
            islands, rows = (np.arange(wanted.max()) < wanted[:, None]).nonzero()
            self._rows[id(arrays)] = wanted.tobytes(), (device.upload(islands), device.upload(rows))
        return self._rows[id(arrays)][1]
