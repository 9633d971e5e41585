"""The directory of one evaluation: a new one with the input files, or one that a killed run has left."""

import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ...problem.values import BadValue
from ...support.errors import CommandError
from .finished import Inspector
from .lasting import Lasting
from .launch import Filled, Launch, blaming_the_disk
from .reading import Reader


@dataclass(frozen=True)
class Scratch:
    """Where a command's directories are made, and what is put into them."""

    reader: Reader
    empty_folders: Iterable[str]
    workdir: Path | None
    home: Path | None  # A run that can be continued has this folder of its own in the workdir.

    def new(self, filled: Filled) -> Launch:
        with blaming_the_disk():
            if self.workdir:
                self.workdir.mkdir(parents=True, exist_ok=True)
            if self.home:
                launch: Launch = Lasting.new(filled, self.home)
            else:
                launch = Launch(filled, Path(tempfile.mkdtemp(prefix="islandopt-", dir=self.workdir)))
            try:
                self.write_inputs(launch)
            except BaseException:
                launch.discard()
                raise
        return launch

    def write_inputs(self, launch: Launch) -> None:
        for name in ("", *self.empty_folders):
            (launch.folder / name).mkdir(parents=True, exist_ok=True)
        for file in self.reader.inputs.values():
            file.write(launch.folder, launch.values)
        for file in self.reader.copied_in:
            file.mark_as_old(launch.folder)

    def left_behind(self, filled: Filled, judge: Callable[[Launch], object]) -> Launch | None:
        """A launch with these inputs that can go on or has finished. `judge` raises if its outputs give no value."""
        for left in Lasting.left_behind(filled, self.home) if self.home else ():
            broken_step = left.broken_step()
            if broken_step is None:
                return left
            if broken_step == len(left.steps) - 1 and self._finished_meanwhile(left, judge):
                left.count_as_finished()
                return left
            left.discard()
        return None

    def _finished_meanwhile(self, left: Lasting, judge: Callable[[Launch], object]) -> bool:
        """Whether a job has finished whose submitter was killed. A solver that was killed has written no more."""
        reader = self.reader
        if reader.doubt(left, Inspector()) or reader.touched_only(left):
            return False
        try:
            judge(left)
        except (CommandError, BadValue):
            return False
        if reader.finished or left.steps[-1].submits:
            return True
        return left.cut_at is not None and max(path.stat().st_mtime for path in reader.paths(left)) > left.cut_at
