"""The files of `--out`."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from ..api import result_files
from ..driver.view import Observer, RunView
from ..results.result import RunResult
from ..support.spreadsheets import csv_text

log = logging.getLogger("islandopt")


class OutFolder(Observer):
    """Writes the settings once the folder is accepted as this run's, and appends to evaluations.csv as it goes."""

    def __init__(self, folder: Path, remember: Callable[[], None]) -> None:
        self._path, self._remember = folder / result_files.TABLE, remember
        self._columns: list[str] = []
        self._rows = 0

    def start(self, run: RunView) -> None:
        self._remember()
        self._path.unlink(missing_ok=True) if not run.recorded else self.update(run)

    def update(self, run: RunView) -> None:
        if run.recorded > self._rows:
            try:
                self._append(run)
            except OSError:  # a spreadsheet may have it open; the ledger has every row, so all are written later
                self._columns = []

    def _append(self, run: RunView) -> None:
        new = run.evaluations(self._rows)
        if set(new) <= set(self._columns):
            nothing = [None] * (run.recorded - self._rows)
            with open(self._path, "a", encoding="utf-8", errors="replace", newline="") as file:
                file.write(csv_text(result_files.csv_rows({name: new.get(name, nothing) for name in self._columns})))
        else:
            result_files.write_csv(self._path, table := run.evaluations(None))
            self._columns = list(table)
        self._rows = run.recorded

    def end(self, run: RunView, result: RunResult) -> None:
        if run.recorded:  # now in the run's own order
            with warning_if_unwritten(self._path):
                result_files.write_csv(self._path, result.tables["evaluations"])


@contextlib.contextmanager
def warning_if_unwritten(what: object, command: str = "resume") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        log.warning("%s could not be written (%s); `islandopt %s` tries again", what, error, command)
