"""Commands whose working directory is gone, or may go: a `tell` at the end of a job removes that job's directory."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ..support.errors import UsageError
from . import paths, settings

_PATH_ARGUMENTS = {
    "ask": ["objective"],
    "tell": ["directory"],
    "forget": ["directory"],
    "resume": ["directory"],
    "watch": ["run"],
    "report": ["run", "out"],
}
_NEED_NONE = ("list", "check")


@contextlib.contextmanager
def secured(options: argparse.Namespace) -> Iterator[None]:
    """If need be, make the paths in `options` absolute, and work from the root directory."""
    try:
        here, gone = Path.cwd(), False
    except FileNotFoundError:
        here, gone = Path(os.environ.get("PWD", "")), True  # The shell remembers where it was.
    if (gone or (options.subcommand in ("ask", "tell") and _is_in_a_job(here))) and _detach(options, here):
        os.chdir(here.anchor or os.sep)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                os.chdir(here)
    elif gone and options.subcommand not in _NEED_NONE:
        raise UsageError("the working directory no longer exists; change to one that does, and repeat the command")
    else:
        yield


def _is_in_a_job(folder: Path) -> bool:
    from ..evaluation.programs.jobs import POINT

    return any(os.path.isfile(above / POINT) for above in (folder, *folder.parents))


def _detach(options: argparse.Namespace, here: Path) -> bool:
    """Make the command independent of the working directory `here`. Returns whether that is possible."""
    names = _PATH_ARGUMENTS.get(options.subcommand)
    if names is None:
        return False
    if options.subcommand in ("ask", "resume"):
        flags, root = settings.from_flags(options), Path(here.anchor or os.sep)
        if paths.absolute(flags, root / "one") != paths.absolute(flags, root / "another"):
            return False
    found = {name: os.path.normpath(here / given) for name in names if (given := getattr(options, name))}
    if not all(map(os.path.isabs, found.values())):
        return False
    vars(options).update(found)
    return True
