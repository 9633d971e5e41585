"""What a run returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ..monitor import plots, report, summary
from ..results.result import RunResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(RunResult):
    """The best point, as in SciPy's `OptimizeResult`, and tables of how the run went.

    x, fun: the best feasible point, and its value. After `pareto`, each has a row for each point of the front.
    success, message, stop: whether a feasible point was found and the run ended well; in words; and in one word.
    nfev, nfail, redone, nit: the points evaluated; those that failed; further calls; and the iterations.
    violation, constraints, info: at `x`.
    seed, setup: all that is needed to repeat the run.
    evaluations, known, history, islands, island_history, migrations, routes, optima: DataFrames.
    residuals, covariance, standard_errors: after `least_squares`. standard_error: of `fun`, with `noisy=True`.

    >>> import islandopt
    >>> result = islandopt.minimize(lambda p: p["t"] ** 2, {"t": (1, 2)}, max_evals=20, seed=1)
    >>> result.x, result.stop, list(result.evaluations)
    ({'t': 1.0}, 'max_evals', ['t', 'fun', 'island', 'seconds', 'error'])
    """

    def plot(self) -> "Figure":
        """A Matplotlib figure of convergence and diversity, or of the front. It needs the `plot` extra."""
        return plots.overview(self)

    def report(self, path: str | os.PathLike) -> None:
        """Write one self-contained HTML page about the run. It needs the `plot` extra."""
        Path(path).write_text(report.page(self), encoding="utf-8")

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def __repr__(self) -> str:
        return summary.as_text(self)


def load(path: str | os.PathLike) -> Result:
    """Open a saved result, or the state of the run in a checkpoint directory, even one that still goes on."""
    return Result._load(Path(path))
