"""islandopt as a `method=` of `scipy.optimize.minimize`, keeping to the protocol of SciPy's own methods."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..driver.setup import CallbackState
from ..problem.space import Space
from ..problem.variables import Choice, Integer
from ..support.errors import UsageError
from .arguments import Arguments, declarations
from .optimize import run

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_NAMES = {"maxfev": "max_evals", "maxfun": "max_evals", "maxiter": "max_iter", "disp": "progress", "rng": "seed"}
_UNUSED = ("hess", "hessp", "tol")
_STOPPED = {"success": False, "status": 99, "message": "`callback` raised `StopIteration`."}
_CALLER = 4  # the stack level of the user's call, from a function that `scipy_method` calls


def scipy_method(
    fun: Callable[..., object],
    x0: ArrayLike,
    bounds: object = None,
    callback: Callable[..., object] | None = None,
    **options: object,
) -> "OptimizeResult":
    """`scipy.optimize.minimize(f, x0, bounds=..., method=islandopt.scipy_method, options={...})`.

    `options` are those of `islandopt.minimize`, or SciPy's `maxfev`, `maxiter`, `disp` and `rng`. `workers` may
    be a map-like function, as in SciPy. `hess` and `tol` are not used.
    The whole `Result` is in the answer's `islandopt`.
    """
    from scipy.optimize import Bounds, OptimizeResult

    if bounds is None:
        raise UsageError("islandopt searches a box: pass finite bounds= to scipy.optimize.minimize")
    if isinstance(bounds, Bounds) and len(bounds.lb) == len(bounds.ub) == 1:
        bounds = [(bounds.lb[0], bounds.ub[0])]
    if isinstance(bounds, Iterable) and not isinstance(bounds, Mapping | str):
        bounds = [_pair(entry) for entry in bounds]
        bounds *= np.size(x0) if len(bounds) == 1 else 1
    given = _translated(options)
    given |= {"fun": fun, "bounds": bounds, "x0": _within(x0, Space(bounds, given.get("integrality")))}
    if type(fun).__name__ == "MemoizeJac":  # SciPy's wrapper for jac=True remembers one point, so threads would mix up
        given |= {"fun": vars(fun)["fun"], "jac": True}
    if callable(mapper := given.get("workers")):
        if given.get("batched"):
            raise UsageError("workers is a map-like function, which takes a point at a time; leave out batched")
        mapped = _Mapped(cast(Callable, given["fun"]), mapper, given.get("jac") is True)
        given |= {"fun": mapped, "batched": True, "workers": 1}
    stopped = []
    if callback is not None:
        show = _calling(callback)

        def call_back(state: CallbackState) -> bool:
            try:
                said = show(OptimizeResult(vars(state)))
            except StopIteration:
                said = True
            stopped.append(said is True or said is np.True_)
            return stopped[-1]

        given["callback"] = call_back
    result = run(Arguments.of(given))
    answer = {name: result[name] for name in ("x", "fun", "nfev", "nit", "success", "message", "seed")}
    answer |= _STOPPED if any(stopped) else {"status": int(not result.success)}
    if given.get("progress"):
        print(answer["message"], f"Current function value: {result.fun:f}", sep="\n" + " " * 9)
        print(f"{'':9}Iterations: {result.nit}\n{'':9}Function evaluations: {result.nfev}")
    return OptimizeResult(**answer, maxcv=result.violation, islandopt=result)


def _translated(options: Mapping[str, object]) -> dict[str, object]:
    from scipy.optimize import OptimizeWarning

    given = {_NAMES.get(name, name): value for name, value in options.items() if name not in _UNUSED}
    if unknown := [name for name in given if name not in declarations()]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=_CALLER)
    for name in "max_evals", "max_iter":
        if given.get(name, 0) in (None, math.inf):  # no limit of that kind
            del given[name]
    if given.get("constraints", ()) is None:
        del given["constraints"]
    if given.get("workers", 1) in (None, map):
        del given["workers"]
    if not callable(given.get("jac")):
        given.pop("jac", None)
    if "disp" in options:
        given["progress"] = bool(options["disp"])
    seed = given.get("seed")
    if isinstance(seed, np.random.RandomState):
        given["seed"] = int(seed.randint(2**32, dtype=np.int64))
    elif isinstance(
        seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | list | tuple | np.ndarray
    ):
        given["seed"] = int(np.random.default_rng(seed).integers(2**32))
    return {name: value for name, value in given.items() if name not in unknown}


def _within(x0: ArrayLike, space: Space) -> ArrayLike:
    """`x0` clipped to the bounds, with SciPy's warning if that moves it."""
    from scipy.optimize import OptimizeWarning

    ends = [(v.low, v.high) for v in space.parts if not isinstance(v, Choice)]
    if space.named or np.shape(x0) != (space.dim,):
        return x0  # what is wrong with it is said later
    clipped = np.clip(x0, *np.transpose(ends))
    if np.any(clipped != x0):
        warnings.warn("Initial guess is not within the specified bounds", OptimizeWarning, stacklevel=_CALLER)
    return np.where([isinstance(variable, Integer) for variable in space.parts], np.rint(clipped), clipped)


def _pair(entry: object) -> object:
    """SciPy takes a bound that is an array of one number."""
    if isinstance(entry, tuple | list):
        return tuple(end.item() if isinstance(end, np.ndarray) and end.size == 1 else end for end in entry)
    return entry


def _calling(callback: Callable[..., object]) -> Callable[["OptimizeResult"], object]:
    """SciPy's forms: `callback(intermediate_result)`, `callback(x)`, and trust-constr's `callback(x, state)`."""
    try:
        signature = inspect.signature(callback)
    except ValueError:  # a built-in with no signature
        return lambda state: callback(state.x)
    if set(signature.parameters) == {"intermediate_result"}:
        return lambda state: callback(intermediate_result=state)
    try:
        signature.bind(None)
    except TypeError:
        return lambda state: callback(state.x, state)
    return lambda state: callback(state.x)


class _Mapped:
    """An objective whose batches go through a map-like function, such as that of a pool of processes."""

    def __init__(self, fun: Callable[..., object], mapper: Callable[..., Iterable[Any]], pairs: bool) -> None:
        """With `pairs`, it returns a value and its derivatives."""
        self._fun, self._mapper, self._pairs = fun, mapper, pairs

    def __call__(self, points: np.ndarray, *args: object) -> list[object]:
        found = list(self._mapper(partial(_at, self._fun, args), list(points)))
        return list(zip(*found, strict=True)) if self._pairs else found


def _at(fun: Callable[..., object], args: tuple[object, ...], x: np.ndarray) -> object:
    return fun(x, *args)
