"""The files that a program needs beside its inputs: its scripts and what they load. Small ones can be copied."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...support import sources
from .steps import is_script

LARGEST, LARGEST_IN_ALL = 10_000_000, 50_000_000  # bytes
# A file that a script mentions is taken to be its data only with these endings. Others may hold keys or passwords.
_DATA = (".csv", ".tsv", ".txt", ".dat", ".npy", ".npz", ".mat", ".inp", ".inc", ".lib")
_FILE_NAME = re.compile(r"\w[\w./-]{0,200}\.\w{1,6}")


def with_companions(files: Iterable[Path]) -> list[Path]:
    """These files, the user's modules that they import, and the scripts and data beside a script that it mentions."""
    found = list(dict.fromkeys(files))
    for path in found:  # The list grows as it is gone through.
        if not is_script(path.name) or (content := sources.read(path)) is None:
            continue
        modules = sources.with_imports([sources.SourceFile(path.parent, path)] if path.suffix == ".py" else [])
        more = [module.path for module in modules if module.root == path.parent]
        for word in sorted(set(_FILE_NAME.findall(content.decode(errors="replace")))):
            # In a shell, the name may follow a variable that holds the script's folder.
            names = [word, word.partition("/")[2]] if is_script(word) or word.lower().endswith(_DATA) else []
            more += [Path(os.path.abspath(path.parent / name)) for name in names if os.path.isfile(path.parent / name)]
        found += [other for other in dict.fromkeys(more) if other not in found]
    return found


class Copies(NamedTuple):
    made: dict[Path, Path]  # by the original
    left_out: list[Path]  # as they are too large


def copy_small(files: Iterable[Path], root: Path, target: Path) -> Copies:
    """Each goes where it would be if `root` were at `target`. A copy that is up to date is left alone."""
    found, total = Copies({}, []), 0
    for path in sorted(files, key=lambda path: path.stat().st_size):
        status, copy = path.stat(), target / path.relative_to(root)
        total += status.st_size
        if status.st_size > LARGEST or total > LARGEST_IN_ALL:
            found.left_out.append(path)
            copy.unlink(missing_ok=True)
            continue
        found.made[path] = copy
        with contextlib.suppress(FileNotFoundError):
            if (copy.stat().st_size, copy.stat().st_mtime_ns) == (status.st_size, status.st_mtime_ns):
                continue
        copy.parent.mkdir(parents=True, exist_ok=True)
        (draft := copy.with_name(f".{copy.name}.draft")).unlink(missing_ok=True)
        os.replace(shutil.copy2(path, draft), copy)
    return found
