"""The `islandopt` command. Nothing heavy is imported until a subcommand runs."""

import sys
from collections.abc import Sequence
from importlib import import_module

from ..support.errors import IslandoptError, PluginError, UsageError
from ..support.files import is_full_disk
from . import working_directory
from .parser import parse

DONE, FAILED, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if argv is None else argv)
    module, _, function = options.handler.partition(":")
    try:
        with working_directory.secured(options):
            return int(getattr(import_module(f".{module}", __name__), function)(options))
    except KeyboardInterrupt:
        print("islandopt: interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        explain(error)
        before_work = isinstance(error, UsageError | PluginError) and error.result is None
        return BAD_USAGE if before_work else FAILED


def explain(error: BaseException) -> None:
    """Our own errors in a line; the user's with their traceback."""
    import traceback

    ours = isinstance(error, IslandoptError) or (isinstance(error, OSError) and not hasattr(error, "x"))
    if not ours:
        traceback.print_exception(error)
        return
    if isinstance(error, PluginError) and error.__cause__:
        traceback.print_exception(error.__cause__)
    print(f"islandopt: error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    if is_full_disk(error):
        print(
            "The disk or your quota is full. Make room and repeat the command; what is stored is safe.", file=sys.stderr
        )
