"""The keywords of `minimize` and its like, for type checkers. A test holds them equal to `Arguments`."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict

from ..problem.fidelity import Fidelity


class _Common(TypedDict, total=False):
    constraints: object
    equality_tol: float
    integrality: object
    fidelity: Fidelity | None
    scatter: object
    seed: int | None
    checkpoint: str | os.PathLike | None


class SearchOptions(_Common, total=False):
    """Those that an `Optimizer` takes too."""

    x0: object
    known: object
    earlier: Mapping[str, object] | None
    init_bounds: object
    noisy: bool
    reliability: float | None
    preset: str | None
    algorithm: object
    islands: int | None
    population: object
    migration: object
    concurrency: int | None
    max_evals: float | None
    max_cost: float | None
    max_iter: int | None
    target: float | None
    patience: int | None
    dtype: object


class RunningOptions(_Common, total=False):
    """Those that `evaluate` takes too."""

    args: object
    batched: bool
    max_time: float | None
    workers: int
    threads: int
    blas_threads: int | None
    device: Literal["cpu", "cuda"]
    address: str | None
    resources: Mapping[str, float] | None
    cluster_wait: float | None
    dashboard: bool
    checkpoint_every: float | None
    retries: int
    on_error: Literal["raise", "skip"]
    eval_timeout: float | None
    progress: bool | None


class Options(SearchOptions, RunningOptions, total=False):
    jac: Callable[..., object] | bool | None
    callback: Callable[[Any], object] | None
    mode: Literal["sync", "async"]
    record: bool | None
    recheck: bool
