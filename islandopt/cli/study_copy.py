"""The copy of a study and its small files in the run's folder, with which that folder can be handed on alone."""

import contextlib
import json
import logging
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..support import Plain, files
from ..support.errors import IslandoptError, UsageError
from . import copies, paths, settings
from .readers import Settings
from .study import read_study

if TYPE_CHECKING:
    from ..storage.schema import RunSettings

log = logging.getLogger("islandopt")

FOLDER = Path("given", "study")
_WRITTEN = ("out", "checkpoint", "workdir")  # These settings name folders that a run writes to.
_NOTE = Path("given", "study.json")  # It says which folder is copied, and which files are left out.


def keep(study: Path | None, given: Settings) -> None:
    from ..evaluation.programs import belongings
    from . import translate

    folder = Path(given["out"])
    try:
        named, empty_folders = [*([study] if study else []), *paths.python_files(given)], []
        tables = [
            Path(path) for name in ("x0", "known") for path in copies.items(given.get(name)) if isinstance(path, str)
        ]
        named += [
            path
            for path in tables
            if study
            and path.is_file()
            and path.is_relative_to(study.parent)
            and not path.is_relative_to(folder / FOLDER.parent)
        ]
        if "command" in given:
            command = translate.problem_arguments(given)["fun"]
            named += [*command.input_paths(), *command.own_files()]
            empty_folders = [Path(given["directory"], name) for name in command.empty_folders]
        every = belongings.with_companions(Path(os.path.abspath(path)) for path in named)
        if not every or any(path.is_relative_to(folder / FOLDER) for path in every):  # The run works from the copy.
            return
        root = Path(os.path.commonpath([given.get("directory", every[0].parent), *(path.parent for path in every)]))
        left_out = belongings.copy_small(every, root, folder / FOLDER).left_out
        for path in empty_folders:
            (folder / FOLDER / path.relative_to(root)).mkdir(parents=True, exist_ok=True)
        earlier, copy = (
            StudyCopy.of(folder),
            StudyCopy(folder, root, [p.relative_to(root).as_posix() for p in left_out]),
        )
        if copy != earlier:
            note = {"copy of": str(root), "left out, as too large": copy.left_out}
            files.write_text(folder / _NOTE, json.dumps(note, indent=1) + "\n")
        if copy.left_out and not (earlier and earlier.left_out == copy.left_out):
            message = "too large to copy into %s, so hand these on beside the run's folder: %s"
            log.warning(message, folder / FOLDER, ", ".join(copy.left_out))
    except (OSError, ValueError, IslandoptError) as error:
        log.warning("the study could not be copied to the run's folder (%s), so keep it for a resume", error)


@dataclass(frozen=True)
class StudyCopy:
    run: Path
    root: Path  # the folder that it is a copy of
    left_out: list[str]

    @classmethod
    def of(cls, run: Path) -> "StudyCopy | None":
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads((run / _NOTE).read_text("utf-8"))
            return cls(run, Path(note["copy of"]), list(note["left out, as too large"]))
        return None

    def place(self, path: str) -> str:
        """That of the copy, if the absolute `path` has one; else `path` itself."""
        if Path(path).is_relative_to(self.root):
            copy = self.run / FOLDER / Path(path).relative_to(self.root)
            return str(copy) if os.path.exists(copy) else path
        return path

    def standing_in(self, given: Settings) -> Settings:
        """`given`, with the copy in the place of each file that it names by an absolute path."""

        def replaced(value: Plain) -> Plain:
            if isinstance(value, dict):
                return {key: replaced(part) for key, part in value.items()}
            if isinstance(value, list):
                return list(map(replaced, value))
            return self.place(value) if isinstance(value, str) and os.path.isabs(value) else value

        of_command = {
            name: replaced(given[name]) for name in ("command", "templates", "files", "data") if name in given
        }
        inputs = {name: value for name, value in given.items() if name not in _WRITTEN}
        return given | paths.mapped(inputs, self.place) | of_command

    def _require_large_files(self) -> None:
        """One that is still at its old place gets a link."""
        for name in self.left_out:
            copy, original = self.run / FOLDER / name, self.root / name
            if not copy.exists() and original.exists():
                with contextlib.suppress(OSError):
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    copy.symlink_to(original)
        if missing := [name for name in self.left_out if not (self.run / FOLDER / name).exists()]:
            raise UsageError(
                f"the study's files are gone, and its copy lacks some that were too large: {', '.join(missing)}. "
                f"Put them into {self.run / FOLDER}; or take those that it does not need out of {self.run / _NOTE}"
            )


def in_the_place_of_lost(
    folder: Path, stored: "RunSettings", base: Path
) -> tuple[Path | None, Settings, Settings] | None:
    """The copy's study, with the settings from it and from flags, if files are missing from `base` that it has."""
    origin, copy = Path(stored.origin), StudyCopy.of(folder)
    has_study = stored.study is not None and os.path.isfile(os.path.abspath(base / stored.study))
    if copy is None or (has_study and folder == origin):  # That study may simply name other files by now.
        return None
    given = settings.merged(stored.from_study, stored.from_flags)
    if paths.files_found(copy.standing_in(paths.absolute(given, origin)), origin) <= paths.files_found(given, base):
        return None
    copy._require_large_files()
    print(f"islandopt: the study's files are gone, so their copy is used: {folder / FOLDER}", file=sys.stderr)
    study = None if stored.study is None else Path(copy.place(os.path.abspath(origin / stored.study)))
    from_study, from_flags = (paths.absolute(part, origin) for part in (stored.from_study, stored.from_flags))
    return study, copy.standing_in(from_study), copy.standing_in(from_flags)


def read(folder: Path, path: Path) -> Settings:
    """The study at `path`. If that is the run's own copy, so are the files that it names."""
    found, copy = read_study(path), StudyCopy.of(folder)
    return copy.standing_in(found) if copy and path.is_relative_to(folder / FOLDER) else found
