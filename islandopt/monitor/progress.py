"""The live view: a table on a terminal, a bar in a notebook, and plain lines anywhere else."""

import html
import math
import sys
import textwrap
import time
from typing import TYPE_CHECKING

from ..driver.view import Observer, RunView
from ..results.result import RunResult
from ..search.listing import Listed
from ..support.describe import in_words
from .summary import as_html, as_text, duration, html_table

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from rich.console import RenderableType
    from rich.live import Live

WIDTH = 79
_SLOW, _NOTICEABLE = 5.0, 3.0  # times the usual evaluation, and seconds, from which a design is named as slow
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
    return f"{value:.7g}" + " (infeasible)" * bool(violation)


def headline(run: RunView) -> str:
    done = fraction(run)
    parts = [f"{done:.0%}", f"{run.nfev:,}" + (f" of {run.max_evals:,}" if run.max_evals else "") + " evaluations"]
    parts += [f"cost {max(run.cost[0], 0):.4g} of {run.cost[1]:.4g}"] if run.cost and run.nfev else []
    if not run.nfev:
        return f"{parts[1]}: waiting for the first"
    best = run.islands.fun[run.islands.ranked[0]]
    infeasible = run.islands.violation[run.islands.ranked[0]]
    found = (
        f"INFEASIBLE {best:.7g}"
        if infeasible
        else f"{'nominal ' * run.scatters}best {best:.7g}"
        if run.objectives == 1
        else f"front of {run.front}"
    )
    parts.append(found if math.isfinite(best) else "no value yet")
    if run.rate:
        left = run.nfev / run.rate * (1 - done) / done if done else math.inf
        left = min(left, run.max_time - run.seconds) if run.max_time else left
        timing = [f"{duration(max(left, 0))} left"] * (left < math.inf)
        rate = [f"{run.rate:,.0f}/s" if run.rate >= 10 else f"{run.rate:.2g}/s"]
        parts += rate + timing if len("  ".join(parts + rate + timing)) <= WIDTH else timing
    return _cut("  ".join(parts))


def _cut(line: str) -> str:
    line = "".join(character if character.isprintable() else " " for character in line)
    return line if len(line) <= WIDTH else line[: WIDTH - 3] + "..."


def design_lines(run: RunView) -> list[str]:
    """The best design, whether it is feasible, the failures by reason, and designs that seem stuck."""
    lines, leader = [], run.islands.ranked[0]
    if math.isfinite(run.islands.fun[leader]):
        violation = run.islands.violation[leader]
        state = f"infeasible by {violation:.3g}" if violation else "feasible" if run.constrained else "at"
        lines = textwrap.wrap(
            f"{state}: {in_words(run.best_x)}", WIDTH, subsequent_indent="  ", max_lines=3, placeholder=" ..."
        )
    if run.nfail:
        lines += [f"{count:,} failed: {reason}" for reason, count in run.failures] or [f"{run.nfail:,} failed"]
    slow = [(x, seconds) for x, seconds in run.under_way() if is_slow(seconds, run.usual_seconds)]
    lines += [f"slow, {duration(seconds)} so far: {in_words(x)}" for x, seconds in slow[:2]]
    return list(map(_cut, lines))


def is_slow(seconds: float, usual: float) -> bool:
    return usual > 0 and seconds > max(_SLOW * usual, _NOTICEABLE)


def island_rows(run: RunView) -> list[tuple[str, ...]]:
    """All islands, or the best few of many; none for a list of designs."""
    if run.islands.algorithm == (Listed.name,):
        return []
    islands, shown = run.islands, sorted(run.islands.ranked[:_ISLAND_ROWS].tolist())
    rows: list[tuple[str, ...]] = [
        (
            str(i),
            islands.algorithm[i][:12],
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
    """A few lines now and then, ever more rarely, for logs."""

    shows_waiting = True

    def stage(self, text: str) -> None:
        self._say(f"islandopt: {text}")

    def start(self, run: RunView) -> None:
        self._say("islandopt: evaluating")
        self._due = time.monotonic() + 2

    def update(self, run: RunView) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + min(max(run.seconds / 2, 5), 60)
            self._say(headline(run), *design_lines(run))

    def _say(self, *lines: str) -> None:
        print(*lines, sep="\n", file=sys.stderr, flush=True)


class Terminal(Observer):
    shows_waiting = True
    _live: "Live | None" = None
    _due = 0.0

    def _show(self, content: "RenderableType") -> None:
        from rich.console import Console
        from rich.live import Live

        if self._live is None:
            # The objective's prints to a terminal scroll above the view; a redirected output is left alone.
            console = Console(stderr=True)
            self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty())
            self._live.start()
        self._live.update(content, refresh=True)

    def stage(self, text: str) -> None:
        self._show(f"islandopt: {text}")

    def start(self, run: RunView) -> None:
        self.update(run)
        self._due = 0.0

    def update(self, run: RunView) -> None:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if time.monotonic() < self._due:
            return
        began = time.thread_time()
        table = Table(*_HEAD, box=None, header_style="dim", pad_edge=False)
        for row in island_rows(run):
            table.add_row(*map(Text, row))
        bar = Table.grid()
        bar.add_row(ProgressBar(total=1, completed=fraction(run), width=60))
        self._show(Group(bar, *map(Text, [headline(run), *design_lines(run)]), *([table] if table.rows else [])))
        self._due = time.monotonic() + min(100 * (time.thread_time() - began), 1.0)  # drawing gets 1% of the run

    def close(self) -> None:
        if self._live:
            self._live.stop()


class Notebook(Observer):
    _handle: "DisplayHandle | None" = None

    def _show(self, markup: str, text: str) -> None:
        from IPython.display import display

        page = {"text/html": markup, "text/plain": text}
        if self._handle:
            self._handle.update(page, raw=True)
        else:
            self._handle = display(page, raw=True, display_id=True)

    def stage(self, text: str) -> None:
        self._show(f'<progress style="width:20em"></progress> {html.escape(text)}', text)

    def start(self, run: RunView) -> None:
        self.update(run)

    def update(self, run: RunView) -> None:
        bar = f'<progress value="{fraction(run):.3f}" style="width:20em"></progress> '
        lines = [headline(run), *design_lines(run)]
        islands = html_table(rows, _HEAD) if (rows := island_rows(run)) else ""
        self._show(bar + "<br>".join(map(html.escape, lines)) + islands, "\n".join(lines))

    def end(self, run: RunView, result: RunResult) -> None:
        self._show(as_html(result), as_text(result))
