"""The keywords of `minimize` and its like, for type checkers. A test holds them equal to `Arguments`."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict


class SearchOptions(TypedDict, total=False):
    """Those that an `Optimizer` takes too."""

    x0: object
    known: object
    earlier: Mapping[str, object] | None
    init_bounds: object
    constraints: object
    equality_tol: float
    integrality: object
    noisy: bool
    preset: str | None
    algorithm: object
    islands: int | None
    population: object
    migration: object
    concurrency: int | None
    seed: int | None
    max_evals: float | None
    max_iter: int | None
    target: float | None
    patience: int | None
    dtype: object
    checkpoint: str | os.PathLike | None


class Options(SearchOptions, total=False):
    args: object
    jac: Callable[..., object] | bool | None
    batched: bool
    max_time: float | None
    callback: Callable[[Any], object] | None
    workers: int
    threads: int
    blas_threads: int | None
    device: Literal["cpu", "cuda"]
    address: str | None
    resources: Mapping[str, float] | None
    cluster_wait: float | None
    mode: Literal["sync", "async"]
    dashboard: bool
    checkpoint_every: float | None
    record: bool | None
    retries: int
    recheck: bool
    on_error: Literal["raise", "skip"]
    eval_timeout: float | None
    progress: bool | None
