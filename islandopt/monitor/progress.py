"""The live view: a table on a terminal, a bar in a notebook, and plain lines anywhere else."""

import html
import math
import sys
import time
from typing import TYPE_CHECKING

from ..driver.result import RunResult
from ..driver.view import Observer, RunView
from .summary import as_html, as_text, duration, html_table, number

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from rich.live import Live

_ISLAND_ROWS = 12
_HEAD = ("island", "algorithm", "evaluations", "best", "diversity", "restarts")


def display(forced: bool) -> list[Observer]:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return [Notebook()]
    if sys.stderr is not None and sys.stderr.isatty():
        return [Terminal()]
    return [Lines()] if forced else []


def fraction(run: RunView) -> float:
    return min(max(run.progress, run.seconds / run.max_time if run.max_time else 0.0), 1.0)


def _best(run: RunView, island: int) -> str:
    violation, value = run.islands.violation[island], run.islands.fun[island]
    if not math.isfinite(value):
        return "none yet"
    return number(value) + (f" (violation {violation:.2g})" if violation else "")


def headline(run: RunView) -> str:
    done = fraction(run)
    parts = [f"{done:.0%}", f"{run.nfev:,}" + (f" of {run.max_evals:,}" if run.max_evals else "") + " evaluations"]
    parts.append(f"{'best' if run.objectives == 1 else 'lowest fun[0]'} {_best(run, run.islands.ranked[0])}")
    if run.rate:
        left = run.nfev / run.rate * (1 - done) / done if done else math.inf
        left = min(left, run.max_time - run.seconds) if run.max_time else left
        parts.append(f"{run.rate:,.0f}/s" if run.rate >= 10 else f"{run.rate:.2g}/s")
        parts += [f"{duration(max(left, 0))} left"] if left < math.inf else []
    return "  ".join(parts)


def island_rows(run: RunView) -> list[tuple[str, ...]]:
    """All islands, or the best few of many."""
    islands, shown = run.islands, sorted(run.islands.ranked[:_ISLAND_ROWS].tolist())
    rows: list[tuple[str, ...]] = [
        (
            str(i),
            islands.algorithm[i],
            f"{islands.nfev[i]:,}",
            _best(run, i),
            f"{islands.diversity[i]:.1e}",
            str(islands.restarts[i]),
        )
        for i in shown
    ]
    hidden = len(islands.algorithm) - len(shown)
    return rows + [("...", f"{hidden} more")] * bool(hidden)


class Lines(Observer):
    """A line now and then, ever more rarely, for logs."""

    def start(self, run: RunView) -> None:
        self._due = time.monotonic() + 2

    def update(self, run: RunView) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + min(max(run.seconds / 2, 5), 60)
            print(headline(run), file=sys.stderr, flush=True)


class Terminal(Observer):
    _live: "Live | None" = None
    _due = 0.0

    def start(self, run: RunView) -> None:
        from rich.console import Console
        from rich.live import Live

        # The objective's prints to a terminal scroll above the view; a redirected output is left alone.
        self._live = Live(
            console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
        )
        self._live.start()
        self.update(run)

    def update(self, run: RunView) -> None:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self._live is None or time.monotonic() < self._due:
            return
        began = time.thread_time()
        table = Table(*_HEAD, box=None, header_style="dim")
        for row in island_rows(run):
            table.add_row(*map(Text, row))
        bar = Table.grid()
        bar.add_row(ProgressBar(total=1, completed=fraction(run), width=60))
        self._live.update(Group(bar, Text(headline(run)), table), refresh=True)
        self._due = time.monotonic() + min(100 * (time.thread_time() - began), 1.0)  # drawing gets 1% of the run

    def end(self, run: RunView, result: RunResult) -> None:
        if self._live:
            self._live.stop()


class Notebook(Observer):
    _handle: "DisplayHandle | None" = None

    def start(self, run: RunView) -> None:
        from IPython.display import display

        self._handle = display(self._page(run), raw=True, display_id=True)

    def _page(self, run: RunView) -> dict[str, str]:
        bar = f'<progress value="{fraction(run):.3f}" style="width:20em"></progress> '
        line = headline(run)
        return {"text/html": bar + html.escape(line) + html_table(island_rows(run), _HEAD), "text/plain": line}

    def update(self, run: RunView) -> None:
        if self._handle:
            self._handle.update(self._page(run), raw=True)

    def end(self, run: RunView, result: RunResult) -> None:
        if self._handle:
            self._handle.update({"text/html": as_html(result), "text/plain": as_text(result)}, raw=True)
