"""Copies, in a run's folder, of the tables and earlier runs that it starts from. They stand in for lost originals."""

import logging
import os
import shutil
from pathlib import Path

from ..support import Plain
from ..support.errors import IslandoptError
from .readers import Settings

log = logging.getLogger("islandopt")

_FOLDER = "given"
_COPIED = ("x0", "known", "points")


def items(value: Plain) -> list[Plain]:
    return value if isinstance(value, list) else [value]


def _place(given: Settings, name: str, index: int, source: str) -> Path:
    """A copy has its original's name, which messages show."""
    return Path(given["out"], _FOLDER, f"{name}-{index + 1}", Path(source).name)


def keep(given: Settings) -> None:
    """Of an earlier run's folder, only the result is copied."""
    from ..api.result import load

    for name in _COPIED:
        for index, source in enumerate(items(given.get(name))):
            if not isinstance(source, str) or (copy := _place(given, name, index, source)) == Path(source):
                continue
            try:
                if os.path.isdir(source):
                    copy.mkdir(parents=True, exist_ok=True)
                    load(source).save(copy)
                else:
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    draft = copy.with_name(f".{copy.name}.draft")  # Half of a table would mislead.
                    os.replace(shutil.copyfile(source, draft), copy)
            except (OSError, IslandoptError) as error:
                log.warning("%s could not be copied to the run's folder (%s), so keep it for a resume", source, error)


def standing_in(given: Settings) -> Settings:
    """`given`, with the copy in the place of each original that is gone."""

    def found(name: str, index: int, source: Plain) -> Plain:
        is_lost = isinstance(source, str) and not os.path.exists(source)
        return str(copy) if is_lost and (copy := _place(given, name, index, source)).exists() else source

    given = dict(given)
    for name in given.keys() & _COPIED if "out" in given else ():
        now = [found(name, index, source) for index, source in enumerate(items(given[name]))]
        given[name] = now if isinstance(given[name], list) else now[0]
    return given
