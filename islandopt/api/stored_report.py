"""Keeping the report in a run's folder true."""

import logging
from pathlib import Path

from ..monitor import report
from ..support import files
from .result import Result

log = logging.getLogger("islandopt")


def renew(folder: Path, result: Result) -> None:
    """If the folder has a report, write it again, or else remove it: the run may have disproved what it shows."""
    page = folder / report.FILE
    try:
        if report.TITLE not in page.read_text("utf-8", "replace"):  # It is not ours.
            return
    except OSError:
        return
    try:
        page.unlink()  # first, in case this process is stopped while it draws
        files.write_text(page, report.page(result))
    except Exception as error:  # Neither a missing Matplotlib nor a full disk may cost the caller the result.
        fate = "is out of date" if page.exists() else "was out of date, and has been removed"
        log.warning("%s %s; it could not be written again (%s). `islandopt report` makes a new one", page, fate, error)
