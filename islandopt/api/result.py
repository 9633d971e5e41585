"""What a run returns."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..monitor import listing, migration_plots, plots, report, summary, uncertainty_plots
from ..results import importance, prices
from ..results.designs import front_table
from ..results.result import RunResult
from ..results.tables import forgotten_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

log = logging.getLogger("islandopt")


class Result(RunResult):
    """The best point, as in SciPy's `OptimizeResult`, and tables of how the run went.

    x, fun: the best feasible point, and its value. After `pareto`, each has a row for each point of the front.
    success, message, stop: whether a feasible point was found and the run ended well; in words; and in one word.
    nfev, nfail, redone, nit: the points evaluated; those that failed; further calls; and the iterations.
    violation, constraints, info: at `x`.
    seed, setup: all that is needed to repeat the run.
    evaluations, known, history, islands, island_history, optima: DataFrames.
    migrations, routes, flow, lineage, restarts, changes: DataFrames of what the strategies did.
    residuals, covariance, correlation, standard_errors: after `least_squares`.
    levels, cost: with a `fidelity`, a DataFrame of its levels, and what they have cost together.
    reliability, reliability_error, yields, spreads: with `scatter`.
    samples, quantiles, bands: after `posterior`, whose `covariance` and `correlation` are those of its samples.
    standard_error: of `fun`, with `noisy=True`.

    >>> import islandopt
    >>> result = islandopt.minimize(lambda p: p["t"] ** 2, {"t": (1, 2)}, max_evals=20, seed=1)
    >>> result.x, result.stop, list(result.evaluations)
    ({'t': 1.0}, 'max_evals', ['t', 'fun', 'island', 'seconds', 'error'])
    """

    @property
    def front(self) -> "DataFrame":
        """After `pareto`: a row a design, with the objectives by their names, and the `balanced` one marked."""
        import pandas as pd

        if self.setup["n_objectives"] == 1:
            raise AttributeError("only a run with several objectives has a front")
        return pd.DataFrame(front_table(self._comparable())).infer_objects()

    def importance(self) -> "DataFrame":
        """A row a variable, and a column for `fun` and each constraint: Sobol's total effects, of a model of the run.

        Each is the share of that output's variance within the bounds that involves the variable, alone or with others.

        `attrs["r2"]` has each model's cross-validated fit, and `attrs["doubts"]` why a column is not to be trusted.
        """
        import pandas as pd

        found = importance.importance(self._comparable())
        for name, doubt in found.doubts.items():
            log.warning("the importance for %s is not to be trusted, as %s", name, doubt)
        frame = pd.DataFrame(found.shares, index=found.variables)
        frame.attrs.update(r2=found.r2, doubts=found.doubts)
        return frame

    def prices(self) -> dict[str, float]:
        """For each constraint that is at its limit: by how much `fun` would improve for each unit that it is relaxed.

        It holds for small changes. NaN where the points around the best cannot tell.
        """
        return prices.prices(self._comparable())

    def plot(self) -> "Figure":
        """A Matplotlib figure: of convergence, the front, the yields or the posterior. It needs the `plot` extra."""
        return uncertainty_plots.overview(self) or plots.overview(self._comparable())

    def plot_migration(self) -> "Figure":
        """A figure of what migration did: diversity and spread, who improved whom and when, and the best's lineage."""
        return migration_plots.overview(self)

    def report(self, path: str | os.PathLike) -> None:
        """Write one self-contained, interactive HTML page about the run."""
        Path(path).write_text(report.page(self), encoding="utf-8")

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def __repr__(self) -> str:
        return summary.as_text(self)


def load(path: str | os.PathLike) -> Result:
    """Open a saved result, or the state of the run in a checkpoint directory, even one that still goes on."""
    result = Result._load(Path(path))
    made = result.tables.get("evaluations", {})
    later = np.count_nonzero(~forgotten_rows(made)) - result.nfev
    if later > 0 and result.stop == "running":
        log.warning(
            "the run at %s has not ended, and this result is that of its last checkpoint. "
            "The %d evaluations since are in `evaluations`, and count once it is resumed",
            path,
            later,
        )
    return listing.presented(result)
