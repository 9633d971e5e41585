"""`evaluate`: designs as they are given, with no search."""

from collections.abc import Callable, Sequence
from typing import Unpack

from ..evaluation.programs.command import Command
from ..support import checks
from ..support.errors import UsageError
from . import optimize
from .arguments import OF_A_SEARCH, Arguments
from .goal import Goal, Wanted
from .options import RunningOptions
from .result import Result


def evaluate(
    fun: Callable[..., object],
    bounds: object,
    points: object = None,
    *,
    sample: int | None = None,
    sweep: int | None = None,
    maximize: bool = False,
    n_objectives: int | None = None,
    objective_names: Sequence[str] | None = None,
    least_squares: bool = False,
    **options: Unpack[RunningOptions],
) -> Result:
    """Evaluate designs as they are given and in their order, with no search.

    fun, bounds: as for `minimize`.
    points: one design or many, a DataFrame, a CSV file, or an earlier run for its best. Further columns are kept as
        labels. Each repeat is evaluated, and no design is moved to meet the bounds or a constraint.
    sample: in the place of `points`, so many designs of a Latin hypercube, which `seed` decides. With `scatter`, so
        many parts of each of the `points`: by default 200.
    sweep: move one variable at a time through so many levels from bound to bound, around each of `points`, or else
        around the middle. The label `varied` names that variable.
    maximize, n_objectives, objective_names, least_squares: what `fun` returns, and so which design is the best.
    options: those of `minimize` that do not shape a search, such as `constraints`, `workers`, `threads`, `on_error`
        and `checkpoint`. With that, the same call resumes, and so does one whose list has grown at its end.

    The result's `evaluations` has a row a design, and its `x` and `fun` are the best. It serves as `known`.
    With `scatter` it also has `reliability`, `yields` and `spreads`.

    >>> import islandopt
    >>> designs = [{"t": 1, "case": "thin"}, {"t": 12, "case": "thick"}]
    >>> result = islandopt.evaluate(lambda p: p["t"] ** 2, {"t": (0, 9)}, designs)
    >>> result.evaluations[["case", "fun"]].values.tolist()
    [['thin', 1.0], ['thick', 144.0]]
    """
    for name in options.keys() & OF_A_SEARCH:
        raise UsageError(f"{name} has no meaning for evaluate, which searches nothing; leave it out")
    is_fit = checks.flag("least_squares", least_squares) or (isinstance(fun, Command) and bool(fun.data))
    if n_objectives is None:
        n_objectives = max(len(fun.objectives), 1) if isinstance(fun, Command) and not is_fit else 1
    goal = Goal(
        -1.0 if checks.flag("maximize", maximize) else 1.0,
        checks.whole("n_objectives", n_objectives),
        residuals=is_fit,
        names=objective_names,
        designs=Wanted(points, sample, sweep),
    )
    return optimize.run(Arguments.of({"fun": fun, "bounds": bounds, **options}), goal)
