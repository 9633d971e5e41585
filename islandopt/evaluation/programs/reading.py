"""Reading a command's outputs from a directory in which it has run."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from ...support import processes
from ...support.errors import CommandError
from .finished import Inspector, Sign
from .inputs import InputFile
from .launch import Launch
from .outputs import NoNumber, Output
from .tables import Absent, Series, Unreadable

_LOOK_EVERY = 0.2  # A sign that is late is looked for again after so many seconds.


@dataclass(frozen=True)
class Reader:
    outputs: Mapping[str, Output]
    inputs: Mapping[str, InputFile]
    finished: Sign | None

    def series(self, launch: Launch, name: str) -> Series:
        """An output with no file is read from the last step that printed it; or for its first match, from the first."""
        output, missing = self.outputs[name], None
        if output.file:
            paths = [launch.folder / output.file]
        else:
            paths = launch.printed if output.match == "first" else launch.printed[::-1]
        for path in paths:
            try:
                return output.read(path, self._first_new_byte(launch, name, path) if output.file else 0)
            except NoNumber as error:
                raise launch.failure(f"gave {str(error)!r} for the output {name}, which is no number", path) from None
            except (Absent, FileNotFoundError) as error:
                why = error if isinstance(error, Absent) else f"there is no {path.name}"
                missing = missing or launch.failure(f"gave no {name}: {why}", path)
            except Unreadable as error:
                raise launch.failure(f"gave no {name}: {error}", path) from None
        raise cast(CommandError, missing)

    def _first_new_byte(self, launch: Launch, name: str, path: Path) -> int:
        lacking = f"wrote no {self.outputs[name].file}, where the output {name} should be"
        if not path.is_file():
            raise launch.failure(lacking, launch.stdout)
        copied = self.inputs.get(Path(os.path.relpath(path, launch.folder)).as_posix())
        if (first_byte := copied.first_new_byte(launch.folder, launch.values) if copied else 0) is None:
            raise launch.failure(f"{lacking}; the one there was copied in", launch.stdout)
        return first_byte

    def paths(self, launch: Launch) -> list[Path]:
        """The files that the values come from."""
        files = dict.fromkeys(output.file for output in self.outputs.values()) or {None: None}
        return [launch.folder / file if file else launch.stdout for file in files]

    @property
    def copied_in(self) -> list[InputFile]:
        """The input files that outputs are read from."""
        names = output_files(self.outputs)
        return [file for file in self.inputs.values() if os.path.normpath(file.name) in names]

    def touched_only(self, launch: Launch) -> list[InputFile]:
        """Those of `copied_in` that have a new time and their old content."""
        return [file for file in self.copied_in if file.is_touched_only(launch.folder)]

    def doubt(self, launch: Launch, inspector: Inspector) -> str | None:
        """For a launch whose end nobody saw: a reason to think that its outputs are not whole."""
        if sign := self.finished:
            return sign.doubt(launch.folder / sign.file if sign.file else launch.stdout)
        return inspector.doubt(self.paths(launch))

    def require_finished(self, launch: Launch) -> None:
        """For a launch whose steps all ended with status 0, as a solver that was told to stop may do too."""
        if not (sign := self.finished) or launch.vouched_for:
            return
        paths = [launch.folder / sign.file] if sign.file else launch.printed
        deadline = time.monotonic() + launch.disk_lag
        while all(doubts := [sign.doubt(path) for path in paths]):
            if time.monotonic() >= deadline:
                shown = paths[-1] if paths[-1].is_file() else None
                raise launch.failure(f"ended without the sign that `finished` asks for: {doubts[-1]}", shown)
            processes.pause(_LOOK_EVERY)


def output_files(outputs: Mapping[str, Output]) -> set[str]:
    return {os.path.normpath(output.file) for output in outputs.values() if output.file}
