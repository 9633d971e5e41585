"""What a run returns."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ..monitor import plots, report, summary
from ..results.result import RunResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(RunResult):
    __doc__ = RunResult.__doc__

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
