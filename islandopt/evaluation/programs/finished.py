"""Whether a program that nobody waited for has finished. A half-written output must not be taken for a result."""

import contextlib
import functools
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...support.errors import UsageError
from . import printed
from .outputs import check_keys, compiled, inside

_QUIET = 1.0  # seconds for which a file must not have changed
_ENDINGS = ("\n", "}", "]", ">")  # of a whole file: lines, JSON or XML


@dataclass(frozen=True)
class Sign:
    """What a program writes last."""

    pattern: str | None = None  # None: that the file exists
    file: str | None = None  # None: standard output

    @classmethod
    def of(cls, given: object) -> Self:
        table = {"pattern": given} if isinstance(given, str) else given
        if not (isinstance(table, Mapping) and table):
            raise UsageError(f"finished must be a pattern, or a table of a `file` and a `pattern`, not {given!r}")
        check_keys("finished", table, ["pattern", "file"])
        compiled("finished", table.get("pattern", ""))
        return cls(table.get("pattern"), inside("finished", table.get("file")))

    def doubt(self, path: Path) -> str | None:
        if path.is_file() and (self.pattern is None or any(printed.matches(self.pattern, path))):
            return None
        return f"nothing in {path.name} matches `{self.pattern}`" if path.is_file() else f"there is no {path.name}"


class Inspector:
    """It judges files by their looks, and asks this machine's processes once."""

    @functools.cached_property
    def _being_written(self) -> set[str]:
        import psutil

        found = set[str]()
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                found.update(file.path for file in process.open_files() if getattr(file, "mode", "w") != "r")
        return found

    def doubt(self, paths: Sequence[Path]) -> str | None:
        """A reason to think that more will be written to these files."""
        for path in (path for path in paths if not path.is_file()):
            return f"there is no {path.name}"
        before = list(map(_version, paths))
        time.sleep(min(max(max(modified for modified, _ in before) + _QUIET - time.time(), 0), _QUIET))
        for path, version in zip(paths, before, strict=True):
            if version != _version(path) or os.path.realpath(path) in self._being_written:
                return f"{path.name} is still being written"
            with printed.opened(path, last_bytes=8) as file:
                if (end := file.read()) and not end.rstrip(" ").endswith(_ENDINGS):
                    return f"{path.name} ends in the middle of a line"
        return None


def _version(path: Path) -> tuple[float, int]:
    status = path.stat()
    return status.st_mtime, status.st_size
