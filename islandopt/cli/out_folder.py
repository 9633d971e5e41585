"""The files of `--out`."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from ..api.result import Result
from ..driver.view import Observer, RunView
from ..monitor import listing
from ..results.designs import front_table
from ..results.result import RunResult
from ..support import files
from ..support.spreadsheets import csv_text
from . import output

log = logging.getLogger("islandopt")


class OutFolder(Observer):
    """Writes the settings once the folder is accepted as this run's, and appends to evaluations.csv as it goes."""

    def __init__(self, folder: Path, remember: Callable[[], None]) -> None:
        self._path, self._remember = folder / "evaluations.csv", remember
        self._columns: list[str] = []
        self._rows = 0

    def start(self, run: RunView) -> None:
        self._remember()
        self._path.unlink(missing_ok=True) if not run.recorded else self.update(run)

    def update(self, run: RunView) -> None:
        if run.recorded > self._rows:
            try:
                self._append(run)
            except OSError:  # a spreadsheet may have it open; the journal has every row, so all are written later
                self._columns = []

    def _append(self, run: RunView) -> None:
        new = run.evaluations(self._rows)
        if set(new) <= set(self._columns):
            nothing = [None] * (run.recorded - self._rows)
            with open(self._path, "a", encoding="utf-8", errors="replace", newline="") as file:
                file.write(csv_text(output.csv_rows({name: new.get(name, nothing) for name in self._columns})))
        else:
            output.write_csv(self._path, table := run.evaluations(None))
            self._columns = list(table)
        self._rows = run.recorded

    def end(self, run: RunView, result: RunResult) -> None:
        if run.recorded:  # now in the run's own order
            with warning_if_unwritten(self._path):
                output.write_csv(self._path, result.tables["evaluations"])


@contextlib.contextmanager
def warning_if_unwritten(what: object, command: str = "resume") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        log.warning("%s could not be written (%s); `islandopt %s` tries again", what, error, command)


def record(result: Result) -> dict[str, object]:
    optima = result.tables["optima"]
    design: dict[str, object] = {
        name: part for name, part in (("constraints", result.constraints), ("info", result.info)) if part
    }
    if result.standard_error is not None:
        design["standard_error"] = result.standard_error
    if result.residuals is not None:
        design |= {
            "residuals": result.residuals,
            "standard_errors": result.standard_errors,
            "correlation": result.correlation,
        }
    if designs := listing.Listing.of(result.setup):  # evaluations.csv has them all
        design["setup"] = result.setup | {listing.KEY: {"kind": designs.kind, "count": designs.count}}
    return {**result.as_dict(), **design, **({"optima": optima} if len(optima["fun"]) > 1 else {})}


def keep(result: Result, folder: Path) -> None:
    result.save(folder)
    files.write_text(folder / "result.json", output.json_text(record(result)) + "\n")
    output.write_csv(folder / "history.csv", result.tables["history"])
    if result.setup["n_objectives"] > 1:
        output.write_csv(folder / "front.csv", front_table(result))
    else:
        output.write_csv(folder / "optima.csv", result.tables["optima"])
    if (residuals := result.residuals) is not None:
        plain = {"x": range(1, len(residuals) + 1), "residual": residuals}
        output.write_csv(folder / "residuals.csv", result.tables.get("compared", plain))
